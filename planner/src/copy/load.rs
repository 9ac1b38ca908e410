//! COPY FROM: lines become rows.

use std::sync::Arc;

use lockstep_catalog::Table;
use lockstep_tables::Transaction;
use lockstep_values::{Coercion, Env, Error, Expr, Result, SqlState, Value, cast, text};

use super::binary::Tuples;
use super::diagnose::{self, Refused, TITLE_HINT};
use super::fields::{self, Field};
use super::input::{Input, Source, bad_format};
use super::lines::Lines;
use super::options::{Header, Layout, Options, Verbosity};
use super::target;
use crate::bind::{self, Clause, Names};
use crate::session::{Codec, Context, Format};
use crate::sql::{self, CopyDirection};

/// How much of a line or value an error quotes.
const QUOTED_BYTES: usize = 100;

pub(crate) struct Loader<'a> {
    context: &'a Context,
    options: Options,
    table: &'a Arc<Table>,
    /// For each field of a line, its column's position and name, and the two `FORCE_*` options.
    positions: Vec<usize>,
    names: Vec<&'a str>,
    force_not_null: Vec<bool>,
    force_null: Vec<bool>,
    /// For each column of the table.
    defaults: Vec<Expr>,
    /// The positions of the columns that have no field.
    omitted: Vec<usize>,
    filter: Option<Expr>,
}

/// Why a line gives no row.
struct Fault {
    error: Error,
    /// The field whose value is invalid, if that is the trouble.
    field: Option<usize>,
}

impl From<Error> for Fault {
    fn from(error: Error) -> Fault {
        Fault { error, field: None }
    }
}

impl<'a> Loader<'a> {
    pub(crate) fn new(statement: &sql::Copy, context: &'a Context) -> Result<Loader<'a>> {
        let CopyDirection::IntoTable { table, columns, filter } = &statement.direction else {
            return Err(Error::internal("COPY TO has nothing to load"));
        };
        let scope = Names::of(context);
        let table = target::table(table, "to", scope)?;
        let options = Options::parse(&statement.options, true, context.codec().encoding)?;
        let positions = target::copied(table, columns)?;
        let names: Vec<_> = positions.iter().map(|at| table.columns[*at].name.as_str()).collect();
        let bind_filter = |filter| {
            let filter = bind::stored(filter, Some(table), Clause::Check, scope)?;
            Ok::<_, Error>(filter.map_columns(|id| table.position(id as u32).unwrap_or_default()))
        };
        Ok(Loader {
            force_not_null: options.force_not_null.flags(&names)?,
            force_null: options.force_null.flags(&names)?,
            defaults: table.columns.iter().map(bind::column_default).collect::<Result<_>>()?,
            omitted: (0..table.columns.len()).filter(|at| !positions.contains(at)).collect(),
            filter: filter.as_deref().map(bind_filter).transpose()?,
            context,
            options,
            table,
            positions,
            names,
        })
    }

    pub(crate) fn format(&self) -> Format {
        self.options.format()
    }

    pub(crate) fn column_count(&self) -> usize {
        self.positions.len()
    }

    /// Inserts every row of `source`, and counts them.
    pub(crate) fn load(&self, source: Source<'_>, transaction: &mut Transaction) -> Result<u64> {
        let rows = match self.options.layout {
            Layout::Binary => self.load_tuples(Input::new(source), transaction)?,
            Layout::Text | Layout::Csv => self.load_lines(source, transaction)?,
        };
        transaction.end_statement(self.context)?;
        Ok(rows)
    }

    fn load_tuples(&self, input: Input<'_>, transaction: &mut Transaction) -> Result<u64> {
        let codec = Codec { env: self.context, encoding: self.options.encoding };
        let mut tuples = Tuples::new(input)?;
        let (mut number, mut stored) = (1, 0);
        while tuples.advance(self.positions.len()).map_err(|it| self.locate(it, number, ""))? {
            let mut row = vec![Value::Null; self.table.columns.len()];
            for position in &self.positions {
                let column = &self.table.columns[*position];
                let value = tuples.field().and_then(|bytes| {
                    let Some(bytes) = bytes else { return Ok(Value::Null) };
                    let value = codec.decode(&column.ty, bytes, Format::Binary)?;
                    cast::apply_typmod(
                        &column.ty,
                        value,
                        column.typmod,
                        Coercion::Assignment,
                        codec.env,
                    )
                });
                row[*position] = value
                    .map_err(|it| self.locate(it, number, &format!(", column {}", column.name)))?;
            }
            stored += self.store(row, transaction).map_err(|it| self.locate(it, number, ""))?;
            number += 1;
        }
        Ok(stored)
    }

    fn load_lines(&self, source: Source<'_>, transaction: &mut Transaction) -> Result<u64> {
        let mut lines =
            Lines::new(Input::new(source), &self.options).map_err(|it| self.locate(it, 1, ""))?;
        let header_is_doubtful =
            self.read_header(&mut lines).map_err(|it| self.locate(it, 1, ""))?;
        let first_number = lines.next_number();
        let (mut stored, mut skipped) = (0, 0);
        loop {
            let number = lines.next_number();
            let Some(line) = lines.next().map_err(|it| self.locate(it, number, ""))? else { break };
            let fields =
                fields::split(&line, &self.options).map_err(|it| self.locate(it, number, ""))?;
            let is_first_row = number == first_number;
            let converted = self.convert(&fields).and_then(|row| {
                // The real header of a table of strings would load without complaint.
                if is_first_row && header_is_doubtful && diagnose::are_names(&fields, &self.names) {
                    return Err(bad_format("the header is not the first line")
                        .with_hint(TITLE_HINT)
                        .into());
                }
                Ok(row)
            });
            match converted {
                Ok(row) => {
                    stored +=
                        self.store(row, transaction).map_err(|it| self.locate(it, number, ""))?;
                }
                Err(Fault { field: Some(field), .. }) if self.options.skipping.is_some() => {
                    skipped += 1;
                    self.skip(skipped, number, self.names[field], &fields[field].text)?;
                }
                Err(Fault { error, field }) => {
                    let value = field.map(|field| &*fields[field].text);
                    let (columns, options) = (&self.names, &self.options);
                    let refused = Refused {
                        line: &line,
                        fields: &fields,
                        value,
                        is_first_row,
                        columns,
                        options,
                    };
                    let column = field.map(|field| format!(", column {}", self.names[field]));
                    let place = format!(
                        "{}: {}",
                        column.unwrap_or_default(),
                        quote(value.unwrap_or(&line))
                    );
                    return Err(self.locate(refused.explain(error), number, &place));
                }
            }
        }
        self.report_skipped(skipped);
        Ok(stored)
    }

    /// Passes over the header, and returns whether it was anything but the columns' names.
    fn read_header(&self, lines: &mut Lines<'_>) -> Result<bool> {
        if self.options.header == Header::Absent {
            return Ok(false);
        }
        let Some(line) = lines.next()? else { return Ok(false) };
        let fields = fields::split(&line, &self.options)?;
        if self.options.header == Header::Match {
            self.match_header(&fields)?;
        }
        let filled = fields.iter().filter(|field| !field.text.is_empty()).count();
        Ok(filled < self.names.len())
    }

    fn match_header(&self, fields: &[Field<'_>]) -> Result<()> {
        let (found, expected) = (fields.len(), self.names.len());
        if found != expected {
            return Err(bad_format(format!(
                "wrong number of fields in header line: got {found}, expected {expected}"
            )));
        }
        match fields.iter().zip(&self.names).position(|(field, name)| field.text != *name) {
            Some(index) => Err(bad_format(format!(
                "column name mismatch in header line field {}: got \"{}\", expected \"{}\"",
                index + 1,
                fields[index].text,
                self.names[index]
            ))),
            None => Ok(()),
        }
    }

    fn convert(&self, fields: &[Field<'_>]) -> Result<Vec<Value>, Fault> {
        let is_blank = matches!(fields, [only] if only.raw.is_empty());
        if fields.len() > self.positions.len() && !is_blank {
            return Err(bad_format("extra data after last expected column").into());
        }
        let mut row = vec![Value::Null; self.table.columns.len()];
        for (index, position) in self.positions.iter().enumerate() {
            let column = &self.table.columns[*position];
            let field = fields.get(index).ok_or_else(|| {
                bad_format(format!("missing data for column \"{}\"", column.name))
            })?;
            let is_null = if field.raw == self.options.null {
                !self.force_not_null[index]
            } else {
                self.force_null[index] && field.text == self.options.null
            };
            if self.options.default.as_deref() == Some(field.raw) {
                row[*position] = self.defaults[*position].eval_constant(self.context)?;
            } else if !is_null {
                let (ty, typmod) = (&column.ty, column.typmod);
                row[*position] = text::parse_modified(
                    ty,
                    typmod,
                    Coercion::Assignment,
                    &field.text,
                    self.context,
                )
                .map_err(|error| Fault { error, field: Some(index) })?;
            }
        }
        Ok(row)
    }

    /// Completes a row and inserts it, unless the filter leaves it out. Counts what it inserted.
    fn store(&self, mut row: Vec<Value>, transaction: &mut Transaction) -> Result<u64> {
        self.context.check_interrupt()?;
        for position in &self.omitted {
            row[*position] = self.defaults[*position].eval_constant(self.context)?;
        }
        if let Some(filter) = &self.filter
            && filter.test(&row, self.context)? != Some(true)
        {
            return Ok(0);
        }
        transaction.insert(self.table, row, self.context).map(|_| 1)
    }

    fn skip(&self, skipped: u64, number: u64, column: &str, value: &str) -> Result<()> {
        let Some(skipping) = self.options.skipping else { return Ok(()) };
        self.context.check_interrupt()?;
        if skipping.verbosity == Verbosity::Verbose {
            self.notice(format!(
                "skipping row due to data type incompatibility at line {number} for column \
                 \"{column}\": {}",
                quote(value)
            ));
        }
        let Some(limit) = skipping.limit.filter(|limit| skipped > *limit) else { return Ok(()) };
        let message = format!(
            "skipped more than REJECT_LIMIT ({limit}) rows due to data type incompatibility"
        );
        let error = Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message);
        Err(self.locate(error, number, &format!(", column {column}: {}", quote(value))))
    }

    fn report_skipped(&self, skipped: u64) {
        if skipped > 0 && self.options.skipping.is_some_and(|it| it.verbosity != Verbosity::Silent)
        {
            let rows = if skipped == 1 { "row was" } else { "rows were" };
            self.notice(format!("{skipped} {rows} skipped due to data type incompatibility"));
        }
    }

    fn notice(&self, message: String) {
        self.context.notice(Error::new(SqlState::SUCCESSFUL_COMPLETION, message));
    }

    fn locate(&self, error: Error, number: u64, place: &str) -> Error {
        error.with_context(format!("COPY {}, line {number}{place}", self.table.name))
    }
}

fn quote(text: &str) -> String {
    let clipped = sql::clip(text, QUOTED_BYTES);
    format!("\"{clipped}{}\"", if clipped.len() < text.len() { "..." } else { "" })
}

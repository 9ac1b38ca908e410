//! Loads the text and CSV formats.

use lockstep_tables::Transaction;
use lockstep_values::{Coercion, Env, Error, Result, SqlState, Value, text};

use super::Loader;
use crate::copy::diagnose::{Refused, TITLE_HINT};
use crate::copy::fields::{self, Field};
use crate::copy::header;
use crate::copy::input::{Input, Source, bad_format};
use crate::copy::lines::Lines;
use crate::copy::options::{Header, Verbosity};
use crate::sql;

/// How much of a line or value an error quotes.
const QUOTED_BYTES: usize = 100;

/// A line of the file, split.
struct Line<'a> {
    number: u64,
    is_first_row: bool,
    text: &'a str,
    fields: Vec<Field<'a>>,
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

impl Loader<'_> {
    pub(super) fn load_lines(
        &self,
        source: Source<'_>,
        transaction: &mut Transaction,
    ) -> Result<u64> {
        let at_start = |error| self.locate(error, 1, "");
        let mut lines = Lines::new(Input::new(source), &self.options).map_err(at_start)?;
        let may_follow_title = self.read_header(&mut lines).map_err(at_start)?;
        let first_number = lines.next_number();
        let (mut stored, mut skipped) = (0, 0);
        loop {
            let number = lines.next_number();
            let locate = |error| self.locate(error, number, "");
            let Some(text) = lines.next().map_err(locate)? else { break };
            let fields = fields::split(&text, &self.options).map_err(locate)?;
            let line = Line { number, is_first_row: number == first_number, text: &text, fields };
            let is_header = line.is_first_row
                && may_follow_title
                && header::are_names(&line.fields, &self.names);
            match self.convert(&line.fields) {
                // In a table of strings, the real header would load without complaint.
                Ok(_) if is_header => {
                    let error = bad_format("the header is not the first line");
                    return Err(locate(error.with_hint(TITLE_HINT)));
                }
                Ok(row) => stored += self.store(row, transaction).map_err(locate)?,
                Err(Fault { field: Some(field), .. }) if self.options.skipping.is_some() => {
                    skipped += 1;
                    self.skip(skipped, number, self.names[field], &line.fields[field].text)?;
                }
                Err(fault) => return Err(self.refuse(&line, fault)),
            }
        }
        self.report_skipped(skipped);
        Ok(stored)
    }

    /// Passes over the header, and returns whether it may have been a title instead.
    fn read_header(&self, lines: &mut Lines<'_>) -> Result<bool> {
        if self.options.header == Header::Absent {
            return Ok(false);
        }
        let Some(line) = lines.next()? else { return Ok(false) };
        let fields = fields::split(&line, &self.options)?;
        if self.options.header == Header::Match {
            header::check_match(&fields, &self.names)?;
        }
        if let Some(warning) = header::misplaced_name(&fields, &self.names) {
            self.context.warning(warning);
        }
        Ok(header::may_be_title(&fields, &self.names))
    }

    fn convert(&self, fields: &[Field<'_>]) -> Result<Vec<Value>, Fault> {
        let is_blank = matches!(fields, [only] if only.raw.is_empty());
        if fields.len() > self.positions.len() && !is_blank {
            return Err(bad_format("extra data after last expected column").into());
        }
        let mut row = self.blank_row();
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

    fn refuse(&self, line: &Line<'_>, Fault { error, field }: Fault) -> Error {
        let value = field.map(|field| &*line.fields[field].text);
        let refused = Refused {
            line: line.text,
            fields: &line.fields,
            value,
            is_first_row: line.is_first_row,
            columns: &self.names,
            options: &self.options,
        };
        let column = field.map(|field| format!(", column {}", self.names[field]));
        let place =
            format!("{}: {}", column.unwrap_or_default(), quote(value.unwrap_or(line.text)));
        self.locate(refused.explain(error), line.number, &place)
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
}

fn quote(text: &str) -> String {
    let clipped = sql::clip(text, QUOTED_BYTES);
    format!("\"{clipped}{}\"", if clipped.len() < text.len() { "..." } else { "" })
}

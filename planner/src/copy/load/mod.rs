//! COPY FROM: what the client sends becomes rows of a table.

mod delimited;

use std::sync::Arc;

use lockstep_catalog::{Privileges, Table};
use lockstep_tables::Transaction;
use lockstep_values::{Coercion, Env, Error, Expr, Result, Value, cast};

use super::binary::Tuples;
use super::input::{Input, Source};
use super::options::{Layout, Options};
use super::target;
use crate::bind::{self, Clause, Names};
use crate::session::{Codec, Context, Format};
use crate::sql::{self, CopyDirection};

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

impl<'a> Loader<'a> {
    pub(crate) fn new(statement: &sql::Copy, context: &'a Context) -> Result<Loader<'a>> {
        let CopyDirection::IntoTable { table, columns, filter } = &statement.direction else {
            return Err(Error::internal("COPY TO has nothing to load"));
        };
        let scope = Names::of(context);
        let table = target::table(table, "to", scope)?;
        context.authority().require(table.id, Privileges::INSERT)?;
        if !context.is_temporary(table.namespace) {
            context.check_writable("COPY FROM")?;
        }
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
            let mut row = self.blank_row();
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

    fn blank_row(&self) -> Vec<Value> {
        self.table.columns.iter().map(|_| Value::Null).collect()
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

    fn locate(&self, error: Error, number: u64, place: &str) -> Error {
        error.with_context(format!("COPY {}, line {number}{place}", self.table.name))
    }
}

//! Runs an `.slt` file over the wire, with values written as the stock `sqllogictest` command's
//! `postgres` engine writes them: the server's text, `NULL`, and `(empty)`.

use std::fmt;
use std::future::ready;
use std::path::Path;

use postgres::{Client, Config, NoTls, SimpleQueryMessage};
use sqllogictest::{DB, DBOutput, DefaultColumnType, Record, Runner};

use crate::connection::values;

/// Later failures in a file tend to follow from the first ones.
const FAILURES_SHOWN: usize = 8;

/// Describes each record that fails. `labels` are what `skipif` and `onlyif` can name.
pub fn failures(file: &Path, config: &Config, labels: &[&str]) -> Vec<String> {
    let records = match sqllogictest::parse_file(file) {
        Ok(records) => records,
        Err(error) => return vec![error.to_string()],
    };
    let mut runner = Runner::new(|| ready(config.connect(NoTls).map(Engine).map_err(Error)));
    labels.iter().for_each(|label| runner.add_label(label));
    let run = |record| match record {
        Record::Halt { loc } => Some(format!("{loc}: halt would skip the rest of the file")),
        record => runner.run(record).err().map(|error| error.display(false).to_string()),
    };
    records.into_iter().filter_map(run).take(FAILURES_SHOWN).collect()
}

struct Engine(Client);

impl DB for Engine {
    type Error = Error;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Error> {
        let (mut types, mut rows, mut count) = (None, Vec::new(), 0);
        for message in self.0.simple_query(sql).map_err(Error)? {
            match message {
                SimpleQueryMessage::RowDescription(columns) => {
                    types = Some(vec![DefaultColumnType::Any; columns.len()]);
                }
                SimpleQueryMessage::Row(row) => rows.push(values(&row).map(spell).collect()),
                SimpleQueryMessage::CommandComplete(affected) => count = affected,
                _ => {}
            }
        }
        Ok(types.map_or(DBOutput::StatementComplete(count), |types| DBOutput::Rows { types, rows }))
    }

    fn engine_name(&self) -> &str {
        "postgres"
    }

    fn error_sql_state(error: &Error) -> Option<String> {
        error.0.code().map(|state| state.code().to_owned())
    }
}

fn spell(value: &str) -> String {
    if value.is_empty() { "(empty)" } else { value }.to_owned()
}

#[derive(Debug)]
struct Error(postgres::Error);

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_db_error() {
            Some(reported) => write!(formatter, "db error: {reported}"),
            None => write!(formatter, "{:?}", self.0),
        }
    }
}

impl std::error::Error for Error {}

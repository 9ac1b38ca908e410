//! A client whose results are text, so that a test reads like a psql session.

use std::ops::{Deref, DerefMut};

use postgres::{Client, Config, NoTls, SimpleQueryMessage, SimpleQueryRow};

/// Its own methods use the simple protocol. It derefs to a [`Client`] for the rest.
pub struct Connection(Client);

impl Connection {
    #[track_caller]
    pub fn open(config: &Config) -> Connection {
        Connection::try_open(config).expect("cannot connect")
    }

    pub fn try_open(config: &Config) -> Result<Connection, postgres::Error> {
        config.connect(NoTls).map(Connection)
    }

    /// Runs statements that must succeed.
    #[track_caller]
    pub fn run(&mut self, sql: &str) {
        self.rows(sql);
    }

    /// Each row as its values joined by `|`.
    #[track_caller]
    pub fn rows(&mut self, sql: &str) -> Vec<String> {
        match self.try_rows(sql) {
            Ok(rows) => rows,
            Err(error) => panic!("{sql}\nfailed: {error:?}"),
        }
    }

    pub fn try_rows(&mut self, sql: &str) -> Result<Vec<String>, postgres::Error> {
        let messages = self.0.simple_query(sql)?;
        let rows = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => Some(values(row).collect::<Vec<_>>().join("|")),
            _ => None,
        });
        Ok(rows.collect())
    }

    /// The only row of a query.
    #[track_caller]
    pub fn value(&mut self, sql: &str) -> String {
        let mut rows = self.rows(sql);
        assert_eq!(rows.len(), 1, "{sql}\ngave {rows:?}");
        rows.remove(0)
    }

    /// The SQLSTATE of a statement that must fail.
    #[track_caller]
    pub fn error(&mut self, sql: &str) -> String {
        let result = self.try_rows(sql);
        match result.as_ref().err().and_then(postgres::Error::code) {
            Some(state) => state.code().to_owned(),
            None => panic!("{sql}\ngave {result:?}, and not an error from the server"),
        }
    }
}

pub(crate) fn values(row: &SimpleQueryRow) -> impl Iterator<Item = &str> {
    (0..row.len()).map(|column| row.get(column).unwrap_or("NULL"))
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.0
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.0
    }
}

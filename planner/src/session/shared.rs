//! The state of a session that its running statements can reach, from any thread.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use lockstep_catalog::{Oid, Schema};
use lockstep_values::{Error, Result, SqlState, Type};
use parking_lot::Mutex;
use rand::rngs::StdRng;

use super::Registry;
use super::advisory::Advisory;
use super::prepared::Prepared;
use super::registry::Handle;
use super::settings::Settings;
use crate::authority::Authority;
use crate::sql::ddl::OnCommit;

pub(super) struct Shared {
    pub registry: Arc<Registry>,
    pub handle: Arc<Handle>,
    pub database: Oid,
    pub temp_schema: String,
    pub advisory: Advisory,
    pub sequence_values: Mutex<Arc<SequenceValues>>,
    /// Once `setseed` has been called, the source of each statement's random values.
    pub seeds: Mutex<Option<Box<StdRng>>>,
    /// By name. The protocol's unnamed statement has the empty one.
    pub statements: Mutex<HashMap<String, NamedStatement>>,
    pub cursors: Mutex<BTreeMap<String, CursorRow>>,
    /// The temporary tables that a commit drops or empties. Some may be gone.
    pub on_commit: Mutex<Vec<(Oid, OnCommit)>>,
}

/// What `currval` and `lastval` answer from.
#[derive(Clone, Default)]
pub(super) struct SequenceValues {
    pub current: BTreeMap<Oid, i64>,
    pub last_used: Option<Oid>,
}

pub(super) struct NamedStatement {
    pub prepared: Arc<Prepared>,
    pub time: i64,
    /// The text of the PREPARE that made it, if the protocol did not.
    pub sql: Option<Arc<str>>,
}

/// A row of `pg_prepared_statements`.
pub(crate) struct PreparedRow {
    pub name: String,
    pub statement: Arc<str>,
    pub prepare_time: i64,
    pub parameter_types: Vec<Type>,
    pub from_sql: bool,
}

/// A row of `pg_cursors`.
#[derive(Clone)]
pub(crate) struct CursorRow {
    pub name: String,
    pub statement: Arc<str>,
    pub is_holdable: bool,
    pub is_binary: bool,
    pub is_scrollable: bool,
    pub creation_time: i64,
}

impl Shared {
    /// Finds the client's database, and the settings that it begins with.
    pub(super) fn open(
        registry: &Arc<Registry>,
        handle: &Arc<Handle>,
        schema: &Schema,
    ) -> Result<(Arc<Shared>, Arc<Settings>)> {
        let login = &handle.login;
        let database = schema.database_named(&login.database).ok_or_else(|| {
            let message = format!("database \"{}\" does not exist", login.database);
            Error::new(SqlState::INVALID_CATALOG_NAME, message)
        })?;
        let limits = &registry.limits;
        let facts = [
            ("ssl", if login.offers_tls { "on" } else { "off" }),
            ("max_connections", &limits.max_sessions.to_string()),
            ("lockstep.max_query_memory", &limits.max_query_memory()),
        ];
        let defaults = limits.default_settings();
        let stored = schema.role(login.role).into_iter().flat_map(|role| &role.settings);
        let of_role = stored.filter(|(id, _)| [0, database.id].contains(id)).flat_map(|it| &it.1);
        let requested =
            defaults.iter().chain(&database.settings).chain(of_role).chain(&login.settings);
        let authority = Authority { schema, database: database.id, role: login.role };
        let settings = Settings::initial(&facts, requested, authority)?;
        let shared = Shared {
            registry: Arc::clone(registry),
            handle: Arc::clone(handle),
            database: database.id,
            temp_schema: format!("pg_temp_{}_{}", registry.node.id(), handle.pid),
            advisory: Advisory::default(),
            sequence_values: Mutex::default(),
            seeds: Mutex::default(),
            statements: Mutex::default(),
            cursors: Mutex::default(),
            on_commit: Mutex::default(),
        };
        Ok((Arc::new(shared), Arc::new(settings)))
    }

    /// That of the role which logged in.
    pub(super) fn authority<'a>(&self, schema: &'a Schema) -> Authority<'a> {
        Authority { schema, database: self.database, role: self.handle.login.role }
    }

    pub(super) fn statement(&self, name: &str) -> Result<Arc<Prepared>> {
        let statements = self.statements.lock();
        statements.get(name).map(|named| Arc::clone(&named.prepared)).ok_or_else(|| {
            let message = match name {
                "" => "unnamed prepared statement does not exist".to_owned(),
                _ => format!("prepared statement \"{name}\" does not exist"),
            };
            Error::new(SqlState::INVALID_SQL_STATEMENT_NAME, message)
        })
    }

    /// Only the unnamed statement may be replaced.
    pub(super) fn add_statement(&self, name: &str, statement: NamedStatement) -> Result<()> {
        const MAX_STATEMENTS: usize = 100_000;

        let mut statements = self.statements.lock();
        if !name.is_empty() && statements.contains_key(name) {
            let message = format!("prepared statement \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_PREPARED_STATEMENT, message));
        }
        super::check_room(statements.len(), MAX_STATEMENTS, "prepared statements")?;
        statements.insert(name.to_owned(), statement);
        Ok(())
    }

    pub(super) fn statement_rows(&self) -> Vec<PreparedRow> {
        let row = |(name, named): (&String, &NamedStatement)| PreparedRow {
            name: name.clone(),
            statement: Arc::clone(named.sql.as_ref().unwrap_or(&named.prepared.text)),
            prepare_time: named.time,
            parameter_types: named.prepared.parameters.clone(),
            from_sql: named.sql.is_some(),
        };
        self.statements.lock().iter().filter(|(name, _)| !name.is_empty()).map(row).collect()
    }
}

//! Databases, and the namespaces that SQL calls schemas.

use std::time::{Duration, Instant};

use lockstep_catalog::{Access, Database, Namespace, Oid, Privileges};
use lockstep_values::{Env, Error, Result};

use super::Editor;
use super::dependency::Item;
use crate::bind::error;
use crate::sql::Name;
use crate::sql::ddl::{ObjectKind, Role};
use crate::system;

const DEPARTURE_PATIENCE: Duration = Duration::from_secs(5);
const DEPARTURE_POLL_INTERVAL: Duration = Duration::from_millis(10);

pub(crate) const PUBLIC_SCHEMA_COMMENT: &str = "standard public schema";

impl Editor<'_> {
    pub(super) fn create_database(
        &mut self,
        name: &str,
        options: &[(String, String)],
    ) -> Result<()> {
        let mut owner = None;
        for (option, value) in options {
            match option.as_str() {
                "owner" => owner = Some(Role::Named(value.clone())),
                _ => self.check_database_option(option, value)?,
            }
        }
        self.require_create_database()?;
        let access = self.new_access(owner.as_ref())?;
        self.check_database_name(name)?;
        let id = self.new_id()?;
        self.schema.put(Database {
            id,
            name: name.into(),
            settings: Vec::new(),
            comment: None,
            access,
        });
        self.add_namespace(
            id,
            "public",
            Some(PUBLIC_SCHEMA_COMMENT.into()),
            Access::of_public_schema(),
        )
    }

    pub(super) fn require_create_database(&self) -> Result<()> {
        match self.authority().has(|role| role.create_database) {
            true => Ok(()),
            false => Err(error!(INSUFFICIENT_PRIVILEGE, "permission denied to create database")),
        }
    }

    pub(super) fn check_database_name(&self, name: &str) -> Result<()> {
        match self.schema.database_named(name) {
            Some(_) => Err(error!(DUPLICATE_DATABASE, "database \"{name}\" already exists")),
            None => Ok(()),
        }
    }

    /// Every database starts empty, holds UTF-8 and sorts by code point. An option may say so.
    fn check_database_option(&self, option: &str, value: &str) -> Result<()> {
        let accepted: &[&str] = match option {
            "strategy" | "locale_provider" => return Ok(()),
            "template" => &["template0", "template1"],
            "encoding" => &["utf8", "unicode", "6"],
            "locale" | "lc_collate" | "lc_ctype" | "builtin_locale" => &["c", "posix", "c.utf8"],
            "tablespace" => &["pg_default"],
            "allow_connections" => &["true", "on"],
            "is_template" => &["false", "off"],
            "connection_limit" if value == "-1" => return Ok(()),
            "connection_limit" | "icu_locale" | "icu_rules" | "collation_version" | "oid" => &[],
            _ => return Err(error!(SYNTAX_ERROR, "option \"{option}\" not recognized")),
        };
        if accepted.contains(&value.to_lowercase().replace('-', "").as_str()) {
            return Ok(());
        }
        Err(Error::unsupported(format!("CREATE DATABASE with {} {value}", option.to_uppercase())))
    }

    pub(super) fn drop_database(&mut self, name: &str, if_exists: bool, force: bool) -> Result<()> {
        let found = self.find(ObjectKind::Database, &Name::unqualified(name));
        let Some(id) = self.if_exists(if_exists, found)? else { return Ok(()) };
        if id == self.names().database {
            return Err(error!(OBJECT_IN_USE, "cannot drop the currently open database"));
        }
        self.await_departures(name, force)?;
        self.drop_items(vec![Item::Object(id)], true)
    }

    /// Gives this node's sessions in a database a moment to end, since a client may have only
    /// just closed them. With `force` they are told to.
    fn await_departures(&self, database: &str, force: bool) -> Result<()> {
        let (sessions, deadline) = (self.context.sessions(), Instant::now() + DEPARTURE_PATIENCE);
        loop {
            let mut users = sessions.activity();
            users.retain(|session| *session.database == *database);
            if users.is_empty() {
                return Ok(());
            }
            if Instant::now() > deadline {
                return Err(error!(
                    OBJECT_IN_USE,
                    "database \"{database}\" is being accessed by other users"
                ));
            }
            for session in users.iter().filter(|_| force) {
                self.authority().require_signal(session.role)?;
                sessions.terminate(session.pid);
            }
            self.context.check_interrupt()?;
            std::thread::sleep(DEPARTURE_POLL_INTERVAL);
        }
    }

    pub(super) fn create_schema(
        &mut self,
        name: &str,
        if_not_exists: bool,
        owner: Option<&Role>,
    ) -> Result<()> {
        let access = self.new_access(owner)?;
        self.authority().require(self.names().database, Privileges::CREATE)?;
        match self.check_schema_name(name) {
            Err(problem) => self.skip_or_fail(if_not_exists && !name.starts_with("pg_"), problem),
            Ok(()) => self.add_namespace(self.names().database, name, None, access),
        }
    }

    pub(super) fn check_schema_name(&self, name: &str) -> Result<()> {
        if name.starts_with("pg_") {
            return Err(error!(RESERVED_NAME, "unacceptable schema name \"{name}\"")
                .with_detail("The prefix \"pg_\" is reserved for system schemas."));
        }
        if system::is_schema(name) || self.names().namespace(name).is_some() {
            return Err(error!(DUPLICATE_SCHEMA, "schema \"{name}\" already exists"));
        }
        Ok(())
    }

    fn add_namespace(
        &mut self,
        database: Oid,
        name: &str,
        comment: Option<String>,
        access: Access,
    ) -> Result<()> {
        let id = self.new_id()?;
        self.schema.put(Namespace {
            id,
            database,
            name: name.into(),
            temporary: None,
            comment,
            access,
        });
        Ok(())
    }
}

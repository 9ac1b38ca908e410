//! SET, SHOW, RESET and DISCARD, and the statements that are only hints.

use std::sync::Arc;

use lockstep_catalog::Privileges;
use lockstep_values::types::typmod;
use lockstep_values::{Error, Result, SqlState, Type, Value};

use super::cache::Cache;
use super::run::Course;
use super::settings::{Assignment, is_identity};
use super::stream::Stream;
use super::transaction::needs_block;
use super::{Client, Context, Session, Tag, background};
use crate::bind::{Names, Relation};
use crate::plan::Field;
use crate::sql::{Discard, Maintenance, Name};

impl Session {
    pub(super) fn assign(&mut self, assignment: &Assignment) -> Result<()> {
        let mut settings = self.settings.clone();
        if is_identity(&assignment.name) {
            let schema = match &self.pending.work {
                Some(work) => work.transaction.schema().clone(),
                None => self.shared.registry.node.current_catalog()?.public().clone(),
            };
            settings.assume(assignment, self.shared.authority(&schema))?;
        } else {
            settings.assign(assignment)?;
        }
        if self.pending.has_run {
            settings.current.check_modes_kept(&self.settings.current)?;
        }
        let timeout = settings.current.options.transaction_timeout;
        if timeout != self.options().transaction_timeout {
            self.shared.handle.limit_transaction(timeout);
        }
        self.settings = settings;
        Ok(())
    }

    pub(super) fn reset(&mut self, name: Option<&str>) -> Result<Tag> {
        match name {
            Some(name) => {
                self.assign(&Assignment { name: name.to_owned(), value: None, local: false })
            }
            None => self.settings.reset_all(),
        }
        .map(|()| Tag::new("RESET"))
    }

    pub(super) fn show(&self, name: Option<&str>) -> Result<Stream> {
        let settings = &self.settings.current;
        let (headings, rows) = match name {
            Some(name) => {
                let (heading, value) = settings.show(name)?;
                (vec![heading], vec![vec![Value::from(value)]])
            }
            None => {
                let rows = settings.rows().into_iter();
                let rows =
                    rows.map(|it| vec![it.name.into(), it.shown.into(), it.description.into()]);
                (vec!["name", "setting", "description"], rows.collect())
            }
        };
        let field = |name: &str| Field {
            name: name.to_owned(),
            ty: Type::Text,
            typmod: typmod::NONE,
            origin: None,
        };
        let context = Arc::new(Context::new(self.given(Vec::new()), None));
        Ok(Stream::listed(
            headings.into_iter().map(field).collect(),
            rows,
            Tag::new("SHOW"),
            &context,
        ))
    }

    pub(super) fn discard(&mut self, what: Discard, client: &mut dyn Client) -> Result<Tag> {
        let tag = match what {
            Discard::All => {
                self.forbid_in_block("DISCARD ALL")?;
                self.portals.close_from(0);
                self.reset(Some("session_authorization"))?;
                self.reset(Some("role"))?;
                self.settings.reset_all()?;
                self.deallocate(None)?;
                self.shared.advisory.release_session_locks(&self.shared);
                self.discard(Discard::Sequences, client)?;
                self.discard(Discard::Temporary, client)?;
                self.commit(client)?;
                "DISCARD ALL"
            }
            Discard::Plans => {
                self.cache = Cache::default();
                "DISCARD PLANS"
            }
            Discard::Sequences => {
                *self.shared.sequence_values.lock() = Arc::default();
                "DISCARD SEQUENCES"
            }
            Discard::Temporary => self.drop_temporary_schema(client).map(|()| "DISCARD TEMP")?,
        };
        Ok(Tag::new(tag))
    }

    fn drop_temporary_schema(&mut self, client: &mut dyn Client) -> Result<()> {
        if !self.has_temporary_schema {
            return Ok(());
        }
        let text = super::temporary::removal(&self.shared.temp_schema);
        let task = background::ddl_task(&text)?;
        self.pending.schema_changes.push(text.into());
        let settings = self.settings.clone();
        self.assign(&Assignment::local("client_min_messages", "error"))?;
        self.run(task, Vec::new(), Course { is_last: false, max_rows: 0 }, client)?;
        self.settings = settings;
        Ok(())
    }

    /// Blocks nobody, since transactions are serializable without it. It only keeps a migration from
    /// committing on reads that no longer hold.
    pub(super) fn lock(&mut self, tables: &[Name], allowed_by: Privileges) -> Result<Tag> {
        if !self.in_block() {
            return Err(needs_block("LOCK TABLE"));
        }
        let context = self.context(Vec::new())?;
        for name in tables {
            match Names::of(&context).relation(name)? {
                Relation::Sequence(_) | Relation::Index(..) => {
                    let message = format!("cannot lock relation \"{}\"", name.name);
                    return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
                }
                Relation::System(_) => {}
                relation => context.authority().require_any(relation.oid(), allowed_by)?,
            }
        }
        self.pending.has_locked = true;
        Ok(Tag::new("LOCK TABLE"))
    }

    /// The store needs no upkeep, so this only checks its names.
    pub(super) fn maintain(&mut self, maintenance: &Maintenance) -> Result<Tag> {
        let Maintenance { command, relations } = maintenance;
        if *command == "VACUUM" {
            self.forbid_in_block(command)?;
        }
        let context = self.context(Vec::new())?;
        for (name, columns) in relations {
            if let Relation::Table(table) = Names::of(&context).relation(name)? {
                crate::copy::positions(table, columns)?;
            }
        }
        Ok(Tag::new(*command))
    }
}

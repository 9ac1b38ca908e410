//! DDL that runs with no client behind it.

use std::sync::Arc;

use lockstep_tables::{Origin, Transaction};
use lockstep_values::{Error, Result, SqlState};

use super::admission::{JOB_ROLE, role_in};
use super::context::Given;
use super::registry::{Handle, now};
use super::shared::Shared;
use super::task::Task;
use super::{Context, Login, Registry};
use crate::sql::{self, Statement};

/// Lets a job that has waited behind another be planned afresh from its statement.
pub(super) fn install_replanner(registry: &Arc<Registry>) {
    let weak = Arc::downgrade(registry);
    registry.node.set_replanner(Box::new(move |_, origin, transaction| {
        let registry = weak
            .upgrade()
            .ok_or_else(|| Error::new(SqlState::CANNOT_CONNECT_NOW, "the node is shutting down"))?;
        run(&registry, origin, 0, transaction)
    }));
}

pub(super) fn ddl_task(text: &str) -> Result<Task> {
    match sql::parse(text)?.pop().map(|parsed| parsed.statement) {
        Some(Statement::Ddl(ddl)) => Ok(Task::Ddl(ddl)),
        _ => Err(Error::internal(format!("expected a schema change, found {text}"))),
    }
}

/// Runs the statement of `origin` as the session `pid` would, whether or not there is one.
pub(super) fn run(
    registry: &Arc<Registry>,
    origin: &Origin,
    pid: i32,
    transaction: &mut Transaction,
) -> Result<()> {
    let database = transaction.schema().database(origin.database).ok_or_else(|| {
        Error::new(SqlState::INVALID_CATALOG_NAME, "the database has been dropped")
    })?;
    let mut settings = origin.settings.clone();
    settings.retain(|(name, _)| name != JOB_ROLE);
    settings.push(("default_transaction_read_only".to_owned(), "off".to_owned()));
    let login = Login {
        user: String::new(),
        role: role_in(&origin.settings),
        database: database.name.clone(),
        settings,
        address: None,
        offers_tls: false,
        cancel_secret: Vec::new(),
        hang_up: Box::new(|| {}),
    };
    let handle = Arc::new(Handle::new(pid, login));
    let (shared, settings) = Shared::open(registry, &handle, transaction.schema())?;
    let time = now();
    let given = Given {
        shared,
        settings,
        sql: origin.statement.as_str().into(),
        params: Vec::new(),
        transaction_time: time,
        statement_time: time,
        is_alone: true,
    };
    let context = Arc::new(Context::new(given, Some(transaction)));
    ddl_task(&origin.statement)?.start(&context, transaction).map(drop)
}

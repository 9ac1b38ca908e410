//! `lockstep verify`: has a node run the verifier on every database.

use std::process::ExitCode;

use clap::Args;
use postgres::{SimpleQueryMessage, SimpleQueryRow};

use super::client::Config;
use super::{Result, client, say};

#[derive(Args)]
pub(super) struct Flags {
    /// Any node, such as postgresql://postgres@127.0.0.1:5433/postgres
    #[arg(env = "LOCKSTEP_URL", hide_env_values = true)]
    url: String,
}

pub(super) fn run(flags: &Flags) -> Result<ExitCode> {
    let mut config = client::config(&flags.url)?;
    let databases =
        query(&config, "SELECT datname FROM pg_database WHERE datallowconn ORDER BY 1")?;
    let mut exit_code = ExitCode::SUCCESS;
    for database in databases.iter().filter_map(|row| row.get(0)) {
        let breaches = query(config.dbname(database), "SELECT * FROM lockstep.verify()")
            .map_err(|error| format!("cannot verify database {database}: {error}"))?;
        if breaches.is_empty() {
            say(format_args!("{database}: consistent"));
            continue;
        }
        exit_code = ExitCode::FAILURE;
        say(format_args!("{database}: NOT consistent"));
        for breach in &breaches {
            say(format_args!("  {}", describe(breach)));
        }
    }
    Ok(exit_code)
}

fn query(config: &Config, sql: &str) -> Result<Vec<SimpleQueryRow>> {
    let messages =
        client::connect(config)?.simple_query(sql).map_err(|it| client::describe(&it))?;
    let rows = messages.into_iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(row),
        _ => None,
    });
    Ok(rows.collect())
}

fn describe(breach: &SimpleQueryRow) -> String {
    let columns = breach.columns().iter().enumerate();
    let fields = columns.filter_map(|(at, it)| Some(format!("{}: {}", it.name(), breach.get(at)?)));
    fields.collect::<Vec<_>>().join(", ")
}

//! Connections for the commands that act as a client of a running node.

use std::error::Error;
use std::time::Duration;

use postgres::{Client, Config, NoTls};

use super::Result;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Reads a connection string. It is never echoed, since it may hold a password.
pub(super) fn config(url: &str) -> Result<Config> {
    let mut config: Config = url.parse().map_err(|error| {
        format!("{}; expected postgresql://USER@HOST:PORT/DATABASE", describe(&error))
    })?;
    if config.get_user().is_none() {
        config.user("postgres");
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(CONNECT_TIMEOUT);
    }
    Ok(config)
}

pub(super) fn connect(config: &Config) -> Result<Client> {
    Ok(config.connect(NoTls).map_err(|error| describe(&error))?)
}

/// The error on one line, with its cause.
pub(super) fn describe(error: &postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(reported), _) => reported.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

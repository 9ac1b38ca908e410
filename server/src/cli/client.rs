//! Connections for the commands that act as a client of a running node.

use std::error::Error;
use std::time::Duration;

use postgres::Client;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{Result, client_tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Where and how to connect.
pub(super) struct Config {
    server: postgres::Config,
    tls: MakeRustlsConnect,
}

impl Config {
    pub(super) fn dbname(&mut self, name: &str) -> &Config {
        self.server.dbname(name);
        self
    }

    pub(super) fn tls(&self) -> MakeRustlsConnect {
        self.tls.clone()
    }
}

/// Reads a connection string. It is never echoed, since it may hold a password.
pub(super) fn config(url: &str) -> Result<Config> {
    let (url, mode, tls) = client_tls::take_from(url)?;
    let mut server: postgres::Config = url.parse().map_err(|error| {
        format!("{}; expected postgresql://USER@HOST:PORT/DATABASE", describe(&error))
    })?;
    server.ssl_mode(mode);
    if server.get_user().is_none() {
        server.user("postgres");
    }
    if let (None, Ok(password)) = (server.get_password(), std::env::var("PGPASSWORD")) {
        server.password(password);
    }
    if server.get_connect_timeout().is_none() {
        server.connect_timeout(CONNECT_TIMEOUT);
    }
    Ok(Config { server, tls: MakeRustlsConnect::new(tls) })
}

pub(super) fn connect(config: &Config) -> Result<Client> {
    Ok(config.server.connect(config.tls()).map_err(|error| describe(&error))?)
}

/// The error on one line, with its cause.
pub(super) fn describe(error: &postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(reported), _) => reported.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

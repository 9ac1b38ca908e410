//! The flags that say how clients log in to a node.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use lockstep_planner::session::set_first_password;
use lockstep_tables::Node;

use super::{Result, certificates};
use crate::wire::{Guard, Tls};

const PASSWORD_VARIABLE: &str = "LOCKSTEP_PASSWORD";

#[derive(Args)]
#[group(id = "login")]
#[command(next_help_heading = "Clients")]
pub(super) struct Flags {
    /// A file with a password for the superuser postgres, which is set if it has none yet. Without
    /// it, the variable LOCKSTEP_PASSWORD is used
    #[arg(long, env = "LOCKSTEP_PASSWORD_FILE", value_name = "FILE")]
    password_file: Option<PathBuf>,

    /// Offer TLS, with this chain of certificates in PEM
    #[arg(long, env = "LOCKSTEP_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// The key of --tls-cert, in PEM
    #[arg(long, env = "LOCKSTEP_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Refuse clients that do not use TLS
    #[arg(long, env = "LOCKSTEP_REQUIRE_TLS", requires = "tls_cert")]
    require_tls: bool,
}

/// All that can be settled before the store is opened.
pub(super) struct Door {
    guard: Guard,
    first_password: Option<String>,
}

impl Flags {
    pub(super) fn door(&self, listen: SocketAddr) -> Result<Door> {
        let (tls, is_loopback_only) = (self.tls()?, listen.ip().is_loopback());
        let guard = Guard { tls, requires_tls: self.require_tls, is_loopback_only };
        Ok(Door { guard, first_password: self.password()? })
    }

    fn tls(&self) -> Result<Option<Tls>> {
        let Some((chain, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else {
            return Ok(None);
        };
        let config = certificates::presenting(chain, key)?;
        Ok(certificates::certificates(chain)?.first().map(|own| Tls::new(config, own)))
    }

    fn password(&self) -> Result<Option<String>> {
        let password = match &self.password_file {
            None => std::env::var(PASSWORD_VARIABLE).ok(),
            Some(file) => std::fs::read_to_string(file)
                .map(|text| Some(text.trim_end_matches(['\r', '\n']).to_owned()))
                .map_err(|it| format!("cannot read the password in {}: {it}", file.display()))?,
        };
        match password.as_deref() {
            Some("") => Err("the password for postgres is empty".into()),
            _ => Ok(password),
        }
    }
}

impl Door {
    /// Sets the first password, and refuses to let the network in without one.
    pub(super) fn open(self, node: &Arc<Node>) -> Result<Guard> {
        let has_password = set_first_password(node, self.first_password.as_deref())?;
        if !self.guard.is_loopback_only && !has_password {
            return Err(format!(
                "a node listens beyond loopback only once postgres has a password: give it \
                 --password-file FILE or set {PASSWORD_VARIABLE}, and add --tls-cert and --tls-key"
            )
            .into());
        }
        if !self.guard.is_loopback_only && self.guard.tls.is_none() {
            tracing::warn!(
                "without --tls-cert, anyone on the network's path can read and alter data"
            );
        }
        Ok(self.guard)
    }
}

//! `lockstep store`: a data folder, served to several nodes.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Args;
use lockstep_storage::{ServerSecurity, StoreServer};

use super::backend::SERVER_SCHEME;
use super::flags::{self, Cache};
use super::process::{self, Lifetime};
use super::{Result, certificates, say, secret};

#[derive(Args)]
pub(super) struct Flags {
    /// The data folder, which is created if need be
    #[arg(long, env = "LOCKSTEP_DATA", value_name = "DIR")]
    #[arg(default_value = flags::DEFAULT_DATA, value_parser = flags::folder)]
    data: PathBuf,

    /// Where nodes connect; port 0 picks a free one
    #[arg(long, env = "LOCKSTEP_LISTEN", value_name = "ADDR")]
    #[arg(default_value = "127.0.0.1:5480", value_parser = flags::address)]
    listen: SocketAddr,

    /// A file with the secret that nodes must know, which is required beyond loopback. Without it,
    /// the variable LOCKSTEP_STORE_SECRET is used
    #[arg(long, env = secret::FILE_VARIABLE, value_name = "FILE")]
    secret_file: Option<PathBuf>,

    /// Require TLS, with this chain of certificates in PEM
    #[arg(long, env = "LOCKSTEP_STORE_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// The key of --tls-cert, in PEM
    #[arg(long, env = "LOCKSTEP_STORE_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    #[command(flatten)]
    cache: Cache,

    #[command(flatten)]
    lifetime: Lifetime,
}

impl Flags {
    fn security(&self) -> Result<ServerSecurity> {
        let secret = secret::shared(self.secret_file.as_deref())?;
        let files = self.tls_cert.as_ref().zip(self.tls_key.as_ref());
        let tls = files.map(|(chain, key)| certificates::presenting(chain, key)).transpose()?;
        let is_exposed = !self.listen.ip().is_loopback();
        if is_exposed && secret.is_none() {
            let how = secret::how_to_set_up();
            return Err(
                format!("the store listens beyond loopback only with a secret: {how}").into()
            );
        }
        if is_exposed && tls.is_none() {
            tracing::warn!(
                "without --tls-cert, anyone on the network's path can read and alter data"
            );
        }
        Ok(ServerSecurity { secret, tls: tls.map(Arc::new) })
    }
}

pub(super) fn run(flags: &Flags) -> Result<ExitCode> {
    let security = flags.security()?;
    // The port comes first, so that one in use leaves the data untouched.
    let listener = process::listen(flags.listen)?;
    let address = listener.local_addr()?;
    let store = Arc::new(flags.cache.open(&flags.data)?);
    let stop = flags.lifetime.begin()?;
    let server = StoreServer::start(listener, store.clone(), security)?;
    say("The store is ready. Start a node with:");
    let secret =
        flags.secret_file.as_ref().map(|it| format!(" --store-secret-file {}", it.display()));
    let authority = if flags.tls_cert.is_some() { " --store-ca FILE" } else { "" };
    let secret = secret.unwrap_or_default();
    say(format_args!("  lockstep serve --store {SERVER_SCHEME}{address}{secret}{authority}"));

    stop.wait();
    drop(server);
    store.close();
    Ok(ExitCode::SUCCESS)
}

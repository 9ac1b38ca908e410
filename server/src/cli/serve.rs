//! `lockstep serve`: one node.

use std::net::{SocketAddr, TcpListener};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use lockstep_storage::{RemoteStore, Store};
use lockstep_tables::{Node, Options};

use super::flags::{self, Cache, Lease, StoreLocation};
use super::process::{self, Lifetime};
use super::{Result, say};
use crate::wire;

/// How long a statement waits for a store server that is restarting.
const STORE_PATIENCE: Duration = Duration::from_secs(30);

/// How long a starting node waits for its store before it says that it is waiting.
const QUIET_WAIT: Duration = Duration::from_secs(1);

/// How long open transactions are given to end when the node stops.
pub(super) const DRAIN_GRACE: Duration = Duration::from_secs(5);

#[derive(Args)]
pub(super) struct Flags {
    /// A data folder for this node alone, or the lockstep://HOST:PORT of a `lockstep store`
    #[arg(long, env = "LOCKSTEP_STORE", value_name = "DIR|URL")]
    #[arg(default_value = flags::DEFAULT_DATA, value_parser = flags::store_location)]
    store: StoreLocation,

    /// Where clients connect; port 0 picks a free one
    #[arg(long, env = "LOCKSTEP_LISTEN", value_name = "ADDR")]
    #[arg(default_value = flags::DEFAULT_LISTEN, value_parser = flags::listen_address)]
    listen: SocketAddr,

    #[command(flatten)]
    lease: Lease,

    #[command(flatten)]
    cache: Cache,

    #[command(flatten)]
    lifetime: Lifetime,
}

pub(super) fn run(flags: &Flags) -> Result<ExitCode> {
    // The port comes first, so that one in use leaves the data untouched.
    let listener = process::listen(flags.listen)?;
    match &flags.store {
        StoreLocation::Folder(folder) => {
            let store = Arc::new(flags.cache.open(folder)?);
            let served = serve(flags, listener, store.clone());
            store.close();
            served?;
        }
        StoreLocation::Server(address) => {
            wait_for_store(address)?;
            serve(flags, listener, Arc::new(RemoteStore::new(address, STORE_PATIENCE)?))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn serve(flags: &Flags, listener: TcpListener, store: Arc<dyn Store>) -> Result<()> {
    let address = listener.local_addr()?;
    let options =
        Options { name: address.to_string(), lease: flags.lease.period, ..Options::default() };
    let node = Node::start(store, options)?;
    let stop = flags.lifetime.begin()?;
    let server = wire::Server::start(listener, node.clone(), wire::Limits::default())?;
    say("Lockstep is ready. Connect with:");
    say(format_args!("  psql postgresql://postgres@{address}/postgres"));

    stop.wait();
    server.shutdown(DRAIN_GRACE);
    node.shutdown();
    Ok(())
}

fn wait_for_store(address: &str) -> Result<()> {
    let store = RemoteStore::new(address, QUIET_WAIT)?;
    let mut has_said = false;
    loop {
        match store.snapshot() {
            Ok(_) => return Ok(()),
            Err(lockstep_storage::Error::Unavailable(cause)) => {
                if !std::mem::replace(&mut has_said, true) {
                    tracing::warn!("waiting for the store at {cause}");
                }
            }
            Err(error) => return Err(error.into()),
        }
    }
}

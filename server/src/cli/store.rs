//! `lockstep store`: a data folder, served to several nodes.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Args;
use lockstep_storage::StoreServer;

use super::flags::{self, Cache, STORE_SCHEME};
use super::process::{self, Lifetime};
use super::{Result, say};

#[derive(Args)]
pub(super) struct Flags {
    /// The data folder, which is created if need be
    #[arg(long, env = "LOCKSTEP_DATA", value_name = "DIR")]
    #[arg(default_value = flags::DEFAULT_DATA, value_parser = flags::folder)]
    data: PathBuf,

    /// Where nodes connect; port 0 picks a free one
    #[arg(long, env = "LOCKSTEP_LISTEN", value_name = "ADDR")]
    #[arg(default_value = "127.0.0.1:5480", value_parser = flags::listen_address)]
    listen: SocketAddr,

    #[command(flatten)]
    cache: Cache,

    #[command(flatten)]
    lifetime: Lifetime,
}

pub(super) fn run(flags: &Flags) -> Result<ExitCode> {
    // The port comes first, so that one in use leaves the data untouched.
    let listener = process::listen(flags.listen)?;
    let address = listener.local_addr()?;
    let store = Arc::new(flags.cache.open(&flags.data)?);
    let stop = flags.lifetime.begin()?;
    let server = StoreServer::start(listener, store.clone())?;
    say("The store is ready. Start a node with:");
    say(format_args!("  lockstep serve --store {STORE_SCHEME}{address}"));

    stop.wait();
    drop(server);
    store.close();
    Ok(ExitCode::SUCCESS)
}

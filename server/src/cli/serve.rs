//! `lockstep serve`: one node.

use std::net::{SocketAddr, TcpListener};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use lockstep_storage::Store;
use lockstep_tables::{Node, Options};

use super::flags::{self, Lease};
use super::process::{self, Lifetime};
use super::{Result, backend, login, say};
use crate::{monitor, wire};

/// How long open transactions are given to end when the node stops.
pub(super) const DRAIN_GRACE: Duration = Duration::from_secs(5);

#[derive(Args)]
pub(super) struct Flags {
    /// Where clients connect; port 0 picks a free one. Beyond loopback, postgres needs a password
    #[arg(long, env = "LOCKSTEP_LISTEN", value_name = "ADDR")]
    #[arg(default_value = flags::DEFAULT_LISTEN, value_parser = flags::address)]
    listen: SocketAddr,

    #[command(flatten)]
    lease: Lease,

    /// Serve Prometheus metrics at /metrics and health at /health, over HTTP, to anyone who asks
    #[arg(long, env = "LOCKSTEP_METRICS", value_name = "ADDR", value_parser = flags::address)]
    metrics: Option<SocketAddr>,

    #[command(flatten)]
    lifetime: Lifetime,

    #[command(flatten)]
    store: backend::Flags,

    #[command(flatten)]
    login: login::Flags,

    #[command(flatten)]
    limits: wire::Limits,

    /// The most memory for the writes of one transaction
    #[arg(long, env = "LOCKSTEP_MAX_TRANSACTION_MB", value_name = "MB")]
    #[arg(default_value_t = (Options::default().max_transaction_bytes >> 20) as u32)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    max_transaction_mb: u32,
}

pub(super) fn run(flags: &Flags) -> Result<ExitCode> {
    let backend = flags.store.backend()?;
    let door = flags.login.door(flags.listen)?;
    // The ports come first, so that one in use leaves the data untouched. But a port beyond loopback
    // stays shut until the store has shown that there is a password.
    let is_loopback = flags.listen.ip().is_loopback();
    let listener = is_loopback.then(|| process::listen(flags.listen)).transpose()?;
    let metrics = flags.metrics.map(process::listen).transpose()?;
    backend.with(|store| serve(flags, door, listener, metrics, store))?;
    Ok(ExitCode::SUCCESS)
}

fn serve(
    flags: &Flags,
    door: login::Door,
    listener: Option<TcpListener>,
    metrics: Option<TcpListener>,
    store: Arc<dyn Store>,
) -> Result<()> {
    let address = listener.as_ref().map_or(Ok(flags.listen), TcpListener::local_addr)?;
    let options = Options {
        name: address.to_string(),
        lease: flags.lease.period,
        max_transaction_bytes: (flags.max_transaction_mb as usize).saturating_mul(1 << 20),
        ..Options::default()
    };
    let node = Node::start(store, options)?;
    let opened = door
        .open(&node)
        .and_then(|guard| Ok((guard, listener.map_or_else(|| process::listen(flags.listen), Ok)?)));
    let (guard, listener) = opened.inspect_err(|_| node.shutdown())?;
    let address = listener.local_addr()?;
    let stop = flags.lifetime.begin()?;
    let server = wire::Server::start(listener, node.clone(), flags.limits, guard)?;
    say("Lockstep is ready. Connect with:");
    say(format_args!("  psql postgresql://postgres@{address}/postgres"));
    if let Some(listener) = metrics {
        say(format_args!("Its metrics are at http://{}/metrics", listener.local_addr()?));
        monitor::start(listener, node.clone(), server.sessions())?;
    }

    stop.wait();
    server.shutdown(DRAIN_GRACE);
    node.shutdown();
    Ok(())
}

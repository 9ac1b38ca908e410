//! `lockstep cluster`: a store and its nodes as child processes.
//!
//! Each child stops when its standard input closes. So they can be stopped in order, nodes first,
//! and none is left behind even if this process is killed.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitCode, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;

use super::flags::{self, Cache, Lease};
use super::process::{self, Lifetime};
use super::serve::DRAIN_GRACE;
use super::{Result, log, say, secret};

/// A child that has not stopped by then, as a frozen one will not, is killed.
const STOP_TIMEOUT: Duration = DRAIN_GRACE.saturating_mul(2);
const POLL_PERIOD: Duration = Duration::from_millis(50);

#[derive(Args)]
pub(super) struct Flags {
    /// How many nodes to run
    #[arg(long, env = "LOCKSTEP_NODES", value_name = "N", default_value_t = 3)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=100))]
    nodes: u16,

    /// The data folder, which is created if need be
    #[arg(long, env = "LOCKSTEP_DATA", value_name = "DIR")]
    #[arg(default_value = flags::DEFAULT_DATA, value_parser = flags::folder)]
    data: PathBuf,

    /// Where clients reach the first node. The others take the next ports; port 0 picks free ones
    #[arg(long, env = "LOCKSTEP_LISTEN", value_name = "ADDR")]
    #[arg(default_value = flags::DEFAULT_LISTEN, value_parser = flags::address)]
    listen: SocketAddr,

    /// Where the first node serves /metrics and /health. The others take the next ports
    #[arg(long, env = "LOCKSTEP_METRICS", value_name = "ADDR", value_parser = flags::address)]
    metrics: Option<SocketAddr>,

    #[command(flatten)]
    lease: Lease,

    #[command(flatten)]
    cache: Cache,

    #[command(flatten)]
    lifetime: Lifetime,

    /// Further flags for each node: see `lockstep serve --help`
    #[arg(last = true, value_name = "SERVE FLAGS")]
    serve_flags: Vec<OsString>,
}

pub(super) fn run(flags: &Flags, log: &log::Flags) -> Result<ExitCode> {
    let addresses = free_addresses(flags.listen, flags.nodes)?;
    let metrics = flags.metrics.map(|first| free_addresses(first, flags.nodes)).transpose()?;
    let mut metrics = metrics.into_iter().flatten();
    let stop = flags.lifetime.begin()?;
    // Only the nodes get into the store, so its port is no way around their passwords.
    let secret = format!("{:032x}", rand::random::<u128>());
    let child_command = |name, listen| child_command(name, listen, log, &secret);

    // A child that cannot start has said why on the standard error that we share.
    let mut command = child_command("store", (Ipv4Addr::LOCALHOST, 0).into())?;
    command.arg("--data").arg(&flags.data).arg(format!("--cache-mb={}", flags.cache.megabytes));
    let Some(mut store) = Member::start(command)? else { return Ok(ExitCode::FAILURE) };

    let mut nodes = Nodes(Vec::new());
    for address in addresses {
        let mut command = child_command("serve", address)?;
        command.args(["--store", &store.url]);
        command.arg(format!("--lease={}ms", flags.lease.period.as_millis()));
        command.args(metrics.next().map(|it| format!("--metrics={it}"))).args(&flags.serve_flags);
        let Some(node) = Member::start(command)? else { return Ok(ExitCode::FAILURE) };
        nodes.0.push(node);
    }

    say(format_args!("The store is ready at {} (process {}).", store.url, store.child.id()));
    say("The nodes are ready. Connect to any with:");
    for node in &nodes.0 {
        say(format_args!("  psql {}    # process {}", node.url, node.child.id()));
    }
    say("Ctrl-C stops them all.");

    while !stop.comes_within(POLL_PERIOD) {
        if let Some(status) = store.child.try_wait()? {
            // Without a store there is no lease to release and no transaction to finish.
            nodes.0.iter_mut().for_each(|node| _ = node.child.kill());
            return Err(format!("the store ended ({status}), so the nodes were stopped").into());
        }
        nodes.0.retain_mut(|node| {
            let Ok(Some(status)) = node.child.try_wait() else { return true };
            tracing::warn!("the node at {} ended ({status}); the others carry on", node.url);
            false
        });
    }
    Ok(ExitCode::SUCCESS)
}

/// Tries the nodes' ports, so that one in use is reported before the data is touched.
fn free_addresses(first: SocketAddr, count: u16) -> Result<Vec<SocketAddr>> {
    let address = |offset| {
        let port = if first.port() == 0 { Some(0) } else { first.port().checked_add(offset) };
        let port = port.ok_or("the nodes' ports would pass 65535; choose a lower one")?;
        let address = SocketAddr::new(first.ip(), port);
        // Beyond loopback, it is for each node to decide whether it may listen.
        if address.ip().is_loopback() {
            process::listen(address).map(|_| address)
        } else {
            Ok(address)
        }
    };
    (0..count).map(address).collect()
}

fn child_command(
    name: &str,
    listen: SocketAddr,
    log: &log::Flags,
    secret: &str,
) -> io::Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args([name, "--supervised", "--listen", &listen.to_string()]).args(log.arguments());
    // Our own variables about a store describe some other one.
    for (name, _) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"LOCKSTEP_STORE") {
            command.env_remove(name);
        }
    }
    command.env(secret::VARIABLE, secret);
    // In a group of its own, the child does not get the terminal's Ctrl-C.
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
    Ok(command)
}

/// A running child, which is stopped when dropped.
struct Member {
    child: Child,
    url: String,
}

impl Member {
    /// Waits until the child prints its URL, or gives `None` if it ends first.
    fn start(mut command: Command) -> io::Result<Option<Member>> {
        let mut child = command.spawn()?;
        let output = child.stdout.take().map(BufReader::new);
        let mut member = Member { child, url: String::new() };
        for line in output.into_iter().flat_map(BufRead::lines) {
            if let Some(url) = line?.split_whitespace().find(|word| word.contains("://")) {
                member.url = url.to_owned();
                break;
            }
        }
        Ok((!member.url.is_empty()).then_some(member))
    }

    fn ask_to_stop(&mut self) {
        drop(self.child.stdin.take());
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.ask_to_stop();
        let deadline = Instant::now() + STOP_TIMEOUT;
        while matches!(self.child.try_wait(), Ok(None)) {
            if Instant::now() >= deadline {
                _ = self.child.kill();
            }
            thread::sleep(POLL_PERIOD);
        }
    }
}

/// Nodes drain side by side.
struct Nodes(Vec<Member>);

impl Drop for Nodes {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(Member::ask_to_stop);
    }
}

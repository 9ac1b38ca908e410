//! What a server needs of the operating system: a port, enough files, and word of when to stop.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use clap::Args;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use super::Result;

/// The shell's convention for a process that Ctrl-C ended.
const INTERRUPTED_EXIT_CODE: i32 = 130;

pub(super) fn listen(address: SocketAddr) -> Result<TcpListener> {
    raise_file_limit();
    TcpListener::bind(address).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => format!("{address} is already in use; choose another port").into(),
        _ => format!("cannot listen on {address}: {error}").into(),
    })
}

/// The usual soft limit of 1,024 files is below the number of connections that a node allows.
fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!("cannot raise the limit on open files: {error}");
    }
}

#[derive(Args)]
pub(super) struct Lifetime {
    /// Stop when standard input closes, so as never to outlive the process that started this one
    #[arg(long, hide = true)]
    supervised: bool,
}

/// Requests to stop.
pub(super) struct Stop(Receiver<()>);

impl Lifetime {
    /// From now on SIGINT and SIGTERM ask for an orderly stop. A second one ends the process.
    pub(super) fn begin(&self) -> io::Result<Stop> {
        let (sender, receiver) = mpsc::channel();
        forward_signals(sender.clone())?;
        if self.supervised {
            thread::Builder::new().name("supervisor".into()).spawn(move || {
                _ = io::copy(&mut io::stdin(), &mut io::sink());
                _ = sender.send(());
            })?;
        }
        Ok(Stop(receiver))
    }
}

impl Stop {
    /// From now on SIGINT and SIGTERM ask for a stop. A second one ends the process.
    pub(super) fn on_signals() -> io::Result<Stop> {
        Lifetime { supervised: false }.begin()
    }

    pub(super) fn comes_within(&self, timeout: Duration) -> bool {
        self.0.recv_timeout(timeout).is_ok()
    }

    pub(super) fn wait(self) {
        _ = self.0.recv();
    }
}

fn forward_signals(stop: Sender<()>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let (mut interrupt, mut terminate) = {
        let _context = runtime.enter();
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
    };
    let mut next_signal = move || {
        runtime.block_on(async {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        });
    };
    thread::Builder::new().name("signals".into()).spawn(move || {
        next_signal();
        _ = stop.send(());
        next_signal();
        std::process::exit(INTERRUPTED_EXIT_CODE);
    })?;
    Ok(())
}

//! Accepts connections, and lets them go at shutdown.

use std::io;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use lockstep_planner::session::Registry;
use lockstep_tables::Node;
use socket2::SockRef;

use super::{Guard, Limits, connection};

/// Room for the deepest statement that the parser lets through. Only the pages touched are real.
const STACK_BYTES: usize = 64 << 20;
/// Connections beyond the limit on sessions, which can still cancel or be told of the limit.
const SPARE_CONNECTIONS: usize = 128;
const BACKLOG: i32 = 4096;
/// The pause after a failed `accept`, whose usual cause is a lack of file descriptors.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(50);

/// A node's door to its clients.
pub(crate) struct Server {
    shared: Arc<Shared>,
    listener: TcpListener,
    acceptor: JoinHandle<()>,
}

pub(super) struct Shared {
    pub sessions: Arc<Registry>,
    pub limits: Limits,
    pub guard: Guard,
    connections: AtomicUsize,
    stopping: AtomicBool,
}

impl Server {
    /// Serves `node` to the clients of `listener`, in the background.
    pub(crate) fn start(
        listener: TcpListener,
        node: Arc<Node>,
        limits: Limits,
        guard: Guard,
    ) -> io::Result<Server> {
        SockRef::from(&listener).listen(BACKLOG)?;
        let shared = Arc::new(Shared {
            sessions: Registry::new(node, limits.of_sessions())?,
            limits,
            guard,
            connections: AtomicUsize::new(0),
            stopping: AtomicBool::new(false),
        });
        let acceptor = thread::Builder::new().name("listener".to_owned()).spawn({
            let (listener, shared) = (listener.try_clone()?, Arc::clone(&shared));
            move || accept(&listener, &shared)
        })?;
        Ok(Server { shared, listener, acceptor })
    }

    pub(crate) fn sessions(&self) -> Arc<Registry> {
        Arc::clone(&self.shared.sessions)
    }

    /// Takes no more clients, gives open transactions `grace` to end, and then ends their sessions.
    pub(crate) fn shutdown(self, grace: Duration) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        // Where this cannot wake the acceptor, the registry turns its next client away.
        if SockRef::from(&self.listener).shutdown(Shutdown::Both).is_ok() {
            self.acceptor.join().ok();
        }
        self.shared.sessions.drain(grace);
    }
}

fn accept(listener: &TcpListener, shared: &Arc<Shared>) {
    for stream in listener.incoming() {
        if shared.stopping.load(Ordering::Relaxed) {
            return;
        }
        if let Err(error) = stream.and_then(|stream| spawn(stream, shared)) {
            tracing::warn!(%error, "cannot accept a connection");
            thread::sleep(ACCEPT_BACKOFF);
        }
    }
}

fn spawn(stream: TcpStream, shared: &Arc<Shared>) -> io::Result<()> {
    let seat = Seat::take(shared).ok_or_else(|| io::Error::other("too many connections"))?;
    let thread = thread::Builder::new().name("connection".to_owned()).stack_size(STACK_BYTES);
    thread.spawn(move || connection::serve(stream, seat.server())).map(drop)
}

/// A place among the connections, given up when dropped.
struct Seat(Arc<Shared>);

impl Seat {
    fn take(shared: &Arc<Shared>) -> Option<Seat> {
        let others = shared.connections.fetch_add(1, Ordering::Relaxed);
        let seat = Seat(Arc::clone(shared));
        (others < shared.limits.max_connections().saturating_add(SPARE_CONNECTIONS)).then_some(seat)
    }

    fn server(&self) -> &Shared {
        &self.0
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Ordering::Relaxed);
    }
}

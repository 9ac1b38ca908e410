//! Accepts connections, and tidies up after clients that have gone.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::login::ServerSecurity;
use super::sessions::Sessions;
use super::{handler, receipt};
use crate::Store;

const CONNECTIONS_MAX: usize = 10_000;
const ACCEPT_RETRY_PAUSE: Duration = Duration::from_millis(50);
const SWEEP_PERIOD: Duration = Duration::from_secs(5);

/// A receipt is kept at least this long after its last use, and at most twice as long.
const RECEIPT_LIFE: Duration = Duration::from_secs(30 * 60);

/// Serves a store to [`RemoteStore`](crate::RemoteStore)s. Dropping it closes every connection.
pub struct StoreServer {
    shared: Arc<Shared>,
    address: SocketAddr,
    acceptor: Option<JoinHandle<()>>,
    /// The janitor stops when this is dropped.
    _janitor: Sender<()>,
}

struct Shared {
    store: Arc<dyn Store>,
    sessions: Sessions,
    security: ServerSecurity,
    /// `None` once the server has stopped.
    connections: Mutex<Option<HashMap<SocketAddr, TcpStream>>>,
}

impl StoreServer {
    /// Without a secret, whoever can connect can read and write everything.
    pub fn start(
        listener: TcpListener,
        store: Arc<dyn Store>,
        security: ServerSecurity,
    ) -> io::Result<StoreServer> {
        let address = listener.local_addr()?;
        let connections = Mutex::new(Some(HashMap::new()));
        let shared =
            Arc::new(Shared { store, sessions: Sessions::default(), security, connections });
        let (janitor, stop) = mpsc::channel();
        spawn("store-janitor", &shared, move |shared| shared.tidy(&stop))?;
        let acceptor = spawn("store-accept", &shared, move |shared| shared.accept(&listener))?;
        Ok(StoreServer { shared, address, acceptor: Some(acceptor), _janitor: janitor })
    }
}

impl Drop for StoreServer {
    fn drop(&mut self) {
        for stream in self.shared.connections.lock().take().iter().flat_map(HashMap::values) {
            // It fails only if the connection has ended already.
            _ = stream.shutdown(Shutdown::Both);
        }
        // A connection wakes the acceptor, which then finds the server stopped.
        if TcpStream::connect(self.address).is_ok() {
            self.acceptor.take().map(JoinHandle::join);
        }
    }
}

impl Shared {
    fn accept(self: &Arc<Self>, listener: &TcpListener) {
        while self.connections.lock().is_some() {
            if let Err(error) =
                listener.accept().and_then(|(stream, peer)| self.admit(stream, peer))
            {
                tracing::warn!("cannot accept a connection to the store: {error}");
                thread::sleep(ACCEPT_RETRY_PAUSE);
            }
        }
    }

    fn admit(self: &Arc<Self>, stream: TcpStream, peer: SocketAddr) -> io::Result<()> {
        let mut connections = self.connections.lock();
        let Some(connections) = connections.as_mut() else { return Ok(()) };
        if connections.len() >= CONNECTIONS_MAX {
            return Err(io::Error::other(format!("there are {CONNECTIONS_MAX} already")));
        }
        let handle = stream.try_clone()?;
        spawn("store-client", self, move |shared| shared.serve(stream, peer))?;
        connections.insert(peer, handle);
        Ok(())
    }

    fn serve(&self, stream: TcpStream, peer: SocketAddr) {
        if let Err(error) = handler::serve(stream, &*self.store, &self.sessions, &self.security)
            && matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::Unsupported)
        {
            tracing::warn!(%peer, "refused a connection to the store: {error}");
        }
        if let Some(connections) = self.connections.lock().as_mut() {
            connections.remove(&peer);
        }
    }

    fn tidy(&self, stop: &Receiver<()>) {
        let now = || self.store.snapshot().map_or(0, |snapshot| snapshot.timestamp());
        let (mut cutoff, mut cutoff_taken) = (now(), Instant::now());
        while stop.recv_timeout(SWEEP_PERIOD) == Err(RecvTimeoutError::Timeout) {
            self.sessions.sweep(Instant::now());
            if cutoff_taken.elapsed() >= RECEIPT_LIFE {
                if let Err(error) = receipt::prune(&*self.store, cutoff) {
                    tracing::warn!("cannot prune commit receipts: {error}");
                }
                (cutoff, cutoff_taken) = (now(), Instant::now());
            }
        }
    }
}

fn spawn(
    name: &str,
    shared: &Arc<Shared>,
    work: impl FnOnce(&Arc<Shared>) + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let shared = shared.clone();
    thread::Builder::new().name(name.into()).spawn(move || work(&shared))
}

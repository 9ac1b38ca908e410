//! The client's connections, and its patience with a store that is not there.

use std::borrow::Cow;
use std::io::{self, ErrorKind};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::channel::{Channel, FRAME_MAX_BYTES};
use super::handler::WATCH_MAX;
use super::login::NodeSecurity;
use super::protocol::{Call, Reply, Request, SnapshotId};
use super::sessions::SILENCE_MAX;
use crate::{Error, Result};

const IDLE_CONNECTIONS_MAX: usize = 256;
const RETRY_PAUSE_MIN: Duration = Duration::from_millis(2);
const RETRY_PAUSE_MAX: Duration = Duration::from_millis(200);

/// Releases that no call has carried for this long are sent on their own.
const COURIER_PERIOD: Duration = Duration::from_millis(100);

/// A large commit is given this much longer for each of its writes.
const TIME_PER_WRITE: Duration = Duration::from_micros(100);

pub(super) struct Pool {
    address: String,
    patience: Duration,
    security: NodeSecurity,
    session: u128,
    state: Mutex<State>,
}

struct State {
    idle: Vec<Connection>,
    released: Vec<SnapshotId>,
    next_snapshot: SnapshotId,
    open_snapshots: usize,
    last_call: Instant,
}

pub(super) struct Connection {
    channel: Channel,
    pub(super) receipt: Option<u128>,
}

/// The outer error is the connection's, which is then of no more use. The inner is the store's.
pub(super) type Attempt<T> = io::Result<Result<T>>;

impl Pool {
    pub(super) fn start(
        address: String,
        patience: Duration,
        security: NodeSecurity,
    ) -> io::Result<Arc<Pool>> {
        let state = Mutex::new(State {
            idle: Vec::new(),
            released: Vec::new(),
            next_snapshot: 0,
            open_snapshots: 0,
            last_call: Instant::now(),
        });
        let pool = Arc::new(Pool { address, patience, security, session: rand::random(), state });
        let weak = Arc::downgrade(&pool);
        thread::Builder::new().name("store-courier".into()).spawn(move || run_courier(&weak))?;
        Ok(pool)
    }

    /// Makes a call that is safe to repeat.
    pub(super) fn call(&self, call: &Call<'_>) -> Result<Reply> {
        self.persist(|mut connection| {
            let reply = self.exchange(&mut connection, call.clone())?;
            self.put_back(connection);
            Ok(reply)
        })
    }

    /// Gives `attempt` one connection after another, until one holds or patience runs out.
    pub(super) fn persist<T>(
        &self,
        mut attempt: impl FnMut(Connection) -> Attempt<T>,
    ) -> Result<T> {
        let started = Instant::now();
        let mut pause = RETRY_PAUSE_MIN;
        loop {
            let idle = self.state.lock().idle.pop();
            let is_new = idle.is_none();
            let error = match idle.map_or_else(|| self.connect(), Ok).and_then(&mut attempt) {
                Ok(result) => return result,
                Err(error) => error,
            };
            let problem = self.describe(&error);
            match error.kind() {
                ErrorKind::Unsupported => {
                    return Err(Error::Unusable(format!("cannot use {problem}")));
                }
                ErrorKind::FileTooLarge => return Err(Error::TooLarge(error.to_string())),
                _ if started.elapsed() >= self.patience => return Err(Error::Unavailable(problem)),
                // An idle connection may simply date from before a restart.
                _ if !is_new => {}
                _ => {
                    thread::sleep(pause);
                    pause = (pause * 2).min(RETRY_PAUSE_MAX);
                }
            }
        }
    }

    pub(super) fn exchange(&self, connection: &mut Connection, call: Call<'_>) -> Attempt<Reply> {
        connection.channel.set_timeout(Some(self.patience + extra_time(&call)))?;
        let released = {
            let mut state = self.state.lock();
            state.last_call = Instant::now();
            std::mem::take(&mut state.released)
        };
        let request = Request { released: Cow::Borrowed(&released), call };
        let channel = &mut connection.channel;
        let reply = channel.send(&request).and_then(|()| channel.receive(FRAME_MAX_BYTES));
        if reply.is_err() {
            self.state.lock().released.extend(released);
        }
        reply
    }

    /// Ends the reservation of `connection`. If that cannot be said, closing it does the same.
    pub(super) fn unreserve(&self, mut connection: Connection) {
        let request = Request { released: Cow::Borrowed(&[]), call: Call::Unreserve };
        if connection.channel.send(&request).is_ok() {
            self.put_back(connection);
        }
    }

    pub(super) fn put_back(&self, connection: Connection) {
        let mut state = self.state.lock();
        if state.idle.len() < IDLE_CONNECTIONS_MAX {
            state.idle.push(connection);
        }
    }

    /// Names a snapshot. It is to be released whether or not the server comes to hold it.
    pub(super) fn new_snapshot(&self) -> SnapshotId {
        let mut state = self.state.lock();
        state.open_snapshots += 1;
        state.next_snapshot += 1;
        state.next_snapshot
    }

    pub(super) fn release(&self, snapshot: SnapshotId) {
        let mut state = self.state.lock();
        state.open_snapshots -= 1;
        state.released.push(snapshot);
    }

    fn connect(&self) -> io::Result<Connection> {
        let mut stream = Err(ErrorKind::AddrNotAvailable.into());
        for address in self.address.to_socket_addrs()? {
            stream = stream.or_else(|_| TcpStream::connect_timeout(&address, self.patience));
        }
        let stream = stream?;
        // With nobody listening, a socket that draws the store's own port connects to itself.
        if stream.local_addr()? == stream.peer_addr()? {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        let mut channel = Channel::new(stream, self.patience)?;
        self.security.log_in(&mut channel, &self.address, self.session)?;
        Ok(Connection { channel, receipt: None })
    }

    fn describe(&self, error: &io::Error) -> String {
        let address = &self.address;
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => format!("{address}: it does not answer"),
            ErrorKind::UnexpectedEof => format!("{address}: it closed the connection"),
            _ => format!("{address}: {error}"),
        }
    }

    fn is_ping_due(&self) -> bool {
        let state = self.state.lock();
        let silence = state.last_call.elapsed();
        (!state.released.is_empty() && silence >= COURIER_PERIOD)
            || (state.open_snapshots > 0 && silence >= SILENCE_MAX / 4)
    }
}

/// How much longer than usual the reply to `call` may take.
fn extra_time(call: &Call<'_>) -> Duration {
    match call {
        Call::Watch { .. } => WATCH_MAX,
        Call::Commit(commit) => {
            // Whole seconds, so that the socket's timeout seldom needs to be set.
            let writes = u32::try_from(commit.writes.len()).unwrap_or(u32::MAX);
            Duration::from_secs((TIME_PER_WRITE * writes).as_secs())
        }
        _ => Duration::ZERO,
    }
}

/// Speaks for a client that is making no calls, until the pool is dropped.
fn run_courier(pool: &Weak<Pool>) {
    loop {
        thread::sleep(COURIER_PERIOD);
        let Some(pool) = pool.upgrade() else { return };
        if pool.is_ping_due()
            && let Err(error) = pool.call(&Call::Ping)
        {
            tracing::debug!("cannot ping the store: {error}");
        }
    }
}

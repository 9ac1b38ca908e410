//! A client's byte stream, cut into frames. Encryption would go here.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use lockstep_values::{Error, Result, SqlState};
use socket2::{SockRef, TcpKeepalive};

const READ_BUFFER_BYTES: usize = 16 << 10;
const LENGTH_BYTES: usize = 4;
/// How long a silent peer goes unprobed. A vanished client's session ends soon after.
const KEEPALIVE_IDLE: Duration = Duration::from_secs(60);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(10);
/// How often a write to a client that does not read looks whether the session has been ended.
const WRITE_PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Socket {
    reader: BufReader<Stream>,
    hangup: Hangup,
    write_timeout: Option<Duration>,
}

/// Lets another thread wake a connection that is waiting for its client.
#[derive(Clone)]
pub(super) struct Hangup(Arc<Endpoint>);

struct Endpoint {
    stream: TcpStream,
    hung_up: AtomicBool,
}

/// Reads that fail with `TimedOut` once a deadline has passed.
struct Stream {
    endpoint: Arc<Endpoint>,
    deadline: Option<Instant>,
}

impl Socket {
    pub(super) fn new(stream: TcpStream, write_timeout: Option<Duration>) -> io::Result<Socket> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(WRITE_PATIENCE))?;
        let keepalive = TcpKeepalive::new().with_time(KEEPALIVE_IDLE);
        SockRef::from(&stream).set_tcp_keepalive(&keepalive.with_interval(KEEPALIVE_INTERVAL))?;
        let endpoint = Arc::new(Endpoint { stream, hung_up: AtomicBool::new(false) });
        let stream = Stream { endpoint: Arc::clone(&endpoint), deadline: None };
        let reader = BufReader::with_capacity(READ_BUFFER_BYTES, stream);
        Ok(Socket { reader, hangup: Hangup(endpoint), write_timeout })
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        self.hangup.0.stream.peer_addr().ok()
    }

    pub(super) fn hangup(&self) -> Hangup {
        self.hangup.clone()
    }

    /// Limits the time that all reads from now on may take together.
    pub(super) fn set_patience(&mut self, patience: Option<Duration>) -> Result<()> {
        let stream = self.reader.get_mut();
        if patience.is_none() && stream.deadline.is_some() {
            stream.endpoint.stream.set_read_timeout(None).map_err(lost)?;
        }
        stream.deadline = patience.map(|patience| Instant::now() + patience);
        Ok(())
    }

    pub(super) fn is_out_of_patience(&self) -> bool {
        self.reader.get_ref().deadline.is_some_and(|deadline| deadline <= Instant::now())
    }

    /// The type of the next message, if it has already arrived.
    pub(super) fn buffered_type(&self) -> Option<u8> {
        self.reader.buffer().first().copied()
    }

    /// Waits for the next message, and returns its type.
    pub(super) fn read_type(&mut self) -> Result<u8> {
        let mut kind = [0];
        self.reader.read_exact(&mut kind).map_err(lost)?;
        Ok(kind[0])
    }

    /// Reads a length and what it counts. `body` grows only as the bytes arrive.
    pub(super) fn read_body(&mut self, body: &mut Vec<u8>, max_bytes: usize) -> Result<()> {
        let mut length = [0; LENGTH_BYTES];
        self.reader.read_exact(&mut length).map_err(lost)?;
        let length = usize::try_from(i32::from_be_bytes(length)).ok();
        let Some(length) = length.and_then(|length| length.checked_sub(LENGTH_BYTES)) else {
            return Err(Error::new(SqlState::PROTOCOL_VIOLATION, "invalid message length"));
        };
        if length > max_bytes {
            let message = format!("message of {length} bytes exceeds the limit of {max_bytes}");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        body.clear();
        while body.len() < length {
            let arrived = self.reader.fill_buf().map_err(lost)?;
            if arrived.is_empty() {
                return Err(lost(ErrorKind::UnexpectedEof.into()));
            }
            let taken = arrived.len().min(length - body.len());
            body.extend_from_slice(&arrived[..taken]);
            self.reader.consume(taken);
        }
        Ok(())
    }

    /// Waits for a slow client, unless it stops reading altogether or its session is ended.
    pub(super) fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        let Endpoint { stream, hung_up } = &*self.hangup.0;
        let mut stalled_since = None;
        let is_patient = |since: &mut Instant| {
            !hung_up.load(Ordering::Relaxed)
                && self.write_timeout.is_none_or(|timeout| since.elapsed() < timeout)
        };
        while !bytes.is_empty() {
            match (&*stream).write(bytes) {
                Ok(0) => return Err(lost(ErrorKind::WriteZero.into())),
                Ok(written) => (bytes, stalled_since) = (&bytes[written..], None),
                Err(error)
                    if is_transient(&error)
                        && is_patient(stalled_since.get_or_insert_with(Instant::now)) => {}
                Err(error) => return Err(lost(error)),
            }
        }
        Ok(())
    }
}

impl Hangup {
    /// Ends the input. The connection can still say why.
    pub(super) fn hang_up(&self) {
        self.0.hung_up.store(true, Ordering::Relaxed);
        // This fails only if the client has left already.
        self.0.stream.shutdown(Shutdown::Read).ok();
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(deadline) = self.deadline {
                let left = deadline.saturating_duration_since(Instant::now());
                if left.is_zero() {
                    return Err(ErrorKind::TimedOut.into());
                }
                self.endpoint.stream.set_read_timeout(Some(left))?;
            }
            match (&self.endpoint.stream).read(buffer) {
                Err(error) if is_transient(&error) => {}
                result => return result,
            }
        }
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn lost(cause: io::Error) -> Error {
    Error::new(SqlState::CONNECTION_FAILURE, format!("connection to client lost: {cause}"))
}

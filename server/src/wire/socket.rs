//! A client's byte stream, in the clear or under TLS, cut into frames.

use std::io::{self, BufRead, BufReader, ErrorKind, IoSlice, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use lockstep_values::{Error, Result, SqlState};
use rustls::{ServerConfig, ServerConnection};
use socket2::{SockRef, TcpKeepalive};

const READ_BUFFER_BYTES: usize = 16 << 10;
const LENGTH_BYTES: usize = 4;
/// How long a silent peer goes unprobed. A vanished client's session ends soon after.
const KEEPALIVE_IDLE: Duration = Duration::from_secs(60);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(10);
/// How often a write to a client that does not read looks whether the session has been ended.
const WRITE_PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Socket {
    reader: BufReader<Transport>,
    hangup: Hangup,
}

struct Transport {
    stream: Stream,
    tls: Option<Box<ServerConnection>>,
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
    write_timeout: Option<Duration>,
}

impl Socket {
    pub(super) fn new(stream: TcpStream, write_timeout: Option<Duration>) -> io::Result<Socket> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(WRITE_PATIENCE))?;
        let keepalive = TcpKeepalive::new().with_time(KEEPALIVE_IDLE);
        SockRef::from(&stream).set_tcp_keepalive(&keepalive.with_interval(KEEPALIVE_INTERVAL))?;
        let endpoint = Arc::new(Endpoint { stream, hung_up: AtomicBool::new(false) });
        let stream = Stream { endpoint: Arc::clone(&endpoint), deadline: None, write_timeout };
        let reader = BufReader::with_capacity(READ_BUFFER_BYTES, Transport { stream, tls: None });
        Ok(Socket { reader, hangup: Hangup(endpoint) })
    }

    /// Shakes hands. Bytes that came in the clear must not pass for protected ones.
    pub(super) fn start_tls(&mut self, config: &Arc<ServerConfig>) -> Result<()> {
        if !self.reader.buffer().is_empty() {
            return Err(lost(io::Error::other("it sent data before TLS began")));
        }
        let mut tls = ServerConnection::new(Arc::clone(config)).map_err(Error::internal)?;
        while tls.is_handshaking() {
            tls.complete_io(&mut self.reader.get_mut().stream).map_err(lost)?;
        }
        self.reader.get_mut().tls = Some(Box::new(tls));
        Ok(())
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.reader.get_ref().tls.is_some()
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        self.hangup.0.stream.peer_addr().ok()
    }

    pub(super) fn hangup(&self) -> Hangup {
        self.hangup.clone()
    }

    /// Limits the time that all reads from now on may take together.
    pub(super) fn set_patience(&mut self, patience: Option<Duration>) -> Result<()> {
        let stream = &mut self.reader.get_mut().stream;
        if patience.is_none() && stream.deadline.is_some() {
            stream.endpoint.stream.set_read_timeout(None).map_err(lost)?;
        }
        stream.deadline = patience.map(|patience| Instant::now() + patience);
        Ok(())
    }

    pub(super) fn is_out_of_patience(&self) -> bool {
        self.reader.get_ref().stream.deadline.is_some_and(|deadline| deadline <= Instant::now())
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
    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let Transport { stream, tls } = self.reader.get_mut();
        let Some(tls) = tls else { return stream.write_all(bytes).map_err(lost) };
        let mut rest = bytes;
        while !rest.is_empty() {
            let taken = tls.writer().write(rest).map_err(lost)?;
            if taken == 0 && !tls.wants_write() {
                return Err(lost(ErrorKind::WriteZero.into()));
            }
            rest = &rest[taken..];
            while tls.wants_write() {
                tls.write_tls(stream).map_err(lost)?;
            }
        }
        Ok(())
    }
}

impl Read for Transport {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.tls.as_deref_mut() {
            Some(tls) => rustls::Stream::new(tls, &mut self.stream).read(buffer),
            None => self.stream.read(buffer),
        }
    }
}

impl Drop for Transport {
    fn drop(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            // A courtesy, which is not worth waiting for.
            tls.write_tls(&mut &self.stream.endpoint.stream).ok();
        }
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

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, pieces: &[IoSlice<'_>]) -> io::Result<usize> {
        let Endpoint { stream, hung_up } = &*self.endpoint;
        let mut stalled_since = None;
        let is_patient = |since: &mut Instant| {
            !hung_up.load(Ordering::Relaxed)
                && self.write_timeout.is_none_or(|timeout| since.elapsed() < timeout)
        };
        loop {
            let written = match pieces {
                [only] => (&*stream).write(only),
                _ => (&*stream).write_vectored(pieces),
            };
            match written {
                Err(error) if !is_transient(&error) => return Err(error),
                Err(_) if is_patient(stalled_since.get_or_insert_with(Instant::now)) => {}
                Err(_) => return Err(ErrorKind::TimedOut.into()),
                written => return written,
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn lost(cause: io::Error) -> Error {
    Error::new(SqlState::CONNECTION_FAILURE, format!("connection to client lost: {cause}"))
}

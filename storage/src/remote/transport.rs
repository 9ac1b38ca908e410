//! The bytes of one connection, in the clear or under TLS.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use rustls::{Connection, Stream};
use socket2::{SockRef, TcpKeepalive};

/// How long a connection may be silent before the system asks whether the other host lives.
const KEEPALIVE: Duration = Duration::from_secs(15);

const BINDING_LABEL: &[u8] = b"EXPORTER-lockstep-store-login";

pub(super) struct Transport {
    socket: Socket,
    tls: Option<Box<Connection>>,
}

struct Socket {
    stream: TcpStream,
    timeout: Option<Duration>,
    deadline: Option<Instant>,
}

impl Transport {
    /// All reads must be over within `patience`, until a timeout is set instead.
    pub(super) fn new(stream: TcpStream, patience: Duration) -> io::Result<Transport> {
        stream.set_nodelay(true)?;
        SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
        let socket = Socket { stream, timeout: None, deadline: Some(Instant::now() + patience) };
        Ok(Transport { socket, tls: None })
    }

    /// Bounds each read and write.
    pub(super) fn set_timeout(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        self.socket.deadline = None;
        self.socket.set_timeout(timeout)
    }

    /// Shakes hands, and gives bytes that only the two ends of this TLS session know.
    pub(super) fn start_tls(&mut self, mut tls: Connection) -> io::Result<[u8; 32]> {
        while tls.is_handshaking() {
            tls.complete_io(&mut self.socket)?;
        }
        let binding = tls.export_keying_material([0; 32], BINDING_LABEL, None);
        self.tls = Some(Box::new(tls));
        binding.map_err(io::Error::other)
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        fn send(mut to: impl Write, bytes: &[u8]) -> io::Result<()> {
            to.write_all(bytes).and_then(|()| to.flush())
        }
        match self.tls.as_deref_mut() {
            None => send(&mut self.socket, bytes),
            Some(Connection::Client(tls)) => send(Stream::new(tls, &mut self.socket), bytes),
            Some(Connection::Server(tls)) => send(Stream::new(tls, &mut self.socket), bytes),
        }
    }
}

impl Read for Transport {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.tls.as_deref_mut() {
            None => self.socket.read(buffer),
            Some(Connection::Client(tls)) => Stream::new(tls, &mut self.socket).read(buffer),
            Some(Connection::Server(tls)) => Stream::new(tls, &mut self.socket).read(buffer),
        }
    }
}

impl Socket {
    fn set_timeout(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        if timeout != self.timeout {
            self.stream.set_read_timeout(timeout)?;
            self.stream.set_write_timeout(timeout)?;
            self.timeout = timeout;
        }
        Ok(())
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(deadline) = self.deadline {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(ErrorKind::TimedOut.into());
            }
            self.set_timeout(Some(left))?;
        }
        self.stream.read(buffer)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn write_vectored(&mut self, pieces: &[io::IoSlice<'_>]) -> io::Result<usize> {
        self.stream.write_vectored(pieces)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn the_deadline_holds_however_many_bytes_keep_coming() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        client.write_all(b"ab").unwrap();
        let mut server = Transport::new(listener.accept().unwrap().0, KEEPALIVE).unwrap();
        assert_eq!(server.read(&mut [0]).unwrap(), 1);

        server.socket.deadline = Some(Instant::now());
        assert_eq!(server.read(&mut [0]).unwrap_err().kind(), ErrorKind::TimedOut);
    }
}

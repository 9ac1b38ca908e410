//! One connection: a greeting, then frames of a length and a postcard message.

use std::io::{self, BufReader, ErrorKind, Read};
use std::net::TcpStream;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::protocol::VERSION;
use super::transport::Transport;

const MAGIC: [u8; 8] = *b"LOCKSTEP";
const LENGTH_BYTES: usize = 4;

/// Bounds one commit.
pub(super) const FRAME_MAX_BYTES: usize = 1 << 30;

/// A buffer that grew past this is freed after its frame.
const BUFFER_KEPT_BYTES: usize = 1 << 20;

pub(super) struct Channel {
    stream: BufReader<Transport>,
    buffer: Vec<u8>,
}

impl Channel {
    /// All reads must be over within `patience`, until a timeout is set instead.
    pub(super) fn new(stream: TcpStream, patience: Duration) -> io::Result<Channel> {
        Ok(Channel {
            stream: BufReader::new(Transport::new(stream, patience)?),
            buffer: Vec::new(),
        })
    }

    /// Bounds each read and write.
    pub(super) fn set_timeout(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        self.stream.get_mut().set_timeout(timeout)
    }

    /// See [`Transport::start_tls`]. Bytes that came in the clear must not pass for protected ones.
    pub(super) fn start_tls(&mut self, tls: rustls::Connection) -> io::Result<[u8; 32]> {
        if !self.stream.buffer().is_empty() {
            return Err(io::Error::new(ErrorKind::InvalidData, "it sent data before TLS began"));
        }
        self.stream.get_mut().start_tls(tls)
    }

    /// Exchanges greetings, whose form is the same in every version.
    ///
    /// Fails with `Unsupported` if the other end cannot be talked to, however often we try.
    pub(super) fn greet(&mut self) -> io::Result<()> {
        self.stream.get_mut().send(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        if self.read_array()? != MAGIC {
            return Err(io::Error::new(ErrorKind::Unsupported, "it is not a Lockstep store"));
        }
        match u32::from_le_bytes(self.read_array()?) {
            VERSION => Ok(()),
            other => Err(io::Error::new(
                ErrorKind::Unsupported,
                format!("it speaks version {other} of the store protocol, and we speak {VERSION}"),
            )),
        }
    }

    /// Fails with `FileTooLarge`, having sent nothing, if the message does not fit a frame.
    pub(super) fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut frame = std::mem::take(&mut self.buffer);
        frame.resize(LENGTH_BYTES, 0);
        self.buffer = postcard::to_extend(message, frame).map_err(io::Error::other)?;
        let length = self.buffer.len() - LENGTH_BYTES;
        let sent = check_length(length, FRAME_MAX_BYTES, ErrorKind::FileTooLarge).and_then(|()| {
            self.buffer[..LENGTH_BYTES].copy_from_slice(&(length as u32).to_le_bytes());
            self.stream.get_mut().send(&self.buffer)
        });
        self.recycle_buffer();
        sent
    }

    /// Memory grows with the bytes that arrive, not with the length that is claimed.
    pub(super) fn receive<T: DeserializeOwned>(&mut self, max_bytes: usize) -> io::Result<T> {
        let length = u32::from_le_bytes(self.read_array()?) as usize;
        check_length(length, max_bytes, ErrorKind::InvalidData)?;
        self.buffer.reserve(length.min(BUFFER_KEPT_BYTES));
        if self.stream.by_ref().take(length as u64).read_to_end(&mut self.buffer)? < length {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let message = postcard::from_bytes(&self.buffer);
        self.recycle_buffer();
        message.map_err(|error| io::Error::new(ErrorKind::InvalidData, error))
    }

    fn read_array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.stream.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    fn recycle_buffer(&mut self) {
        self.buffer.clear();
        self.buffer.shrink_to(BUFFER_KEPT_BYTES);
    }
}

fn check_length(length: usize, max_bytes: usize, kind: ErrorKind) -> io::Result<()> {
    if length > max_bytes {
        let problem = format!("{length} bytes are past the store protocol's limit of {max_bytes}");
        return Err(io::Error::new(kind, problem));
    }
    Ok(())
}

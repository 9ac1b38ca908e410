//! The server's side of the conversation: what is written to the client, and the data of COPY.

use std::io::Write as _;

use bytes::BytesMut;
use lockstep_planner::session::{
    Client, Description, Encoding, Format, Row, Session, Severity, Tag,
};
use lockstep_values::{Error, Result, SqlState};
use pgwire::messages::copy::{CopyInResponse, CopyOutResponse};

use super::frontend::{self, Message, violation};
use super::socket::Socket;

/// A longer reply is sent in pieces of about this size.
const PIECE_BYTES: usize = 64 << 10;

/// Messages that have no content.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Signal {
    ParseComplete = b'1',
    BindComplete = b'2',
    CloseComplete = b'3',
    NoData = b'n',
    PortalSuspended = b's',
    EmptyQuery = b'I',
    CopyDone = b'c',
}

pub(super) struct Backend {
    pub socket: Socket,
    max_message_bytes: usize,
    encoding: Encoding,
    unsent: Vec<u8>,
    /// Why no more can be exchanged, once the stream has ended or lost its framing.
    broken: Option<Error>,
}

impl Backend {
    pub(super) fn new(socket: Socket, max_message_bytes: usize) -> Backend {
        let encoding = Encoding::default();
        Backend { socket, max_message_bytes, encoding, unsent: Vec::new(), broken: None }
    }

    /// Reads the next message into `body`, and returns its type. Every failure is final.
    pub(super) fn receive(&mut self, body: &mut Vec<u8>) -> Result<u8> {
        self.check_unbroken()?;
        release_excess(body);
        let received = self.socket.read_type().and_then(|kind| {
            frontend::check_type(kind)?;
            self.socket.read_body(body, self.max_message_bytes)?;
            Ok(kind)
        });
        received.inspect_err(|error| self.broken = Some(error.clone()))
    }

    pub(super) fn check_unbroken(&self) -> Result<()> {
        self.broken.clone().map_or(Ok(()), Err)
    }

    pub(super) fn send(&mut self, message: &impl pgwire::messages::Message) -> Result<()> {
        let mut bytes = BytesMut::new();
        message.encode(&mut bytes).map_err(|error| {
            Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("cannot send message: {error}"))
        })?;
        self.unsent.extend_from_slice(&bytes);
        Ok(())
    }

    pub(super) fn signal(&mut self, signal: Signal) {
        self.unsent.extend_from_slice(&[signal as u8, 0, 0, 0, 4]);
    }

    pub(super) fn ready(&mut self, status: u8) -> Result<()> {
        self.unsent.extend_from_slice(&[b'Z', 0, 0, 0, 5, status]);
        self.flush()
    }

    /// Sends ParameterStatus for what has changed.
    pub(super) fn report_settings(&mut self, session: &mut Session) {
        self.encoding = session.encoding();
        for (name, value) in session.take_changed_settings() {
            self.frame(b'S', |backend| {
                backend.string(name);
                backend.string(&value);
            });
        }
    }

    pub(super) fn parameter_types(&mut self, oids: &[u32]) {
        self.frame(b't', |backend| {
            backend.unsent.extend((oids.len() as u16).to_be_bytes());
            backend.unsent.extend(oids.iter().flat_map(|oid| oid.to_be_bytes()));
        });
    }

    /// Sends what has gathered if it is much, so that a long reply takes little memory.
    pub(super) fn flush_if_full(&mut self) -> Result<()> {
        if self.unsent.len() >= PIECE_BYTES { self.flush() } else { Ok(()) }
    }

    fn frame(&mut self, kind: u8, content: impl FnOnce(&mut Backend)) {
        self.unsent.extend_from_slice(&[kind, 0, 0, 0, 0]);
        let start = self.unsent.len() - 4;
        content(self);
        let length = (self.unsent.len() - start) as u32;
        self.unsent[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }

    /// Frames content of any size, and leaves no part of it behind if it cannot be made.
    fn frame_fallibly(
        &mut self,
        kind: u8,
        content: impl FnOnce(&mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let draft = Draft { start: self.unsent.len(), buffer: &mut self.unsent };
        draft.buffer.extend_from_slice(&[kind, 0, 0, 0, 0]);
        content(draft.buffer)?;
        draft.keep()?;
        self.flush_if_full()
    }

    fn string(&mut self, text: &str) {
        let bytes = self.encoding.encode_lossy(text);
        self.unsent.extend(bytes.iter().filter(|byte| **byte != 0));
        self.unsent.push(0);
    }
}

impl Client for Backend {
    fn set_encoding(&mut self, encoding: Encoding) {
        self.encoding = encoding;
    }

    fn describe(&mut self, description: &Description<'_>) {
        self.frame(b'T', |backend| {
            backend.unsent.extend((description.columns().len() as u16).to_be_bytes());
            for column in description.columns() {
                backend.string(column.name);
                let out = &mut backend.unsent;
                out.extend(column.table_oid.to_be_bytes());
                out.extend(column.attribute_number.to_be_bytes());
                out.extend(column.type_oid.to_be_bytes());
                out.extend(column.type_length.to_be_bytes());
                out.extend(column.typmod.to_be_bytes());
                out.extend((column.format as i16).to_be_bytes());
            }
        });
    }

    fn row(&mut self, row: &Row<'_>) -> Result<()> {
        self.frame_fallibly(b'D', |out| row.encode(out))
    }

    fn complete(&mut self, tag: &Tag) {
        self.frame(b'C', |backend| {
            // Writing to a vector cannot fail.
            write!(backend.unsent, "{tag}\0").ok();
        });
    }

    fn report(&mut self, severity: Severity, error: &Error) {
        let kind = if severity >= Severity::Error { b'E' } else { b'N' };
        let state = error.state();
        let position = error.position().map(|position| position.to_string());
        let fields = [
            (b'S', Some(severity.name())),
            (b'V', Some(severity.name())),
            (b'C', Some(state.code())),
            (b'M', Some(error.message())),
            (b'D', error.detail()),
            (b'H', error.hint()),
            (b'P', position.as_deref()),
            (b'W', error.context()),
            (b's', error.schema()),
            (b't', error.table()),
            (b'c', error.column()),
            (b'n', error.constraint()),
            (b'R', lockstep_planner::session::routine(error)),
        ];
        self.frame(kind, |backend| {
            for (code, text) in fields {
                if let Some(text) = text {
                    backend.unsent.push(code);
                    backend.string(text);
                }
            }
            backend.unsent.push(0);
        });
    }

    fn flush(&mut self) -> Result<()> {
        let written = self.socket.write(&self.unsent);
        self.unsent.clear();
        release_excess(&mut self.unsent);
        written.inspect_err(|error| self.broken = Some(error.clone()))
    }

    fn start_copy_in(&mut self, format: Format, columns: usize) -> Result<()> {
        self.send(&CopyInResponse::new(
            format as i8,
            columns as i16,
            vec![format as i16; columns],
        ))?;
        self.flush()
    }

    fn receive_copy_data(&mut self, data: &mut Vec<u8>) -> Result<bool> {
        loop {
            let kind = self.receive(data)?;
            match Message::decode(kind, data)? {
                Message::CopyData => return Ok(true),
                Message::CopyDone => return Ok(false),
                Message::CopyFail(reason) => {
                    let reason = self.encoding.decode(reason)?;
                    let message = format!("COPY from stdin failed: {reason}");
                    return Err(Error::new(SqlState::QUERY_CANCELED, message));
                }
                // A driver sends these behind Execute without knowing that it started a COPY.
                Message::Flush | Message::Sync => {}
                _ => {
                    let message =
                        format!("unexpected message type 0x{kind:02X} during COPY from stdin");
                    return Err(self.broken.insert(violation(message)).clone());
                }
            }
        }
    }

    fn start_copy_out(&mut self, format: Format, columns: usize) -> Result<()> {
        self.send(&CopyOutResponse::new(format as i8, columns as i16, vec![format as i16; columns]))
    }

    fn send_copy_data(&mut self, data: &[u8]) -> Result<()> {
        self.frame_fallibly(b'd', |out| {
            out.extend_from_slice(data);
            Ok(())
        })
    }

    fn end_copy_out(&mut self) {
        self.signal(Signal::CopyDone);
    }
}

/// A message at the end of a buffer, which an error or a panic takes back.
struct Draft<'a> {
    buffer: &'a mut Vec<u8>,
    start: usize,
}

impl Draft<'_> {
    fn keep(mut self) -> Result<()> {
        let length = i32::try_from(self.buffer.len() - self.start - 1).map_err(|_| {
            Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "row is too large to send")
        })?;
        self.buffer[self.start + 1..self.start + 5].copy_from_slice(&length.to_be_bytes());
        self.start = self.buffer.len();
        Ok(())
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        self.buffer.truncate(self.start);
    }
}

/// Keeps one large message from costing its memory for the rest of the connection.
fn release_excess(buffer: &mut Vec<u8>) {
    if buffer.capacity() > 16 * PIECE_BYTES {
        *buffer = Vec::new();
    }
}

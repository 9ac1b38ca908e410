//! Messages from the client, borrowed from the frame that they arrived in.
//!
//! Strings are still in the client's encoding.

use lockstep_planner::session::Format;
use lockstep_values::{Error, Result, SqlState};

pub(super) const QUERY: u8 = b'Q';
pub(super) const FUNCTION_CALL: u8 = b'F';
pub(super) const SYNC: u8 = b'S';
pub(super) const TERMINATE: u8 = b'X';

pub(super) enum Message<'a> {
    Query(&'a [u8]),
    Parse { name: &'a [u8], text: &'a [u8], type_oids: Vec<u32> },
    Bind(Bind<'a>),
    Describe(Target<'a>),
    Execute { portal: &'a [u8], max_rows: Option<u64> },
    Close(Target<'a>),
    Flush,
    Sync,
    FunctionCall,
    CopyData,
    CopyDone,
    CopyFail(&'a [u8]),
    Terminate,
}

pub(super) struct Bind<'a> {
    pub portal: &'a [u8],
    pub statement: &'a [u8],
    pub arguments: Vec<(Format, Option<&'a [u8]>)>,
    pub result_formats: Vec<Format>,
}

pub(super) enum Target<'a> {
    Statement(&'a [u8]),
    Portal(&'a [u8]),
}

/// Refuses a type that no message has: what follows it cannot be trusted to be a frame.
pub(super) fn check_type(kind: u8) -> Result<()> {
    if b"QPBDECHSFdcfX".contains(&kind) { Ok(()) } else { Err(invalid_type(kind)) }
}

impl<'a> Message<'a> {
    pub(super) fn decode(kind: u8, body: &'a [u8]) -> Result<Message<'a>> {
        let mut fields = Fields(body);
        let message = match kind {
            QUERY => Message::Query(fields.string()?),
            b'P' => Message::Parse {
                name: fields.string()?,
                text: fields.string()?,
                type_oids: fields.list(|fields, _| fields.array().map(u32::from_be_bytes))?,
            },
            b'B' => Message::Bind(fields.bind()?),
            b'D' => Message::Describe(fields.target("DESCRIBE")?),
            b'E' => Message::Execute {
                portal: fields.string()?,
                max_rows: u64::try_from(fields.int32()?).ok().filter(|rows| *rows > 0),
            },
            b'C' => Message::Close(fields.target("CLOSE")?),
            b'H' => Message::Flush,
            SYNC => Message::Sync,
            FUNCTION_CALL => return Ok(Message::FunctionCall),
            b'd' => return Ok(Message::CopyData),
            b'c' => Message::CopyDone,
            b'f' => Message::CopyFail(fields.string()?),
            TERMINATE => Message::Terminate,
            _ => return Err(invalid_type(kind)),
        };
        if fields.0.is_empty() { Ok(message) } else { Err(violation("invalid message format")) }
    }
}

/// The unread part of a message.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn bytes(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(truncated)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or_else(truncated)?;
        self.0 = rest;
        Ok(*array)
    }

    fn int32(&mut self) -> Result<i32> {
        self.array().map(i32::from_be_bytes)
    }

    fn string(&mut self) -> Result<&'a [u8]> {
        let string = std::ffi::CStr::from_bytes_until_nul(self.0)
            .map_err(|_| violation("invalid string in message"))?;
        self.bytes(string.count_bytes() + 1)?;
        Ok(string.to_bytes())
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self, usize) -> Result<T>) -> Result<Vec<T>> {
        let count = usize::from(u16::from_be_bytes(self.array()?));
        (0..count).map(|index| item(self, index)).collect()
    }

    fn formats(&mut self) -> Result<Vec<Format>> {
        self.list(|fields, _| match i16::from_be_bytes(fields.array()?) {
            0 => Ok(Format::Text),
            1 => Ok(Format::Binary),
            code => Err(Error::new(
                SqlState::INVALID_PARAMETER_VALUE,
                format!("unsupported format code: {code}"),
            )),
        })
    }

    fn argument(&mut self) -> Result<Option<&'a [u8]>> {
        match self.int32()? {
            -1 => Ok(None),
            length => self.bytes(usize::try_from(length).map_err(|_| truncated())?).map(Some),
        }
    }

    fn bind(&mut self) -> Result<Bind<'a>> {
        let (portal, statement) = (self.string()?, self.string()?);
        let formats = self.formats()?;
        let arguments =
            self.list(|fields, index| Ok((Format::at(&formats, index), fields.argument()?)))?;
        if formats.len() > 1 && formats.len() != arguments.len() {
            return Err(violation(format!(
                "bind message has {} parameter formats but {} parameters",
                formats.len(),
                arguments.len()
            )));
        }
        Ok(Bind { portal, statement, arguments, result_formats: self.formats()? })
    }

    fn target(&mut self, message: &str) -> Result<Target<'a>> {
        match self.array()? {
            [b'S'] => self.string().map(Target::Statement),
            [b'P'] => self.string().map(Target::Portal),
            [other] => Err(violation(format!("invalid {message} message subtype {other}"))),
        }
    }
}

pub(super) fn violation(message: impl Into<String>) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, message.into())
}

fn truncated() -> Error {
    violation("insufficient data left in message")
}

fn invalid_type(kind: u8) -> Error {
    violation(format!("invalid frontend message type {kind}"))
}

//! What a session sends to its client, and how values are spelled on the way in and out.

use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt;

use lockstep_values::{Env, Error, Result, SqlState, Type, Value, binary, text};

use super::Encoding;
use crate::plan::Field;

/// The other end of a session. What is sent may wait for [`flush`](Client::flush).
pub trait Client {
    /// Sets the encoding of names and messages from now on.
    fn set_encoding(&mut self, encoding: Encoding);
    fn describe(&mut self, description: &Description<'_>);
    fn row(&mut self, row: &Row<'_>) -> Result<()>;
    fn complete(&mut self, tag: &Tag);
    fn report(&mut self, severity: Severity, error: &Error);
    fn flush(&mut self) -> Result<()>;

    fn start_copy_in(&mut self, format: Format, columns: usize) -> Result<()>;
    /// Replaces `data` with the next piece, or returns false at the end.
    fn receive_copy_data(&mut self, data: &mut Vec<u8>) -> Result<bool>;
    fn start_copy_out(&mut self, format: Format, columns: usize) -> Result<()>;
    fn send_copy_data(&mut self, data: &[u8]) -> Result<()>;
    fn end_copy_out(&mut self);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Notice,
    Warning,
    Error,
    /// The session ends.
    Fatal,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Severity::Notice => "NOTICE",
            Severity::Warning => "WARNING",
            Severity::Error => "ERROR",
            Severity::Fatal => "FATAL",
        }
    }
}

/// How a value is spelled, with the protocol's code for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Text = 0,
    Binary = 1,
}

impl Format {
    /// Reads a list as the protocol means it: none is all text, and one stands for all.
    pub fn at(formats: &[Format], index: usize) -> Format {
        formats.get(index).or(formats.first()).copied().unwrap_or(Format::Text)
    }
}

/// What a statement did, such as `UPDATE 3`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    command: Cow<'static, str>,
    rows: Option<u64>,
}

impl Tag {
    pub(crate) fn new(command: impl Into<Cow<'static, str>>) -> Tag {
        Tag { command: command.into(), rows: None }
    }

    pub(crate) fn counting(command: &'static str, rows: u64) -> Tag {
        Tag { command: command.into(), rows: Some(rows) }
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.command)?;
        self.rows.map_or(Ok(()), |rows| write!(f, " {rows}"))
    }
}

/// The columns of a result, and the format of each.
#[derive(Clone, Copy)]
pub struct Description<'a> {
    pub(crate) fields: &'a [Field],
    pub(crate) formats: &'a [Format],
}

/// One column, in the protocol's terms.
pub struct Column<'a> {
    pub name: &'a str,
    pub table_oid: u32,
    pub attribute_number: i16,
    pub type_oid: u32,
    pub type_length: i16,
    pub typmod: i32,
    pub format: Format,
}

impl Description<'_> {
    pub fn columns(&self) -> impl ExactSizeIterator<Item = Column<'_>> {
        self.fields.iter().enumerate().map(|(index, field)| {
            let (table_oid, attribute_number) = field.origin.unwrap_or_default();
            Column {
                name: &field.name,
                table_oid,
                attribute_number,
                type_oid: field.ty.oid(),
                type_length: field.ty.length(),
                typmod: field.typmod,
                format: Format::at(self.formats, index),
            }
        })
    }
}

/// A row of a result, not yet spelled.
pub struct Row<'a> {
    pub(crate) values: &'a [Value],
    pub(crate) description: Description<'a>,
    pub(crate) codec: Codec<'a>,
}

impl Row<'_> {
    /// Appends the number of values and each with its length, as DataRow and binary COPY have them.
    pub fn encode(&self, out: &mut Vec<u8>) -> Result<()> {
        let Description { fields, formats } = self.description;
        out.extend((fields.len() as u16).to_be_bytes());
        for (index, (field, value)) in fields.iter().zip(self.values).enumerate() {
            let length_at = out.len();
            out.extend((-1_i32).to_be_bytes());
            if !value.is_null() {
                let start = out.len();
                self.codec.encode(&field.ty, value, Format::at(formats, index), out)?;
                let length = (out.len() - start) as u32;
                out[length_at..start].copy_from_slice(&length.to_be_bytes());
            }
        }
        Ok(())
    }
}

/// Converts between values and a client's bytes.
#[derive(Clone, Copy)]
pub(crate) struct Codec<'a> {
    pub env: &'a dyn Env,
    pub encoding: Encoding,
}

impl Codec<'_> {
    /// Appends a value that is not NULL.
    pub(crate) fn encode(
        &self,
        ty: &Type,
        value: &Value,
        format: Format,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        thread_local!(static SCRATCH: RefCell<String> = const { RefCell::new(String::new()) });
        const SCRATCH_BYTES: usize = 64 << 10;

        if let Some(string) = value.as_str().filter(|_| is_characters(ty)) {
            out.extend_from_slice(&self.encoding.encode(string)?);
            return Ok(());
        }
        match format {
            Format::Binary => binary::format(ty, value, self.env, out),
            Format::Text => SCRATCH.with_borrow_mut(|scratch| {
                scratch.clear();
                scratch.shrink_to(SCRATCH_BYTES);
                text::format(ty, value, self.env, scratch)?;
                out.extend_from_slice(&self.encoding.encode(scratch)?);
                Ok(())
            }),
        }
    }

    pub(crate) fn decode(&self, ty: &Type, bytes: &[u8], format: Format) -> Result<Value> {
        if format == Format::Text || is_characters(ty) {
            text::parse(ty, &self.encoding.decode(bytes)?, self.env)
        } else {
            binary::parse(ty, bytes, self.env)
        }
    }
}

/// Whether both formats are just the characters, in the client's encoding.
fn is_characters(ty: &Type) -> bool {
    matches!(ty, Type::Text | Type::Varchar | Type::Bpchar | Type::Name | Type::Json)
}

const RESULT_TYPE_CHANGED: &str = "cached plan must not change result type";

pub(super) fn result_type_changed() -> Error {
    Error::new(SqlState::FEATURE_NOT_SUPPORTED, RESULT_TYPE_CHANGED)
}

/// The routine that PostgreSQL names in this error, where drivers go by it to prepare again.
pub fn routine(error: &Error) -> Option<&'static str> {
    (error.message() == RESULT_TYPE_CHANGED).then_some("RevalidateCachedQuery")
}

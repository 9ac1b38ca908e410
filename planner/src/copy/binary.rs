//! The frame of the binary format. Its rows are laid out as the protocol's are.

use lockstep_values::Result;

use super::input::{Input, bad_format};

const SIGNATURE: &[u8] = b"PGCOPY\n\xFF\r\n\0";
/// The signature, no flags and no extension.
pub(super) const HEADER: &[u8] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";
pub(super) const TRAILER: &[u8] = b"\xFF\xFF";

pub(super) struct Tuples<'a>(Input<'a>);

impl<'a> Tuples<'a> {
    pub(super) fn new(mut input: Input<'a>) -> Result<Tuples<'a>> {
        if !input.has(SIGNATURE.len())? || input.take(SIGNATURE.len()) != SIGNATURE {
            return Err(bad_format("COPY file signature not recognized"));
        }
        let mut tuples = Tuples(input);
        if tuples.int32()? >> 16 != 0 {
            return Err(bad_format("unrecognized critical flags in COPY file header"));
        }
        let extension = usize::try_from(tuples.int32()?)
            .map_err(|_| bad_format("invalid COPY file header (wrong length)"))?;
        tuples.bytes(extension)?;
        Ok(tuples)
    }

    /// Moves to the next row, which must have `fields` fields. Returns false after the last.
    pub(super) fn advance(&mut self, fields: usize) -> Result<bool> {
        if !self.0.has(1)? {
            return Ok(false);
        }
        match i16::from_be_bytes(self.array()?) {
            -1 if self.0.has(1)? => Err(bad_format("received copy data after EOF marker")),
            -1 => Ok(false),
            count if usize::try_from(count) == Ok(fields) => Ok(true),
            count => Err(bad_format(format!("row field count is {count}, expected {fields}"))),
        }
    }

    /// `None` is NULL.
    pub(super) fn field(&mut self) -> Result<Option<&[u8]>> {
        match self.int32()? {
            -1 => Ok(None),
            length => {
                let length =
                    usize::try_from(length).map_err(|_| bad_format("invalid field size"))?;
                self.bytes(length).map(Some)
            }
        }
    }

    fn int32(&mut self) -> Result<i32> {
        self.array().map(i32::from_be_bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.bytes(N)?);
        Ok(array)
    }

    fn bytes(&mut self, length: usize) -> Result<&[u8]> {
        if !self.0.has(length)? {
            return Err(bad_format("unexpected EOF in COPY data"));
        }
        Ok(self.0.take(length))
    }
}

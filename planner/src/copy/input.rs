//! The bytes of a COPY FROM, which arrive in pieces that end anywhere.

use lockstep_values::{Error, MAX_VALUE_BYTES, Result, SqlState};

/// Replaces its argument with the next piece, or returns false at the end.
pub(crate) type Source<'a> = &'a mut dyn FnMut(&mut Vec<u8>) -> Result<bool>;

pub(super) struct Input<'a> {
    source: Source<'a>,
    ended: bool,
    piece: Vec<u8>,
    buffer: Vec<u8>,
    /// How much of the buffer has been taken.
    taken: usize,
}

impl<'a> Input<'a> {
    pub(super) fn new(source: Source<'a>) -> Input<'a> {
        Input { source, ended: false, piece: Vec::new(), buffer: Vec::new(), taken: 0 }
    }

    /// What has arrived and has not been taken.
    pub(super) fn available(&self) -> &[u8] {
        &self.buffer[self.taken..]
    }

    /// Waits until `length` bytes are available, and returns false if they never will be.
    pub(super) fn has(&mut self, length: usize) -> Result<bool> {
        if length > MAX_VALUE_BYTES {
            let message = format!("COPY line or field is longer than {MAX_VALUE_BYTES} bytes");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        while self.available().len() < length {
            if !self.receive()? {
                return Ok(false);
            }
            self.buffer.drain(..std::mem::take(&mut self.taken));
            self.buffer.extend_from_slice(&self.piece);
        }
        Ok(true)
    }

    /// The byte at `offset` in what has not been taken.
    pub(super) fn peek(&mut self, offset: usize) -> Result<Option<u8>> {
        self.has(offset + 1)?;
        Ok(self.available().get(offset).copied())
    }

    /// Takes bytes that are available.
    pub(super) fn take(&mut self, length: usize) -> &[u8] {
        self.taken += length;
        &self.buffer[self.taken - length..self.taken]
    }

    /// Drops whatever else the client sends.
    pub(super) fn discard(&mut self) -> Result<()> {
        while self.receive()? {}
        self.taken = self.buffer.len();
        Ok(())
    }

    fn receive(&mut self) -> Result<bool> {
        self.ended = self.ended || !(self.source)(&mut self.piece)?;
        Ok(!self.ended)
    }
}

pub(super) fn bad_format(message: impl Into<String>) -> Error {
    Error::new(SqlState::BAD_COPY_FILE_FORMAT, message)
}

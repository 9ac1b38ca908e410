//! Cuts text and CSV input into the lines of its rows, however the file was saved.

use std::borrow::Cow;

use lockstep_values::{Error, Result, SqlState};
use memchr::{memchr_iter, memchr2, memchr3};

use super::input::{Input, bad_format};
use super::options::{Layout, Options};
use crate::session::Encoding;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
const END_MARKER: &[u8] = b"\\.";

pub(super) struct Lines<'a> {
    input: Input<'a>,
    options: &'a Options,
    encoding: Encoding,
    /// Whether a carriage return alone ends a line. The first line decides.
    ends_with_return: Option<bool>,
    /// The line of the file on which the next row starts.
    number: u64,
}

impl<'a> Lines<'a> {
    pub(super) fn new(mut input: Input<'a>, options: &'a Options) -> Result<Lines<'a>> {
        let mut encoding = options.encoding;
        input.has(BYTE_ORDER_MARK.len())?;
        match input.available() {
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, ..] | [_, 0, ..] => return Err(utf16()),
            start if start.starts_with(BYTE_ORDER_MARK) => {
                input.take(BYTE_ORDER_MARK.len());
                encoding = Encoding::default();
            }
            _ => {}
        }
        Ok(Lines { input, options, encoding, ends_with_return: None, number: 1 })
    }

    pub(super) fn next_number(&self) -> u64 {
        self.number
    }

    /// The next row's text without its ending. A quoted or escaped line break is part of it.
    pub(super) fn next(&mut self) -> Result<Option<Cow<'_, str>>> {
        if !self.input.has(1)? {
            return Ok(None);
        }
        let length = match self.options.layout {
            Layout::Csv => self.csv_length()?,
            Layout::Text | Layout::Binary => self.text_length()?,
        };
        let whole = length + self.ending_length(length)?;
        if self.input.available()[..length] == *END_MARKER && self.may_end(whole)? {
            self.input.discard()?;
            return Ok(None);
        }
        let line = &self.input.take(whole)[..length];
        self.number += 1 + memchr_iter(b'\n', line).count() as u64;
        self.encoding.decode(line).map(Some).map_err(|error| {
            error.with_hint(
                "If the file was saved in another encoding, name it: for example \
                 (ENCODING 'WIN1252') or (ENCODING 'LATIN1').",
            )
        })
    }

    /// In CSV the marker could be a value, so it counts only as the very last line, where older
    /// versions of psql put it.
    fn may_end(&mut self, marker_length: usize) -> Result<bool> {
        Ok(self.options.layout == Layout::Text || !self.input.has(marker_length + 1)?)
    }

    /// The offset and value of the first byte from `offset` on that `search` finds, or else the
    /// length of all that is left.
    fn find(
        &mut self,
        mut offset: usize,
        search: impl Fn(&[u8]) -> Option<usize>,
    ) -> Result<(usize, Option<u8>)> {
        while self.input.has(offset + 1)? {
            let rest = &self.input.available()[offset..];
            if let Some(found) = search(rest) {
                return Ok((offset + found, Some(rest[found])));
            }
            offset += rest.len();
        }
        Ok((self.input.available().len(), None))
    }

    fn text_length(&mut self) -> Result<usize> {
        let mut offset = 0;
        loop {
            match self.find(offset, |bytes| memchr3(b'\n', b'\r', b'\\', bytes))? {
                (backslash, Some(b'\\')) => offset = backslash + 2,
                (end, _) => return Ok(end),
            }
        }
    }

    fn csv_length(&mut self) -> Result<usize> {
        let quote = self.options.quote;
        let mut offset = 0;
        loop {
            match self.find(offset, |bytes| memchr3(b'\n', b'\r', quote, bytes))? {
                (opening, Some(byte)) if byte == quote => offset = self.skip_quoted(opening + 1)?,
                (end, _) => return Ok(end),
            }
        }
    }

    /// Returns the offset after the closing quote.
    fn skip_quoted(&mut self, mut offset: usize) -> Result<usize> {
        let Options { quote, escape, .. } = *self.options;
        loop {
            match self.find(offset, |bytes| memchr2(quote, escape, bytes))? {
                (_, None) => {
                    return Err(bad_format("unterminated CSV quoted field")
                        .with_hint("A quote that opens on this line is never closed."));
                }
                (closing, Some(byte)) if byte == quote => return Ok(closing + 1),
                (escaping, Some(_)) => offset = escaping + 2,
            }
        }
    }

    fn ending_length(&mut self, offset: usize) -> Result<usize> {
        let (length, is_return) = match self.input.peek(offset)? {
            None => return Ok(0),
            Some(b'\r') if self.input.peek(offset + 1)? == Some(b'\n') => (2, false),
            Some(byte) => (1, byte == b'\r'),
        };
        if *self.ends_with_return.get_or_insert(is_return) == is_return {
            return Ok(length);
        }
        let (name, escape) = if is_return { ("carriage return", 'r') } else { ("newline", 'n') };
        Err(if self.options.layout == Layout::Csv {
            bad_format(format!("unquoted {name} found in data"))
                .with_hint(format!("Use quoted CSV field to represent {name}."))
        } else {
            bad_format(format!("literal {name} found in data"))
                .with_hint(format!("Use \"\\{escape}\" to represent {name}."))
        })
    }
}

fn utf16() -> Error {
    Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, "COPY data appears to be UTF-16")
        .with_hint("Save the file as UTF-8, or convert it with iconv -f UTF-16 -t UTF-8.")
}

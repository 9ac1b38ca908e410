//! The fields of one line of text or CSV, read and written.

use std::borrow::Cow;

use lockstep_values::{Result, text};
use memchr::memchr2;

use super::input::bad_format;
use super::options::{Layout, Options};

/// The letters that follow a backslash in the text format, and the bytes that they stand for.
const ESCAPES: [(u8, u8); 6] =
    [(b'b', 8), (b'f', 12), (b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'v', 11)];

pub(super) struct Field<'a> {
    /// As written, which is what the markers for NULL and DEFAULT are compared with.
    pub raw: &'a str,
    /// Without quotes and escapes.
    pub text: Cow<'a, str>,
}

pub(super) fn split<'a>(line: &'a str, options: &Options) -> Result<Vec<Field<'a>>> {
    let special = if options.layout == Layout::Csv { options.quote } else { b'\\' };
    let mut fields = Vec::with_capacity(16);
    let mut rest = line;
    loop {
        let bytes = rest.as_bytes();
        let field = match memchr2(options.delimiter, special, bytes) {
            Some(at) if bytes[at] == special => {
                let (length, unescaped) = match options.layout {
                    Layout::Csv => unquote(bytes, options),
                    Layout::Text | Layout::Binary => unescape(bytes, options.delimiter)?,
                };
                Field { raw: &rest[..length], text: text::utf8(&unescaped)?.to_owned().into() }
            }
            end => {
                let raw = &rest[..end.unwrap_or(rest.len())];
                Field { raw, text: raw.into() }
            }
        };
        let after = rest.get(field.raw.len() + 1..);
        fields.push(field);
        match after {
            // No table has this many columns, so more fields would only take memory.
            Some(after) if fields.len() <= usize::from(u16::MAX) => rest = after,
            _ => return Ok(fields),
        }
    }
}

/// Returns the length of the text field that `bytes` starts with, and its content.
fn unescape(bytes: &[u8], delimiter: u8) -> Result<(usize, Vec<u8>)> {
    let mut content = Vec::new();
    let mut rest = bytes;
    loop {
        let (byte, after) = match rest {
            [] => break,
            [byte, ..] if *byte == delimiter => break,
            [b'\\'] => {
                rest = &[];
                break;
            }
            [b'\\', b'.', ..] => {
                return Err(bad_format("end-of-copy marker is not alone on its line"));
            }
            [b'\\', b'0'..=b'7', ..] => coded_byte(&rest[1..], 8, 3),
            [b'\\', b'x', digit, ..] if digit.is_ascii_hexdigit() => coded_byte(&rest[2..], 16, 2),
            [b'\\', letter, after @ ..] => {
                let escape = ESCAPES.iter().find(|(known, _)| known == letter);
                (escape.map_or(*letter, |(_, byte)| *byte), after)
            }
            [byte, after @ ..] => (*byte, after),
        };
        content.push(byte);
        rest = after;
    }
    Ok((bytes.len() - rest.len(), content))
}

fn coded_byte(bytes: &[u8], radix: u32, max_digits: usize) -> (u8, &[u8]) {
    let digits = bytes.iter().take(max_digits).map_while(|byte| char::from(*byte).to_digit(radix));
    let (code, count) =
        digits.fold((0, 0), |(code, count), digit| (code * radix + digit, count + 1));
    (code as u8, &bytes[count..])
}

/// As `unescape`, for CSV. Quotes may open and close anywhere in a field.
fn unquote(bytes: &[u8], options: &Options) -> (usize, Vec<u8>) {
    let Options { delimiter, quote, escape, .. } = *options;
    let mut content = Vec::new();
    let mut quoted = false;
    let mut rest = bytes;
    while let [byte, after @ ..] = rest {
        match after {
            _ if *byte == delimiter && !quoted => break,
            [next, after @ ..] if quoted && *byte == escape && [quote, escape].contains(next) => {
                content.push(*next);
                rest = after;
                continue;
            }
            _ if *byte == quote => quoted = !quoted,
            _ => content.push(*byte),
        }
        rest = after;
    }
    (bytes.len() - rest.len(), content)
}

/// Appends a field that is not NULL.
pub(super) fn write(content: &[u8], force_quote: bool, options: &Options, line: &mut Vec<u8>) {
    let Options { delimiter, quote, escape, .. } = *options;
    if options.layout != Layout::Csv {
        for &byte in content {
            match ESCAPES.iter().find(|(_, escaped)| byte < b' ' && *escaped == byte) {
                Some((letter, _)) => line.extend([b'\\', *letter]),
                None if byte == b'\\' || byte == delimiter => line.extend([b'\\', byte]),
                None => line.push(byte),
            }
        }
        return;
    }
    let is_marker = content == options.null.as_bytes() || (line.is_empty() && content == b"\\.");
    let is_special = |byte: &u8| [delimiter, quote, b'\n', b'\r'].contains(byte);
    if !(force_quote || is_marker || content.iter().any(is_special)) {
        return line.extend_from_slice(content);
    }
    line.push(quote);
    for &byte in content {
        if byte == quote || byte == escape {
            line.push(escape);
        }
        line.push(byte);
    }
    line.push(quote);
}

//! `bytea`: its text forms, and conversion between bytes and text.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::function::Registry;
use crate::{Call, Error, Result, SqlState, Type, Value};

const BASE64_LINE_LENGTH: usize = 76;

pub(crate) fn parse(text: &str) -> Result<Vec<u8>> {
    match text.strip_prefix("\\x") {
        Some(digits) => decode_hex(digits),
        None => decode_escapes(text),
    }
}

pub(crate) fn format(bytes: &[u8], escapes: bool, out: &mut String) {
    if escapes {
        return encode_escapes(bytes, |byte| !(b' '..=b'~').contains(&byte), out);
    }
    out.push_str("\\x");
    out.push_str(&hex::encode(bytes));
}

fn decode_hex(text: &str) -> Result<Vec<u8>> {
    let digit = |c: char| {
        let invalid = || Error::invalid_parameter(format!("invalid hexadecimal digit: \"{c}\""));
        c.to_digit(16).map(|digit| digit as u8).ok_or_else(invalid)
    };
    let odd = || Error::invalid_parameter("invalid hexadecimal data: odd number of digits");
    let mut bytes = Vec::with_capacity(text.len() / 2);
    let mut chars = text.chars();
    while let Some(high) = chars.find(|c| !c.is_ascii_whitespace()) {
        bytes.push(digit(high)? << 4 | digit(chars.next().ok_or_else(odd)?)?);
    }
    Ok(bytes)
}

fn decode_escapes(text: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    loop {
        let (byte, length) = match *rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
                ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), 4)
            }
            [b'\\', ..] => {
                let message = "invalid input syntax for type bytea";
                return Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message));
            }
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

fn encode_escapes(bytes: &[u8], needs_octal: fn(u8) -> bool, out: &mut String) {
    for &byte in bytes {
        match byte {
            b'\\' => out.push_str("\\\\"),
            _ if needs_octal(byte) => out.push_str(&format!("\\{byte:03o}")),
            _ => out.push(byte.into()),
        }
    }
}

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    r.scalar("encode", [Bytea, Text], Text, encode);
    r.scalar("decode", [Text, Text], Bytea, decode);
    r.scalar("convert_to", [Text, Name], Bytea, |c| {
        Ok(Charset::named(c.str(1)?, "destination")?.encode(c.str(0)?)?.into())
    })
    .stable();
    r.scalar("convert_from", [Bytea, Name], Text, |c| {
        Ok(Charset::named(c.str(1)?, "source")?.decode(c.bytes(0)?)?.into())
    })
    .stable();
    r.scalar("convert", [Bytea, Name, Name], Bytea, |c| {
        let text = Charset::named(c.str(1)?, "source")?.decode(c.bytes(0)?)?;
        Ok(Charset::named(c.str(2)?, "destination")?.encode(&text)?.into())
    })
    .stable();
}

fn encode(call: &Call) -> Result<Value> {
    let bytes = call.bytes(0)?;
    let mut text = String::new();
    match call.str(1)?.to_ascii_lowercase().as_str() {
        "hex" => text = hex::encode(bytes),
        "escape" => encode_escapes(bytes, |byte| byte == 0 || !byte.is_ascii(), &mut text),
        "base64" => {
            let line_bytes = BASE64_LINE_LENGTH / 4 * 3;
            for line in bytes.chunks(line_bytes) {
                STANDARD.encode_string(line, &mut text);
                if line.len() == line_bytes {
                    text.push('\n');
                }
            }
        }
        _ => return Err(unknown_encoding(call.str(1)?)),
    }
    Value::check_size(text.len())?;
    Ok(text.into())
}

fn decode(call: &Call) -> Result<Value> {
    let text = call.str(0)?;
    let bytes = match call.str(1)?.to_ascii_lowercase().as_str() {
        "hex" => decode_hex(text),
        "escape" => decode_escapes(text),
        "base64" => decode_base64(text),
        _ => Err(unknown_encoding(call.str(1)?)),
    };
    bytes.map(Value::from)
}

fn decode_base64(text: &str) -> Result<Vec<u8>> {
    use base64::engine::{GeneralPurpose, GeneralPurposeConfig};
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &base64::alphabet::STANDARD,
        GeneralPurposeConfig::new().with_decode_allow_trailing_bits(true),
    );
    let symbols: String = text.split_ascii_whitespace().collect();
    let stray = symbols.chars().find(|c| !c.is_ascii_alphanumeric() && !"+/=".contains(*c));
    LENIENT.decode(&symbols).map_err(|_| {
        Error::invalid_parameter(match stray {
            Some(c) => format!("invalid symbol \"{c}\" found while decoding base64 sequence"),
            None => "invalid base64 end sequence".to_owned(),
        })
    })
}

fn unknown_encoding(name: &str) -> Error {
    Error::invalid_parameter(format!("unrecognized encoding: \"{name}\""))
}

#[derive(Clone, Copy)]
enum Charset {
    Utf8,
    Latin1,
}

impl Charset {
    fn named(name: &str, role: &str) -> Result<Self> {
        match name.replace(['-', '_'], "").to_ascii_lowercase().as_str() {
            "utf8" | "unicode" | "sqlascii" => Ok(Charset::Utf8),
            "latin1" | "iso88591" => Ok(Charset::Latin1),
            _ => Err(Error::invalid_parameter(format!("invalid {role} encoding name \"{name}\""))
                .with_hint("The encodings UTF8 and LATIN1 are supported.")),
        }
    }

    fn decode(self, bytes: &[u8]) -> Result<String> {
        match self {
            Charset::Utf8 => crate::text::utf8(bytes).map(str::to_owned),
            Charset::Latin1 => {
                let text: String = bytes.iter().copied().map(char::from).collect();
                Value::check_size(text.len())?;
                Charset::Utf8.decode(text.as_bytes())
            }
        }
    }

    fn encode(self, text: &str) -> Result<Vec<u8>> {
        let untranslatable = |c: char| {
            let bytes: Vec<_> = c.to_string().bytes().map(|byte| format!("{byte:#04x}")).collect();
            let message = format!(
                "character with byte sequence {} in encoding \"UTF8\" has no equivalent in \
                 encoding \"LATIN1\"",
                bytes.join(" ")
            );
            Error::new(SqlState::UNTRANSLATABLE_CHARACTER, message)
        };
        match self {
            Charset::Utf8 => Ok(text.into()),
            Charset::Latin1 => {
                text.chars().map(|c| u8::try_from(c).map_err(|_| untranslatable(c))).collect()
            }
        }
    }
}

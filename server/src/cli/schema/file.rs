//! Reads a schema file however an editor saved it, and points errors into it.

use std::fs;
use std::path::{Path, PathBuf};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use lockstep_values::quote_literal;

use crate::cli::{Result, client};

pub(super) struct SchemaFile {
    path: PathBuf,
    /// With line feeds for line endings.
    pub text: String,
}

impl SchemaFile {
    pub(super) fn read(path: &Path) -> Result<SchemaFile> {
        let bytes =
            fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let (decoded, is_whole) = decode(&bytes);
        // DOS tools end a file with Ctrl-Z.
        let text = decoded.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n");
        let Some(end) = text.find('\0').or((!is_whole).then_some(text.len())) else {
            return Ok(SchemaFile { path: path.to_owned(), text });
        };
        let line = text[..end].split('\n').count();
        let column =
            text[..end].chars().rev().take_while(|&character| character != '\n').count() + 1;
        let path = path.display();
        Err(format!(
            "{path}:{line}:{column}: this is not UTF-8 or UTF-16 text; save the file as UTF-8"
        )
        .into())
    }

    pub(super) fn apply_statement(&self, fingerprint: &str) -> String {
        format!(
            "APPLY SCHEMA {} EXPECTING {}",
            quote_literal(&self.text),
            quote_literal(fingerprint)
        )
    }

    /// The error on one line, with its place in the file if it has one.
    pub(super) fn describe(&self, error: &postgres::Error) -> String {
        let Some(reported) = error.as_db_error() else { return client::describe(error) };
        let place = reported.where_().and_then(|context| context.strip_prefix("schema file"));
        let message = match (place, reported.where_()) {
            (Some(place), _) => format!("{}{place}: {}", self.path.display(), reported.message()),
            (None, Some(context)) => format!("{} ({context})", reported.message()),
            (None, None) => reported.message().to_owned(),
        };
        let advice: Vec<_> = reported.detail().into_iter().chain(reported.hint()).collect();
        let whole =
            if advice.is_empty() { message } else { format!("{message}. {}", advice.join(" ")) };
        whole.lines().map(str::trim).collect::<Vec<_>>().join(" ")
    }
}

/// The text as far as it is valid, and whether that is all of it.
fn decode(bytes: &[u8]) -> (String, bool) {
    // SQL begins with an ASCII character, which gives UTF-16 away even without a mark.
    let unmarked = match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or(0));
    let (outcome, _) =
        decoder.decode_to_string_without_replacement(&bytes[mark_bytes..], &mut text, true);
    (text, outcome == DecoderResult::InputEmpty)
}

//! The likely cause of a line that cannot be read. It only ever becomes a hint: nothing is guessed.

use lockstep_values::{Error, SqlState};

use super::fields::{self, Field};
use super::header::are_names;
use super::options::{Header, Layout, Options};

const DELIMITERS: [(u8, &str); 4] =
    [(b',', "','"), (b';', "';'"), (b'\t', "E'\\t'"), (b'|', "'|'")];

pub(super) const TITLE_HINT: &str =
    "This line looks like the header. Remove the title or other lines above it.";

/// A line that has been refused.
pub(super) struct Refused<'a> {
    pub line: &'a str,
    pub fields: &'a [Field<'a>],
    /// The content of the field at fault, if one is.
    pub value: Option<&'a str>,
    pub is_first_row: bool,
    pub columns: &'a [&'a str],
    pub options: &'a Options,
}

impl Refused<'_> {
    pub(super) fn explain(&self, error: Error) -> Error {
        let hint = self.layout_hint().or_else(|| self.value_hint(&error).map(str::to_owned));
        hint.into_iter().fold(error, Error::with_hint)
    }

    fn layout_hint(&self) -> Option<String> {
        let (found, expected) = (self.fields.len(), self.columns.len());
        let hint = if self.line.trim().is_empty() {
            "The line is empty. Remove it from the file."
        } else if are_names(self.fields, self.columns) {
            if self.is_first_row && self.options.header == Header::Absent {
                "This line looks like a header. Add the option HEADER."
            } else {
                TITLE_HINT
            }
        } else if found == expected {
            return self.quoting_hint();
        } else if let Some(hint) = self.delimiter_hint() {
            return Some(hint);
        } else if found == 1 && self.is_first_row {
            "The line has one field. If it is a title or a note, remove it from the file."
        } else {
            return Some(format!("The line has {found} fields, and COPY expects {expected}."));
        };
        Some(hint.to_owned())
    }

    /// Looks for a usual delimiter that would give the right number of fields.
    fn delimiter_hint(&self) -> Option<String> {
        let (_, spelling) = DELIMITERS.iter().find(|(delimiter, _)| {
            let options =
                Options { layout: Layout::Csv, delimiter: *delimiter, ..self.options.clone() };
            *delimiter != self.options.delimiter
                && self.line.as_bytes().contains(delimiter)
                && fields::split(self.line, &options).is_ok_and(|f| f.len() == self.columns.len())
        })?;
        Some(format!(
            "The file seems to use another delimiter. Try (FORMAT csv, DELIMITER {spelling})."
        ))
    }

    fn quoting_hint(&self) -> Option<String> {
        let is_quoted = self.options.layout == Layout::Text && self.value?.starts_with('"');
        is_quoted.then(|| "The values are quoted. Try (FORMAT csv).".to_owned())
    }

    fn value_hint(&self, error: &Error) -> Option<&'static str> {
        let value = self.value?.trim();
        let is_number = |c: char| c.is_ascii_digit() || c.is_whitespace() || ",.-'".contains(c);
        let state = error.state();
        if ["", "null", "\\n", "na", "n/a"].contains(&value.to_ascii_lowercase().as_str()) {
            Some("If this stands for a missing value, name it with the option NULL.")
        } else if [SqlState::INVALID_DATETIME_FORMAT, SqlState::DATETIME_FIELD_OVERFLOW]
            .contains(&state)
        {
            Some(
                "Check that the date exists. Write it as YYYY-MM-DD, or if the day comes first, \
                 SET DateStyle = 'ISO, DMY'.",
            )
        } else if state == SqlState::INVALID_TEXT_REPRESENTATION
            && value.contains(',')
            && value.chars().all(is_number)
        {
            Some("Write numbers with a decimal point and without thousands separators.")
        } else {
            None
        }
    }
}

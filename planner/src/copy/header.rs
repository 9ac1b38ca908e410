//! The first line of a file that has a header.

use lockstep_values::{Error, Result, SqlState};

use super::fields::Field;
use super::input::bad_format;

/// The check of `HEADER MATCH`.
pub(super) fn check_match(fields: &[Field<'_>], columns: &[&str]) -> Result<()> {
    let (found, expected) = (fields.len(), columns.len());
    if found != expected {
        return Err(bad_format(format!(
            "wrong number of fields in header line: got {found}, expected {expected}"
        )));
    }
    match fields.iter().zip(columns).position(|(field, name)| field.text != *name) {
        Some(index) => Err(bad_format(format!(
            "column name mismatch in header line field {}: got \"{}\", expected \"{}\"",
            index + 1,
            fields[index].text,
            columns[index]
        ))),
        None => Ok(()),
    }
}

/// Whether a line spells the names of the columns, give or take case and punctuation.
pub(super) fn are_names(fields: &[Field<'_>], columns: &[&str]) -> bool {
    fields.len() == columns.len()
        && fields.iter().zip(columns).all(|(field, name)| spells(field, name))
}

/// Whether a line has too few words to name every column.
pub(super) fn may_be_title(fields: &[Field<'_>], columns: &[&str]) -> bool {
    fields.iter().filter(|field| !field.text.is_empty()).count() < columns.len()
}

/// Fields are loaded by position, so a header that has a column's name in another place is worth a
/// warning.
pub(super) fn misplaced_name(fields: &[Field<'_>], columns: &[&str]) -> Option<Error> {
    let (field, column) = fields.iter().zip(columns).find(|(field, column)| {
        !spells(field, column) && columns.iter().any(|other| spells(field, other))
    })?;
    let message = format!("the field headed \"{}\" is loaded into column \"{column}\"", field.text);
    let hint = "List the columns after the table's name, in the order that the file has them.";
    Some(Error::new(SqlState::WARNING, message).with_hint(hint))
}

fn spells(field: &Field<'_>, column: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
    }
    letters(&field.text).eq(letters(column))
}

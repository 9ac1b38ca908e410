//! Errors for names that mean nothing, with hints about what may have been meant.

use lockstep_values::Error;

use super::Binder;
use super::error::error;

/// The system columns that show PostgreSQL's row versions, which rows here do not have.
const VERSION_COLUMNS: [&str; 4] = ["xmin", "xmax", "cmin", "cmax"];

impl Binder<'_> {
    pub(super) fn missing_item(&self, name: &str) -> Error {
        let invalid = || {
            error!(UNDEFINED_TABLE, "invalid reference to FROM-clause entry for table \"{name}\"")
        };
        for item in self.levels().flat_map(|(_, level)| &level.scope) {
            match (&item.name, &item.relation) {
                (Some(own), _) if own == name => return invalid(),
                (Some(alias), Some((_, relation))) if relation == name => {
                    let hint =
                        format!("Perhaps you meant to reference the table alias \"{alias}\".");
                    return invalid().with_hint(hint);
                }
                _ => {}
            }
        }
        error!(UNDEFINED_TABLE, "missing FROM-clause entry for table \"{name}\"")
    }

    pub(super) fn missing_column(&self, table: Option<&str>, name: &str) -> Error {
        let items = || self.levels().flat_map(|(_, level)| level.visible()).map(|(_, item)| item);
        if VERSION_COLUMNS.contains(&name) && items().any(|item| item.table.is_some()) {
            return Error::unsupported(format_args!("the system column \"{name}\""));
        }
        let error = match table {
            Some(table) => error!(UNDEFINED_COLUMN, "column {table}.{name} does not exist"),
            None => error!(UNDEFINED_COLUMN, "column \"{name}\" does not exist"),
        };
        let similar = items().find_map(|item| {
            let column = item.columns.iter().find(|column| is_similar(&column.name, name))?;
            Some(format!("{}.{}", item.name.as_ref()?, column.name))
        });
        match similar {
            Some(name) => {
                error.with_hint(format!("Perhaps you meant to reference the column \"{name}\"."))
            }
            None => error,
        }
    }
}

/// Whether two names differ only in case, or by one slip of the fingers.
fn is_similar(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(|name| name.to_lowercase().chars().collect::<Vec<_>>());
    let start = one.iter().zip(&other).take_while(|(a, b)| a == b).count();
    let (one, other) = (&one[start..], &other[start..]);
    let end = one.iter().rev().zip(other.iter().rev()).take_while(|(a, b)| a == b).count();
    match (&one[..one.len() - end], &other[..other.len() - end]) {
        ([], []) => true,
        ([a, b], [c, d]) => a == d && b == c,
        ([] | [_], [] | [_]) => start + end >= 2,
        _ => false,
    }
}

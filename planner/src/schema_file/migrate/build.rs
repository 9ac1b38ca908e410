//! The phases that create what is missing and adjust what differs, columns apart.

use lockstep_values::Result;

use super::Comparison;
use super::clear::counterparts;
use crate::bind::error;
use crate::schema_file::dump;
use crate::schema_file::outline::{Kind, Outline};

pub(super) fn schemas(it: &mut Comparison) {
    for name in it.wanted.schemas.difference(&it.now.schemas) {
        it.emit(dump::create_schema(name));
    }
}

/// An index or a constraint holds no data of its own, so one with a new name need not be rebuilt.
pub(super) fn rename_elements(it: &mut Comparison) {
    for (table, now, wanted) in it.common_tables() {
        for (element, counterpart) in counterparts(now, wanted) {
            let Some(to) = counterpart.map(|it| &it.name).filter(|to| **to != element.name) else {
                continue;
            };
            it.emit(match element.kind.is_index() {
                true => format!("ALTER INDEX {} RENAME TO {to}", element.full_name),
                false => format!("ALTER TABLE {table} RENAME CONSTRAINT {} TO {to}", element.name),
            });
        }
    }
}

/// An enum may only gain values, since rows store their ranks.
pub(super) fn check_enums(now: &Outline, wanted: &Outline) -> Result<()> {
    for (name, present) in &now.enums {
        let Some(mut labels) = wanted.enums.get(name).map(|labels| labels.iter()) else { continue };
        if let Some(label) = present.iter().find(|label| !labels.any(|it| it == *label)) {
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "cannot drop or move value {label} of enum {name}"
            )
            .with_hint(
                "Declare a rename with ALTER TYPE ... RENAME VALUE, or use a type with a new name.",
            ));
        }
    }
    Ok(())
}

pub(super) fn enums(it: &mut Comparison) {
    for (name, labels) in &it.wanted.enums {
        let Some(present) = it.now.enums.get(name) else {
            it.emit(dump::create_enum(name, labels));
            continue;
        };
        let mut rest = present.iter().peekable();
        for label in labels {
            if rest.next_if_eq(&label).is_none() {
                let place = rest.peek().map(|next| format!(" BEFORE {next}")).unwrap_or_default();
                it.emit(format!("ALTER TYPE {name} ADD VALUE {label}{place}"));
            }
        }
    }
}

pub(super) fn sequences(it: &mut Comparison) {
    for (name, sequence) in &it.wanted.sequences {
        if !sequence.is_identity && !it.now.sequences.contains_key(name) {
            it.emit(dump::create_sequence(name, sequence));
        }
    }
}

pub(super) fn sequence_settings(it: &mut Comparison) {
    for (name, wanted) in &it.wanted.sequences {
        let Some(now) = it.now.sequences.get(name) else { continue };
        if (&now.ty, &now.options) != (&wanted.ty, &wanted.options) {
            let options: String =
                wanted.options.iter().flat_map(|(option, _)| [" ", option]).collect();
            it.emit(format!("ALTER SEQUENCE {name} AS {}{options}", wanted.ty));
        }
        if now.owner != wanted.owner {
            it.emit(dump::set_owner(name, wanted.owner.as_ref()));
        }
    }
}

pub(super) fn tables(it: &mut Comparison) {
    for (name, table) in
        it.wanted.tables.iter().filter(|(name, _)| !it.now.tables.contains_key(*name))
    {
        it.emit(dump::create_table(name, table, it.wanted));
    }
}

/// Foreign keys come last, after the keys that they reference.
pub(super) fn elements(it: &mut Comparison) {
    let mut missing = Vec::new();
    for (table, now, wanted) in it.common_tables() {
        let unmatched = counterparts(wanted, now).into_iter().filter(|(_, found)| found.is_none());
        missing.extend(unmatched.map(|(element, _)| (table, element)));
    }
    missing.sort_by_key(|(_, element)| element.kind == Kind::ForeignKey);
    for (table, element) in missing {
        it.emit(dump::add_element(table, element));
    }
}

pub(super) fn locks(it: &mut Comparison) {
    for (table, now, wanted) in it.common_tables() {
        for lock in wanted.locks.difference(&now.locks) {
            it.emit(dump::add_lock(table, wanted, lock));
        }
        let is_added = |lock| wanted.locks.contains(lock) && !now.locks.contains(lock);
        for (was, column) in now.columns.iter().zip(&wanted.columns) {
            if was.lock != column.lock && !is_added(&column.lock) {
                let (name, lock) = (&column.name, &column.lock);
                it.emit(format!(
                    "ALTER TABLE {table} ALTER COLUMN {name} SET OPTIMISTIC LOCK {lock}"
                ));
            }
        }
        for lock in now.locks.difference(&wanted.locks) {
            it.emit(format!("ALTER TABLE {table} DROP OPTIMISTIC LOCK {lock}"));
        }
    }
}

pub(super) fn views(it: &mut Comparison) {
    for view in
        it.wanted.views.iter().filter(|view| it.now.views.iter().all(|it| it.name != view.name))
    {
        it.emit(dump::create_view(view));
    }
}

pub(super) fn comments(it: &mut Comparison) {
    let (now, wanted) = (&it.now.comments, &it.wanted.comments);
    for (target, text) in wanted.iter().filter(|(target, text)| now.get(*target) != Some(text)) {
        it.emit(dump::comment(target, text));
    }
    for target in now.keys().filter(|target| !wanted.contains_key(*target)) {
        it.emit(dump::comment(target, "NULL"));
    }
}

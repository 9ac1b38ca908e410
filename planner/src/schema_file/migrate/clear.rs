//! The phases that take away what is not wanted, or is in the way of what is.

use std::collections::BTreeSet;

use super::Comparison;
use super::columns::{kept_columns, stays_comparable};
use crate::schema_file::dump;
use crate::schema_file::outline::{Element, Kind, Table, View};
use crate::sql;

/// A column's sequence is the same one whatever it is called, as after its table was renamed.
pub(super) fn rename_sequences(it: &mut Comparison) {
    let (now, wanted) = (&it.now.sequences, &it.wanted.sequences);
    let mut missing: Vec<_> = wanted.iter().filter(|(name, _)| !now.contains_key(*name)).collect();
    for (name, sequence) in now.iter().filter(|(_, sequence)| sequence.owner.is_some()) {
        let role = (&sequence.owner, sequence.is_identity);
        match (
            wanted.get(name),
            missing.iter().position(|(_, it)| (&it.owner, it.is_identity) == role),
        ) {
            (None, Some(at)) => {
                it.emit(format!(
                    "ALTER SEQUENCE {name} RENAME TO {}",
                    missing.remove(at).1.own_name
                ));
            }
            // It must outlive the column that owns it now.
            (Some(kept), _) if kept.owner != sequence.owner && !sequence.is_identity => {
                it.emit(dump::set_owner(name, None));
            }
            _ => {}
        }
    }
}

pub(super) fn drop_views(it: &mut Comparison) {
    let mut dropped: BTreeSet<&str> = BTreeSet::new();
    for view in &it.now.views {
        let reads_dropped =
            view.sources.iter().any(|(source, _)| dropped.contains(source.as_str()));
        if reads_dropped || !can_stay(it, view) {
            dropped.insert(&view.name);
        }
    }
    for view in it.now.views.iter().rev().filter(|view| dropped.contains(view.name.as_str())) {
        it.emit(format!("DROP VIEW {}", view.name));
    }
}

/// Whether the view is wanted as it is, and the columns that it reads stay as they are.
fn can_stay(it: &Comparison, view: &View) -> bool {
    let is_same = |other: &View| {
        (&other.name, &other.columns) == (&view.name, &view.columns)
            && sql::same_tokens(&other.query, &view.query)
    };
    let is_untouched = |(source, used): &(String, Vec<String>)| {
        let (Some(now), Some(wanted)) = (it.now.tables.get(source), it.wanted.tables.get(source))
        else {
            return !it.now.tables.contains_key(source);
        };
        let kept = kept_columns(now, wanted);
        let in_place =
            kept.iter().zip(&wanted.columns).take_while(|((now, _), at)| now.name == at.name);
        let steady: Vec<_> =
            in_place.filter(|((now, wanted), _)| now.declared == wanted.declared).collect();
        used.iter().all(|name| steady.iter().any(|(_, column)| column.name == *name))
    };
    it.wanted.views.iter().any(is_same) && view.sources.iter().all(is_untouched)
}

/// The element of `other` that stands for `element` of `table`: one with its definition, and
/// with its name or else a name that `table` does not have.
pub(super) fn counterparts<'t>(
    table: &'t Table,
    other: &'t Table,
) -> Vec<(&'t Element, Option<&'t Element>)> {
    let is_alike = |a: &Element, b: &Element| (a.kind, &a.definition) == (b.kind, &b.definition);
    let twin = |element: &Element, among: &'t Table| {
        among.elements.iter().find(|it| it.name == element.name && is_alike(it, element))
    };
    let is_new_name = |it: &&Element| table.elements.iter().all(|own| own.name != it.name);
    let mut spare: Vec<_> = other.elements.iter().filter(is_new_name).collect();
    let mut pair = |element: &'t Element| {
        let found = twin(element, other).or_else(|| {
            let at = spare.iter().position(|it| is_alike(it, element))?;
            Some(spare.remove(at))
        });
        (element, found)
    };
    table.elements.iter().map(&mut pair).collect()
}

/// A foreign key also goes, to be added again, if its columns change to types unlike their own.
pub(super) fn drop_foreign_keys(it: &mut Comparison) {
    let (now, wanted) = (it.now, it.wanted);
    let keeps_links = |key: &Element| {
        key.links.iter().all(|(table, name)| {
            now.column(table, name)
                .zip(wanted.column(table, name))
                .is_some_and(|(a, b)| stays_comparable(a, b))
        })
    };
    drop_unwanted(it, |element, is_wanted| {
        element.kind == Kind::ForeignKey && !(is_wanted && keeps_links(element))
    });
}

pub(super) fn drop_elements(it: &mut Comparison) {
    drop_unwanted(it, |_, is_wanted| !is_wanted);
}

fn drop_unwanted(it: &mut Comparison, must_go: impl Fn(&Element, bool) -> bool) {
    for (name, now, wanted) in it.common_tables() {
        for (element, counterpart) in counterparts(now, wanted) {
            let statement = match element.kind {
                _ if !must_go(element, counterpart.is_some()) => continue,
                Kind::Index | Kind::UniqueIndex => format!("DROP INDEX {}", element.full_name),
                _ => format!("ALTER TABLE {name} DROP CONSTRAINT {}", element.name),
            };
            let may_be_referenced =
                matches!(element.kind, Kind::PrimaryKey | Kind::Unique | Kind::UniqueIndex);
            it.emit(if may_be_referenced { statement + " CASCADE" } else { statement });
        }
    }
}

pub(super) fn drop_tables(it: &mut Comparison) {
    for name in it.now.tables.keys().filter(|name| !it.wanted.tables.contains_key(*name)) {
        it.destroy(format!("DROP TABLE {name} CASCADE"), format!("table {name}"));
    }
}

pub(super) fn drop_columns(it: &mut Comparison) {
    for (table, now, wanted) in it.common_tables() {
        let kept = kept_columns(now, wanted);
        for (now, wanted) in &kept {
            let alter = format!("ALTER TABLE {table} ALTER COLUMN {}", now.name);
            if now.generated.is_some() && wanted.generated.is_none() {
                it.emit(format!("{alter} DROP EXPRESSION"));
            }
            if let Some((_, sequence)) = &now.identity
                && wanted.identity.as_ref().is_none_or(|(_, kept)| kept != sequence)
            {
                it.destroy(
                    format!("{alter} DROP IDENTITY"),
                    format!("the position of sequence {sequence}"),
                );
            }
        }
        let mut dropped: Vec<_> = now
            .columns
            .iter()
            .filter(|it| kept.iter().all(|(kept, _)| kept.name != it.name))
            .collect();
        // Generated columns go before those that they read.
        dropped.sort_by_key(|column| column.generated.is_none());
        for column in dropped {
            let statement = format!("ALTER TABLE {table} DROP COLUMN {} CASCADE", column.name);
            match column.generated {
                Some(_) => it.emit(statement),
                None => it.destroy(statement, format!("column {table}.{}", column.name)),
            }
        }
    }
}

pub(super) fn drop_sequences(it: &mut Comparison) {
    for (name, sequence) in &it.now.sequences {
        if it.wanted.sequences.get(name).is_none_or(|kept| kept.is_identity != sequence.is_identity)
        {
            it.destroy(
                format!("DROP SEQUENCE {name} CASCADE"),
                format!("the position of sequence {name}"),
            );
        }
    }
}

/// Types and schemas, which nothing uses any more.
pub(super) fn drop_containers(it: &mut Comparison) {
    for name in it.now.enums.keys().filter(|name| !it.wanted.enums.contains_key(*name)) {
        it.emit(format!("DROP TYPE {name}"));
    }
    for name in it.now.schemas.difference(&it.wanted.schemas) {
        it.emit(format!("DROP SCHEMA {name}"));
    }
}

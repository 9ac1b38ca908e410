//! A plan in words, as EXPLAIN shows it.

use std::collections::BTreeMap;

use super::{Plan, Reorganization, Step, Transition};
use crate::{Catalog, Object, Oid, State, Stored, Table};

/// For each element of an object: what to call it, and the state it is in.
fn states(stored: Option<&Stored>) -> BTreeMap<(u8, Oid), (String, &'static str)> {
    let Some(Stored { object, state, .. }) = stored else { return BTreeMap::new() };
    let word = |state: State| match state {
        State::DeleteOnly(_) => "delete-only",
        State::WriteOnly(_) => "write-only",
        State::Public => "public",
    };
    let name = format!("{} {}", object.kind_name(), object.name());
    let mut states = BTreeMap::from([((0, object.id()), (name, word(*state)))]);
    let Object::Table(table) = object else { return states };
    let mut add = |rank, id, kind: &str, name: &str, state| {
        states.insert((rank, id), (format!("{kind} {}.{name}", table.name), state));
    };
    for column in &table.columns {
        add(1, column.id, "column", &column.name, word(column.state));
        if column.next_lock.is_some() {
            add(5, column.id, "coverage of", &column.name, "dual");
        }
    }
    table.locks.iter().for_each(|it| add(2, it.id, "lock", &it.name, word(it.state)));
    table.named_indexes().for_each(|it| add(3, it.id, "index", &it.name, word(it.state)));
    table.constraints.iter().for_each(|it| add(4, it.id, "constraint", &it.name, word(it.state)));
    states
}

/// What one version does to one object.
fn describe_edit(old: Option<&Stored>, new: Option<&Stored>) -> Vec<String> {
    let (mut before, mut after) = (states(old), states(new));
    // The elements of a table that comes or goes as a whole are not listed one by one.
    if [old, new].iter().any(|stored| stored.is_none_or(|stored| !stored.state.is_public())) {
        before.retain(|(rank, _), _| *rank == 0);
        after.retain(|(rank, _), _| *rank == 0);
    }
    let mut lines = Vec::new();
    for (id, (name, state)) in &after {
        match before.get(id) {
            Some((was, earlier)) if earlier == state && was != name && id.0 == 0 => {
                lines.push(format!("{was}: renamed to {name}"));
            }
            Some((_, earlier)) if earlier == state => {}
            _ => lines.push(format!("{name}: {state}")),
        }
    }
    for ((rank, _), (name, _)) in before.iter().filter(|(id, _)| !after.contains_key(id)) {
        lines.push(format!("{name}: {}", if *rank == 5 { "single" } else { "absent" }));
    }
    if let (true, Some((_, (name, _)))) = (lines.is_empty(), after.first_key_value()) {
        lines.push(format!("{name}: altered"));
    }
    lines
}

fn describe_reorganization(reorganization: &Reorganization, table: &Table) -> String {
    let list = |names: Vec<&str>| names.join(", ");
    match reorganization {
        Reorganization::Rewrite { .. } => {
            let filled =
                table.columns.iter().filter(|it| it.is_required() && !it.state.is_public());
            let moved = table.columns.iter().filter(|it| it.next_lock.is_some());
            let work = (filled.map(|it| format!("column {}", it.name)))
                .chain(moved.map(|it| format!("lock timestamps of {}", it.name)));
            format!("Backfill {}: {}", table.name, work.collect::<Vec<_>>().join(", "))
        }
        Reorganization::Backfill { indexes, .. } => {
            let indexes = indexes.iter().filter_map(|id| table.index(*id));
            let names = indexes.map(|it| if it.is_hidden() { "rows" } else { it.name.as_str() });
            format!("Backfill {}: index {}", table.name, list(names.collect()))
        }
        Reorganization::Validate { constraints, .. } => {
            let names = constraints
                .iter()
                .filter_map(|id| table.constraint(*id))
                .map(|it| it.name.as_str());
            format!("Validate {}: {}", table.name, list(names.collect()))
        }
    }
}

impl Plan {
    /// A line for each version and reorganization, starting from `catalog`, and under each version
    /// a line for each element that it moves.
    pub fn explain(&self, catalog: &Catalog) -> Vec<String> {
        let (first, mut catalog, mut lines) = (catalog.version(), catalog.clone(), Vec::new());
        for step in self.steps() {
            match step {
                Step::Publish(transition) => {
                    let (edit, version) = (self.edit(*transition, &catalog), catalog.version() + 1);
                    let note = if *transition == Transition::Switch {
                        " (point of no return)"
                    } else {
                        ""
                    };
                    lines.push(format!("Version {}{note}", version - first));
                    let edits = edit
                        .objects
                        .iter()
                        .flat_map(|(id, new)| describe_edit(catalog.stored(*id), new.as_ref()));
                    lines.extend(edits.map(|line| format!("  {line}")));
                    catalog = catalog.advanced(version, edit.objects);
                }
                Step::Reorganize(work) => {
                    let table = catalog.all().table(work.table());
                    lines.extend(table.map(|table| describe_reorganization(work, table)));
                }
                Step::WriteAhead => lines.push("Write the rows of new tables".to_owned()),
                Step::Reclaim => lines.push("Reclaim the space of what was dropped".to_owned()),
                Step::Release => {}
            }
        }
        lines
    }
}

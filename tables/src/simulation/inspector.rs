//! Looks at the store from outside the simulation: in no time, and with no faults.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_catalog::{Catalog, Object, Table};
use lockstep_storage::{Commit, MemoryStore, Snapshot};
use lockstep_values::{BareEnv, Value};

use super::execute::{cell, position};
use super::model::{self, Label, Model, RowId, Rows, Source};
use super::realize::{self, names};
use super::world::World;
use crate::keyspace::{Space, for_each_pair, index_range, records};
use crate::node::System;
use crate::row::{StoredRow, Tuple};
use crate::verify::verify;
use crate::{Control, Job, Node, Options};

pub(super) struct Inspector {
    /// It holds no lease, so no job waits for it.
    node: Arc<Node>,
    snapshot: Arc<dyn Snapshot>,
    /// Each version from the floor to the latest.
    catalogs: BTreeMap<u64, Arc<Catalog>>,
    /// What each volatile column was first seen to hold. The model cannot predict it.
    volatile: BTreeMap<(Label, RowId), Value>,
}

impl Inspector {
    pub(super) fn new(store: &Arc<MemoryStore>) -> Inspector {
        let node = Node::open(store.clone(), Arc::new(System::new()), Options::default()).unwrap();
        node.shutdown();
        let (snapshot, catalog) = node.latest().unwrap();
        Inspector {
            node,
            snapshot,
            catalogs: [(catalog.version(), catalog)].into(),
            volatile: BTreeMap::new(),
        }
    }

    pub(super) fn snapshot(&self) -> &dyn Snapshot {
        &*self.snapshot
    }

    pub(super) fn jobs(&self) -> Vec<Job> {
        self.node.jobs().unwrap()
    }

    pub(super) fn unfinished_jobs(&self) -> Vec<Job> {
        let jobs = records(&*self.node.snapshot().unwrap(), &Space::Job.range()).unwrap();
        jobs.into_iter().map(|(job, _)| job).collect()
    }

    pub(super) fn cancel_jobs(&self) {
        for job in self.unfinished_jobs() {
            self.node.control_job(job.id, Control::Cancel).unwrap();
        }
    }

    fn latest(&self) -> &Catalog {
        self.catalogs.values().next_back().unwrap()
    }

    /// Moves to the store as `commit` has left it.
    pub(super) fn look(&mut self, world: &World, commit: &Commit) {
        let (snapshot, catalog) = self.node.latest().unwrap();
        let (timestamp, versions) = (snapshot.timestamp(), snapshot.versions());
        let (fence, writes) = (commit.fence, commit.writes.len());
        world.trace(format_args!("@{timestamp}: {writes} writes under {fence:?}; {versions:?}"));
        if self.catalogs.insert(catalog.version(), Arc::clone(&catalog)).is_none() {
            for table in all_tables(&catalog).filter(|_| world.scenario.traced) {
                world.trace(format_args!("  {}", outline(table)));
            }
        }
        self.catalogs.retain(|version, _| *version >= versions.floor);
        assert!(self.catalogs.len() <= 2, "more than two versions can commit: {versions:?}");
        self.snapshot = snapshot;
    }

    pub(super) fn assert_consistent(&self) {
        for (version, catalog) in &self.catalogs {
            let (snapshot, catalog) = (Arc::clone(&self.snapshot), Arc::clone(catalog));
            let breaches = verify(&self.node, snapshot, catalog, None, &BareEnv).unwrap();
            assert!(breaches.is_empty(), "version {version} breaks Definition 4: {breaches:?}");
        }
    }

    /// The public schema and the rows must be the model's.
    pub(super) fn assert_matches(&mut self, model: &Model) {
        let schema = self.latest().public().clone();
        let tables: BTreeMap<_, _> = realize::tables(&schema).collect();
        assert!(tables.keys().eq(model.tables.keys()), "the tables are not those of a serial run");
        for ((label, table), modelled) in tables.into_iter().zip(model.tables.values()) {
            let labels =
                modelled.columns.keys().chain(&modelled.locks).chain(modelled.elements.keys());
            let what = format_args!("table {label} is not as a serial run leaves it");
            assert_eq!(element_names(table), names(labels), "{what}");
            assert_eq!(self.rows(table, modelled), modelled.visible_rows(), "{what}");
        }
    }

    fn rows(&mut self, table: &Table, modelled: &model::Table) -> Rows {
        let columns: Vec<_> = modelled
            .columns
            .iter()
            .map(|(it, column)| (position(table, *it), *it, column))
            .collect();
        let mut rows = Rows::new();
        let scanned = for_each_pair(&*self.snapshot, &index_range(table.primary), |pair| {
            let row = Tuple::decode(table, StoredRow::parse(pair.value, pair.timestamp)?.fields)?;
            let cells: Vec<_> =
                columns.iter().map(|(at, _, column)| cell(&row.values[*at], column)).collect();
            let id = cells[0].expect("a row's number comes first");
            for (at, label, _) in columns.iter().filter(|it| it.2.source == Source::Volatile) {
                let first = self.volatile.entry((*label, id)).or_insert(row.values[*at].clone());
                assert_eq!(*first, row.values[*at], "column {label} of row {id} was filled again");
            }
            assert!(rows.insert(id, cells).is_none(), "row {id} is stored twice");
            Ok(())
        });
        scanned.unwrap();
        rows
    }

    /// With Definition 4, this means that all dropped data has been reclaimed.
    pub(super) fn assert_nothing_left_over(&self) {
        for table in all_tables(self.latest()) {
            let public = self.latest().public().table(table.id);
            assert!(public == Some(table), "left unfinished: {}", outline(table));
        }
    }
}

fn all_tables(catalog: &Catalog) -> impl Iterator<Item = &Arc<Table>> {
    catalog.all().objects().filter_map(Object::as_table)
}

fn element_names(table: &Table) -> BTreeSet<String> {
    let columns = table.columns.iter().map(|it| &it.name);
    let locks = table.locks.iter().map(|it| &it.name).skip(1);
    let indexes = table.named_indexes().map(|it| &it.name);
    columns
        .chain(locks)
        .chain(indexes)
        .chain(table.constraints.iter().map(|it| &it.name))
        .cloned()
        .collect()
}

/// Each element's name and id, and its state unless that is public.
fn outline(table: &Table) -> String {
    let columns = table.columns.iter().map(|it| ("column", &it.name, it.id, it.state));
    let locks = table.locks.iter().map(|it| ("lock", &it.name, it.id, it.state));
    let indexes = table.indexes.iter().map(|it| ("index", &it.name, it.id, it.state));
    let constraints =
        table.constraints.iter().map(|it| (it.rule.kind_name(), &it.name, it.id, it.state));
    let elements =
        columns.chain(locks).chain(indexes).chain(constraints).map(|(kind, name, id, state)| {
            let state = if state.is_public() { String::new() } else { format!(" {state:?}") };
            format!("{kind} {name}#{id}{state}")
        });
    let tag = table.comment.as_deref().unwrap_or("dropped");
    format!("{} ({tag}): {}", table.name, elements.collect::<Vec<_>>().join(", "))
}

//! The verifier reports a planted breach of each clause of Definition 4.

use bytes::Bytes;
use lockstep_catalog::{Action, Table};
use lockstep_storage::{Commit, Write};

use super::draft::{int, operator, table_named};
use super::fixture::{World, numbered};
use crate::keyspace::{Space, for_each_pair, index_range, row_key};

/// A sound table with every kind of element, whose pairs can be tampered with.
struct Scene {
    world: World,
    table: Table,
    /// The rows as they were before column `c` was added and column `gone` dropped.
    early_rows: Vec<(Bytes, Bytes)>,
}

impl Scene {
    fn new() -> Scene {
        let world = World::with_rows(&numbered(1..=3));
        world.create("parent", &["id"], &[[100], [200], [300]]);
        world.change(|t| t.add_computed("gone", int(1))).unwrap();
        let table =
            |world: &World| Table::clone(&table_named(world.begin(0).schema(), "t").unwrap());
        let early_rows = pairs(&world, table(&world).primary);
        world
            .change(|t| {
                t.drop_column("gone");
                t.add_computed("c", operator(t.column("a").expr(), "+", int(1)));
                t.add_unique("a");
                t.add_positive_check("a");
                t.add_foreign_key("b", "parent", Action::NoAction);
            })
            .unwrap();
        assert_eq!(world.breaches(), []);
        Scene { table: table(&world), world, early_rows }
    }

    fn entries(&self) -> Vec<(Bytes, Bytes)> {
        pairs(&self.world, self.table.indexes[1].id)
    }

    /// The clauses that are broken once `writes` have gone behind the tables' back.
    fn clauses_after(&self, writes: Vec<Write>) -> Vec<u8> {
        self.world.store.commit(Commit { writes, ..Commit::default() }).unwrap();
        self.world.breaches().iter().map(|breach| breach.clause).collect()
    }
}

fn pairs(world: &World, index: u32) -> Vec<(Bytes, Bytes)> {
    let mut pairs = Vec::new();
    for_each_pair(&*world.store.snapshot().unwrap(), &index_range(index), |pair| {
        pairs.push((Bytes::copy_from_slice(pair.key), Bytes::copy_from_slice(pair.value)));
        Ok(())
    })
    .unwrap();
    pairs
}

fn put((key, value): (Bytes, Bytes)) -> Write {
    Write::Put { key, value }
}

#[test]
fn a_row_of_no_table_breaks_clause_1() {
    let scene = Scene::new();
    assert_eq!(
        scene.clauses_after(vec![put((row_key(3, b"x"), scene.early_rows[0].1.clone()))]),
        [1]
    );
}

#[test]
fn a_value_of_no_column_breaks_clause_1_and_a_missing_required_value_clause_2() {
    let scene = Scene::new();
    assert_eq!(scene.clauses_after(vec![put(scene.early_rows[0].clone())]), [1, 2]);
}

#[test]
fn an_entry_of_no_index_breaks_clause_3() {
    let scene = Scene::new();
    assert_eq!(
        scene.clauses_after(vec![put((row_key(3, b"xyz"), scene.entries()[0].1.clone()))]),
        [3]
    );
}

#[test]
fn a_missing_entry_breaks_clause_4() {
    let scene = Scene::new();
    assert_eq!(scene.clauses_after(vec![Write::Delete { key: scene.entries()[0].0.clone() }]), [4]);
}

#[test]
fn an_entry_without_its_row_or_with_an_old_value_breaks_clause_5() {
    let scene = Scene::new();
    let stale = scene.entries()[1].clone();
    scene.world.write(|txn| txn.set("t", 2, "a", 25)).unwrap();
    assert_eq!(
        scene.clauses_after(vec![Write::Delete { key: scene.early_rows[0].0.clone() }, put(stale)]),
        [5, 5]
    );
}

#[test]
fn a_broken_foreign_key_check_or_unique_constraint_breaks_clause_6() {
    let scene = Scene::new();
    let parent = table_named(scene.world.begin(0).schema(), "parent").unwrap();
    assert_eq!(
        scene.clauses_after(vec![Write::Delete {
            key: pairs(&scene.world, parent.primary)[0].0.clone()
        }]),
        [6]
    );

    for (a, constraint) in [(-1, "positive"), (20, "a")] {
        let scene = Scene::new();
        let catalog = scene.world.nodes[0].catalog();
        let definition =
            Space::Object.put(scene.table.id, catalog.stored(scene.table.id).unwrap()).unwrap();
        scene.world.change(|t| t.table.constraints.retain(|it| it.name != constraint)).unwrap();
        scene.world.write(|txn| txn.set("t", 1, "a", a)).unwrap();
        scene.clauses_after(vec![definition]);
        let newcomer = crate::Node::open(
            scene.world.store.clone(),
            scene.world.clock.clone(),
            Default::default(),
        );
        let breaches = newcomer.unwrap().verify(5, &lockstep_values::BareEnv).unwrap();
        let found: Vec<_> = breaches.iter().map(|it| (it.clause, it.element.as_deref())).collect();
        assert_eq!(found, [(6, Some(constraint))]);
    }
}

#[test]
fn pairs_that_mean_nothing_break_clause_7() {
    let scene = Scene::new();
    let junk = |key: Bytes| put((key, Bytes::from_static(b"junk")));
    let keys = [
        Bytes::from_static(b"\x63junk"),
        Space::Sequence.key(3u32),
        row_key(scene.table.primary, b"junk"),
    ];
    assert_eq!(scene.clauses_after(keys.map(junk).into()), [7, 7, 7]);
}

use lockstep_values::{Type, Value};

use crate::{
    Catalog, Column, Constraint, Fill, Index, KeyPart, Lock, RowUse, Rule, State, Stored, Table,
    Unique, UniqueForm, plan,
};

/// A catalog with the tables `t` and `u`, each with a column `a`.
fn catalog() -> Catalog {
    let table = |id, name| {
        let mut table = Table::new(id, 2200, name, id + 2);
        table.add_column(Column::new(id + 4, "a", Type::Int4, -1));
        Stored { object: table.into(), state: State::Public, revision: 1, barrier: 0 }
    };
    let objects = Catalog::first_objects().into_iter().chain([table(100, "t"), table(200, "u")]);
    Catalog::default().advanced(1, objects.map(|stored| (stored.object.id(), Some(stored))))
}

fn plan_for(catalog: &Catalog, table: u32, edit: impl FnOnce(&mut Table)) -> crate::Plan {
    let mut schema = catalog.public().clone();
    let mut table = Table::clone(schema.table(table).unwrap());
    edit(&mut table);
    schema.put(table);
    plan(catalog, &schema, &RowUse::default()).unwrap().unwrap()
}

fn explain(catalog: &Catalog, edit: impl FnOnce(&mut Table)) -> String {
    plan_for(catalog, 100, edit).explain(catalog).join("\n")
}

/// The catalog once the whole plan has run.
fn after(catalog: &Catalog, plan: &crate::Plan) -> Catalog {
    plan.steps().iter().fold(catalog.clone(), |catalog, step| match step {
        crate::Step::Publish(it) => {
            catalog.advanced(catalog.version() + 1, plan.edit(*it, &catalog).objects)
        }
        _ => catalog,
    })
}

fn add_index(table: &mut Table) {
    let keys = vec![KeyPart::ascending(&table.columns[0])];
    table.indexes.push(Index::new(table.id + 10, "i", keys, table.primary));
}

#[test]
fn an_optional_column_skips_write_only_and_rewrites_nothing() {
    let column =
        Column { fill: Fill::Constant(Value::Int(1)), ..Column::new(110, "b", Type::Int4, -1) };
    assert_eq!(
        explain(&catalog(), |table| table.add_column(column)),
        "Version 1\n  column t.b: delete-only\nVersion 2 (point of no return)\n  column t.b: public"
    );
}

#[test]
fn the_steps_of_several_elements_share_their_versions() {
    let lines = explain(&catalog(), |table| {
        add_index(table);
        let unique = Unique { index: 110, nulls_distinct: true, form: UniqueForm::Index };
        table.constraints.push(Constraint::new(112, "i", Rule::Unique(unique)));
        table.locks.push(Lock::new(114, "l"));
        table.columns[0].lock = 114;
    });
    let expected = "\
Version 1
  lock t.l: delete-only
  index t.i: delete-only
Version 2
  lock t.l: write-only
  index t.i: write-only
  constraint t.i: write-only
  coverage of t.a: dual
Backfill t: lock timestamps of a
Backfill t: index i
Validate t: i
Version 3 (point of no return)
  lock t.l: public
  index t.i: public
  constraint t.i: public
  coverage of t.a: single";
    assert_eq!(lines, expected);
}

#[test]
fn a_drop_takes_the_states_in_reverse() {
    let indexed = after(&catalog(), &plan_for(&catalog(), 100, add_index));
    let expected = "\
Version 1 (point of no return)
  index t.i: write-only
Version 2
  index t.i: delete-only
Reclaim the space of what was dropped
Version 3
  index t.i: absent";
    assert_eq!(explain(&indexed, |table| table.indexes.truncate(1)), expected);
}

#[test]
fn plans_collide_and_go_stale_only_over_the_same_objects_or_names() {
    let catalog = catalog();
    let index = plan_for(&catalog, 100, add_index);
    let comment = |table| plan_for(&catalog, table, |table| table.comment = Some("c".into()));
    let same_name = plan_for(&catalog, 200, add_index);
    for (other, clashes) in [(comment(100), true), (comment(200), false), (same_name, true)] {
        assert_eq!(index.footprint().collides_with(other.footprint()), clashes);
        assert_eq!(index.is_stale(&after(&catalog, &other)), clashes);
    }
}

#[test]
fn an_element_that_changes_its_meaning_but_not_its_id_is_refused() {
    let indexed = after(&catalog(), &plan_for(&catalog(), 100, add_index));
    let mut schema = indexed.public().clone();
    let mut table = Table::clone(schema.table(100).unwrap());
    table.indexes[1].include.push(104);
    schema.put(table);
    assert!(plan(&indexed, &schema, &RowUse::default()).is_err());
}

//! Schema changes through SQL on several nodes, held at each phase while clients work.

use lockstep_tests::{Cluster, Connection};

use crate::held::{HeldChange, create_items};
use crate::load::{Load, create_bank};

/// Ends each test: the data is consistent, nothing lingers, and the table can still be changed.
fn assert_sound(cluster: &Cluster, sql: &mut Connection) {
    crate::held::await_idle(sql);
    assert_eq!(sql.value("SELECT count(*) FROM lockstep.elements WHERE state <> 'public'"), "0");
    sql.run("CREATE INDEX one_more ON item (id)");
    cluster.nodes[0].verify();
}

fn two_nodes() -> (Cluster, Connection) {
    let cluster = Cluster::start(2);
    let mut sql = cluster.connect(1);
    create_items(&mut sql, 100);
    (cluster, sql)
}

#[test]
fn every_kind_of_change_runs_under_load_with_no_failed_statement() {
    let cluster = Cluster::start(3);
    let mut sql = cluster.connect(0);
    create_bank(&mut sql);
    let load = Load::start(&cluster.nodes);
    for change in [
        "CREATE UNIQUE INDEX transfer_id ON transfer (id)",
        "CREATE INDEX account_balance ON account (balance DESC) INCLUDE (id)",
        "ALTER TABLE transfer ADD FOREIGN KEY (payer) REFERENCES account, ADD CHECK (payee > 0)",
        "ALTER TABLE transfer ADD token uuid NOT NULL DEFAULT gen_random_uuid(), ADD n serial",
        "ALTER TABLE account ADD debt bigint GENERATED ALWAYS AS (-balance) STORED",
        "ALTER TABLE account ADD OPTIMISTIC LOCK money (balance)",
        "ALTER TABLE transfer ADD PRIMARY KEY (n)",
        "ALTER TABLE account DROP debt, DROP OPTIMISTIC LOCK money",
        "ALTER TABLE account ALTER balance TYPE numeric",
        "ALTER TABLE transfer DROP token, DROP n",
        "DROP INDEX transfer_id, account_balance",
    ] {
        load.progress();
        sql.run(change);
    }
    load.progress();
    let told = load.stop();
    assert_eq!(told.errors, Vec::<String>::new());
    told.audit(&cluster.nodes[2]);
}

#[test]
fn a_change_shows_on_another_node_at_once_and_waits_for_no_transaction() {
    let (cluster, mut sql) = two_nodes();
    let mut open = cluster.connect(0);
    open.run("BEGIN; INSERT INTO item VALUES (0, 0, 'held')");
    for column in 0..10 {
        sql.run(&format!("ALTER TABLE item ADD c{column} int NOT NULL DEFAULT {column}"));
        assert_eq!(
            cluster.connect(0).value(&format!("SELECT max(c{column}) FROM item")),
            column.to_string()
        );
    }
    sql.run("CREATE UNIQUE INDEX ON item (name)");
    assert_eq!(open.rows("SELECT * FROM item WHERE name = 'held'"), ["0|0|held"]);
    open.run("COMMIT");
    assert_eq!(sql.rows("SELECT id, c9 FROM item WHERE name = 'held'"), ["0|9"]);
    assert_sound(&cluster, &mut sql);
}

#[test]
fn a_prepared_update_maintains_an_index_added_since() {
    let (cluster, mut sql) = two_nodes();
    let update = sql.prepare("UPDATE item SET price = $1 WHERE id = $2").unwrap();
    sql.execute(&update, &[&-1, &1]).unwrap();
    cluster.connect(0).run("CREATE INDEX item_price ON item (price)");
    sql.execute(&update, &[&-2, &2]).unwrap();
    assert!(
        sql.rows("EXPLAIN SELECT id FROM item WHERE price = -2").join("\n").contains("item_price")
    );
    assert_eq!(sql.rows("SELECT id FROM item WHERE price < 0 ORDER BY price"), ["2", "1"]);
    assert_sound(&cluster, &mut sql);
}

#[test]
fn a_write_only_index_is_enforced_on_every_node_but_used_by_none() {
    let (cluster, mut sql) = two_nodes();
    let held =
        HeldChange::at(&cluster, "write_only", "CREATE UNIQUE INDEX item_name ON item (name)");
    sql.run("INSERT INTO item VALUES (101, 0, 'new')");
    assert_eq!(sql.error("INSERT INTO item VALUES (102, 0, 'new')"), "23505");
    assert!(
        !sql.rows("EXPLAIN SELECT id FROM item WHERE name = 'n5'").join("\n").contains("item_name")
    );
    assert_eq!(sql.value("SELECT id FROM item WHERE name = 'n5'"), "5");
    assert_eq!(held.resume(), "done");
    assert_sound(&cluster, &mut sql);
}

#[test]
fn writes_succeed_at_each_state_of_a_required_column_being_dropped() {
    for phase in ["write_only", "delete_only", "reclaim"] {
        let (cluster, mut sql) = two_nodes();
        let mut old = cluster.connect(1);
        old.run("BEGIN; INSERT INTO item VALUES (101, 1, 'old')");
        let held = HeldChange::at(&cluster, phase, "ALTER TABLE item DROP price");
        sql.run(
            "INSERT INTO item VALUES (102, 'new'); UPDATE item SET name = 'changed' WHERE id = 1",
        );
        old.run("COMMIT");
        assert_eq!(
            sql.rows("SELECT * FROM item WHERE id > 100 ORDER BY id"),
            ["101|old", "102|new"]
        );
        assert_eq!(held.resume(), "done");
        assert_sound(&cluster, &mut sql);
    }
}

#[test]
fn no_cached_plan_trusts_a_dropped_constraint() {
    let (cluster, mut sql) = two_nodes();
    let count = sql.prepare("SELECT count(*) FROM item WHERE price IS NULL").unwrap();
    assert_eq!(sql.query_one(&count, &[]).unwrap().get::<_, i64>(0), 0);
    cluster.connect(0).run("ALTER TABLE item ALTER price DROP NOT NULL");
    sql.run("INSERT INTO item VALUES (101, NULL, 'free')");
    assert_eq!(sql.query_one(&count, &[]).unwrap().get::<_, i64>(0), 1);
    assert_sound(&cluster, &mut sql);
}

#[test]
fn a_type_change_that_waited_for_another_is_planned_afresh() {
    let (cluster, mut sql) = two_nodes();
    let first = HeldChange::at(
        &cluster,
        "backfill",
        "ALTER TABLE item ALTER price TYPE numeric USING price / 2.0",
    );
    let second = HeldChange::queued(
        &cluster,
        "ALTER TABLE item ALTER price TYPE text USING round(price, 1) || '!'",
    );
    assert_eq!(first.resume(), "done");
    assert_eq!(second.outcome(), "done");
    assert_eq!(sql.value("SELECT price FROM item WHERE id = 3"), "1.5!");
    assert_sound(&cluster, &mut sql);
}

#[test]
fn a_value_written_across_a_narrowing_is_kept_or_its_commit_fails() {
    for (value, fits) in [(300, true), (70_000, false)] {
        let (cluster, mut sql) = two_nodes();
        sql.run(&format!("BEGIN; INSERT INTO item VALUES (101, {value}, 'late')"));
        cluster.connect(0).run("ALTER TABLE item ALTER price TYPE smallint");
        assert_eq!(sql.try_rows("COMMIT").is_ok(), fits);
        let stored = sql.rows("SELECT price FROM item WHERE id = 101");
        assert_eq!(stored, Vec::from_iter(fits.then(|| value.to_string())));
        assert_sound(&cluster, &mut sql);
    }
}

#[test]
fn a_migration_that_fails_at_commit_has_dropped_nothing() {
    let (cluster, mut sql) = two_nodes();
    sql.run("BEGIN; ALTER TABLE item DROP name; CREATE UNIQUE INDEX ON item (price)");
    cluster.connect(0).run("INSERT INTO item VALUES (101, 1, 'same price')");
    assert_eq!(sql.error("COMMIT"), "23505");
    assert_eq!(sql.value("SELECT count(name) FROM item"), "101");
    assert_sound(&cluster, &mut sql);
}

#[test]
fn a_change_that_waited_behind_a_rename_of_its_table_fails() {
    let (cluster, mut sql) = two_nodes();
    let rename = HeldChange::at(
        &cluster,
        "write_only",
        "BEGIN; CREATE INDEX ON item (name); ALTER TABLE item RENAME TO thing; COMMIT",
    );
    let waiting = std::thread::spawn({
        let mut sql = cluster.connect(1);
        move || sql.error("ALTER TABLE item ADD extra int")
    });
    lockstep_tests::eventually("the second change queues", || {
        sql.value("SELECT count(*) FROM lockstep.jobs WHERE status = 'queued'") == "1"
    });
    assert_eq!(rename.resume(), "done");
    assert_eq!(waiting.join().unwrap(), "42P01");
    assert_eq!(sql.rows("SELECT * FROM thing WHERE id = 1"), ["1|1|n1"]);
    sql.run("ALTER TABLE thing RENAME TO item");
    assert_sound(&cluster, &mut sql);
}

#[test]
fn emptying_or_dropping_a_table_does_not_wait_for_its_backfill() {
    for (discard, outcome) in [("TRUNCATE item", "done"), ("DROP TABLE item", "failed")] {
        let (cluster, mut sql) = two_nodes();
        let index = HeldChange::at(&cluster, "backfill", "CREATE INDEX item_name ON item (name)");
        sql.run(discard);
        assert_eq!(index.outcome(), outcome);
        sql.run("CREATE TABLE IF NOT EXISTS item (id int, name text)");
        assert_eq!(sql.value("SELECT count(*) FROM item WHERE name = 'n5'"), "0");
        assert_sound(&cluster, &mut sql);
    }
}

#[test]
fn writers_of_one_row_conflict_only_under_one_lock() {
    let (cluster, mut sql) = two_nodes();
    let mut other = cluster.connect(0);
    let mut both_commit = |sql: &mut Connection| {
        sql.run("SET lockstep.replay = off");
        sql.run("BEGIN; UPDATE item SET price = price + 1 WHERE id = 1");
        other.run("UPDATE item SET name = name || '!' WHERE id = 1");
        sql.try_rows("COMMIT").is_ok()
    };
    assert!(!both_commit(&mut sql));
    sql.run("ALTER TABLE item ADD OPTIMISTIC LOCK money (price)");
    assert!(both_commit(&mut sql));
    sql.run("ALTER TABLE item ALTER name SET OPTIMISTIC LOCK money");
    assert!(!both_commit(&mut sql));
    assert_eq!(sql.rows("SELECT price, name FROM item WHERE id = 1"), ["2|n1!!!"]);
    assert_sound(&cluster, &mut sql);
}

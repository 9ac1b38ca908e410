//! Migrations of many statements, across real nodes.

use std::time::Duration;

use lockstep_tests::{Cluster, Connection, eventually};

use crate::held::{await_idle, create_items};

/// For tests that wait until it has run out.
const SHORT_LEASE: Duration = Duration::from_secs(5);
const MIGRATION: &str = "BEGIN;
    CREATE TABLE tag (name text PRIMARY KEY);
    INSERT INTO tag VALUES ('new');
    ALTER TABLE item ALTER price TYPE text, ADD tag text REFERENCES tag;
    UPDATE item SET tag = 'new' WHERE id = 1;
    CREATE UNIQUE INDEX ON item (name);
    COMMIT";
const BEFORE: &str = "1|1|n1|integer|f";
const AFTER: &str = "1|1|n1|new|text|t";

fn survey(sql: &mut Connection) -> String {
    sql.value("SELECT *, pg_typeof(price), to_regclass('tag') IS NOT NULL FROM item WHERE id = 1")
}

/// Holds the migration's COMMIT at its backfill, and lets `interrupt` at the cluster.
fn migrate(mut cluster: Cluster, interrupt: impl FnOnce(&mut Cluster)) -> (Cluster, bool) {
    let (mut migrator, mut other) = (cluster.connect(0), cluster.connect(1));
    create_items(&mut migrator, 100);
    migrator.run("SET lockstep.pause_at = 'backfill'");
    let commit = std::thread::spawn(move || migrator.try_rows(MIGRATION).is_ok());
    let paused = "SELECT id FROM lockstep.jobs WHERE status = 'paused'";
    eventually("the job pauses", || !other.rows(paused).is_empty());
    assert_eq!(survey(&mut other), BEFORE);
    other.run("UPDATE item SET price = 70 WHERE id = 2");

    interrupt(&mut cluster);
    other.run("SELECT lockstep.resume_job(id) FROM lockstep.jobs WHERE status = 'paused'");
    await_idle(&mut other);
    assert_eq!(other.value("SELECT price FROM item WHERE id = 2"), "70");
    cluster.nodes[1].verify();
    (cluster, commit.join().unwrap())
}

#[test]
fn a_migration_blocks_nobody_and_appears_whole_on_another_node() {
    let (cluster, committed) = migrate(Cluster::start(2), |_| ());
    assert!(committed);
    assert_eq!(survey(&mut cluster.connect(1)), AFTER);
}

#[test]
fn a_migration_whose_node_dies_during_commit_is_absent_and_can_be_run_again() {
    let cluster = Cluster::with_lease(2, SHORT_LEASE);
    let (cluster, committed) = migrate(cluster, |cluster| cluster.nodes[0].process.kill());
    let mut sql = cluster.connect(1);
    assert!(!committed);
    assert_eq!(survey(&mut sql), BEFORE);
    sql.run(MIGRATION);
    assert_eq!(survey(&mut sql), AFTER);
}

#[test]
fn of_two_migrations_that_collide_one_gets_a_retryable_error() {
    let cluster = Cluster::start(2);
    let (mut first, mut second) = (cluster.connect(0), cluster.connect(1));
    create_items(&mut first, 10);
    first.run("BEGIN; ALTER TABLE item ADD note text");
    second.run("BEGIN; ALTER TABLE item ADD note int");
    first.run("COMMIT");
    assert_eq!(second.error("COMMIT"), "40001");
    assert_eq!(second.value("SELECT DISTINCT pg_typeof(note) FROM item"), "text");
}

#[test]
fn an_advisory_lock_is_freed_when_its_node_dies() {
    let mut cluster = Cluster::with_lease(2, SHORT_LEASE);
    let (mut holder, mut waiter) = (cluster.connect(0), cluster.connect(1));
    holder.run("SELECT pg_advisory_lock(7)");
    assert_eq!(waiter.value("SELECT pg_try_advisory_lock(7)"), "f");
    cluster.nodes[0].process.kill();
    eventually("the lock is free", || waiter.value("SELECT pg_try_advisory_lock(7)") == "t");
}

//! Serializability across nodes, and the replay that spares clients most of its conflicts.

use std::collections::BTreeSet;
use std::io::Write;
use std::thread;

use lockstep_tests::{Cluster, Connection, eventually};

const SERIALIZATION_FAILURE: &str = "40001";

/// A connection to each of two nodes. Account 1 is in branch 1, and so on.
fn start() -> (Cluster, Connection, Connection) {
    let cluster = Cluster::start(2);
    let (mut first, second) = (cluster.connect(0), cluster.connect(1));
    first.run(
        "CREATE TABLE account (id int PRIMARY KEY, branch int, n int);
         CREATE INDEX ON account (branch);
         CREATE TABLE note (id serial PRIMARY KEY, what text);
         INSERT INTO account VALUES (1, 1, 10), (2, 2, 10), (3, 3, 10)",
    );
    (cluster, first, second)
}

#[test]
fn a_lost_update_is_refused() {
    let (_cluster, mut first, mut second) = start();
    for client in [&mut first, &mut second] {
        assert_eq!(client.value("BEGIN; SELECT n FROM account WHERE id = 1"), "10");
        client.run("UPDATE account SET n = 11 WHERE id = 1");
    }
    first.run("COMMIT");
    assert_eq!(second.error("COMMIT"), SERIALIZATION_FAILURE);
}

#[test]
fn write_skew_is_refused_at_every_isolation_level() {
    let (_cluster, mut first, mut second) = start();
    for level in ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"] {
        for (id, client) in [(1, &mut first), (2, &mut second)] {
            client.run(&format!("BEGIN ISOLATION LEVEL {level}; SELECT sum(n) FROM account"));
            client.run(&format!("UPDATE account SET n = n - 20 WHERE id = {id}"));
        }
        first.run("COMMIT");
        assert_eq!(second.error("COMMIT"), SERIALIZATION_FAILURE, "{level}");
    }
    assert_eq!(first.value("SELECT n FROM account WHERE id = 2"), "10");
}

#[test]
fn phantoms_are_refused() {
    let (_cluster, mut reader, mut writer) = start();
    for range in ["id BETWEEN 3 AND 9", "branch BETWEEN 3 AND 9", "id + 0 BETWEEN 3 AND 9"] {
        for change in [
            "INSERT INTO account VALUES (5, 5, 0)",
            "DELETE FROM account WHERE id = 5",
            "UPDATE account SET id = 4, branch = 4 WHERE id = 1",
            "UPDATE account SET id = 1, branch = 1 WHERE id = 4",
        ] {
            reader.run(&format!("BEGIN; SELECT count(*) FROM account WHERE {range}"));
            reader.run("INSERT INTO note (what) VALUES ('counted')");
            writer.run(change);
            assert_eq!(reader.error("COMMIT"), SERIALIZATION_FAILURE, "{range}: {change}");
        }
    }
    assert_eq!(reader.value("SELECT count(*) FROM note"), "0");
}

#[test]
fn a_transaction_that_only_reads_keeps_its_snapshot_and_commits() {
    let (_cluster, mut reader, mut writer) = start();
    assert_eq!(reader.value("BEGIN; SELECT sum(n) FROM account"), "30");
    writer.run("UPDATE account SET n = 0");
    assert_eq!(reader.value("SELECT sum(n) FROM account; COMMIT"), "30");
}

#[test]
fn concurrent_increments_all_succeed_without_retries() {
    const CLIENTS: usize = 6;
    const ROUNDS: usize = 25;
    let (cluster, mut first, _) = start();
    let increment = |client: usize| {
        let mut client = cluster.connect(client % 2);
        let mut returned = Vec::new();
        for _ in 0..ROUNDS {
            client.run("BEGIN");
            client.run("UPDATE account SET n = n + 1 WHERE id = 1");
            client.run("INSERT INTO note (what) VALUES (now()) RETURNING *");
            client.run("COMMIT");
            let lone = "UPDATE account SET n = n + 1 WHERE id = 2 RETURNING n";
            returned.push(client.value(lone).parse().unwrap());
            returned.push(client.query_one(lone, &[]).unwrap().get::<_, i32>(0));
        }
        returned
    };
    let returned: BTreeSet<i32> = thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS).map(|n| scope.spawn(move || increment(n))).collect();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    let total = (CLIENTS * ROUNDS) as i32;
    assert_eq!(returned, (11..=10 + 2 * total).collect());
    assert_eq!(first.value("SELECT n FROM account WHERE id = 1"), (10 + total).to_string());
    assert_eq!(first.value("SELECT count(*) FROM note"), total.to_string());
    cluster.nodes[0].verify();
}

#[test]
fn a_replay_draws_the_same_values_under_the_same_settings() {
    let (_cluster, mut client, mut other) = start();
    client
        .run("BEGIN; UPDATE account SET n = n + 1 WHERE id = 1; SET LOCAL TIME ZONE 'Asia/Tokyo'");
    let shown = client.value(
        "INSERT INTO note (what)
         VALUES (concat(now(), clock_timestamp(), random(), gen_random_uuid())) RETURNING *",
    );
    client.run(
        "SET LOCAL TIME ZONE 'UTC'; INSERT INTO account VALUES (4, currval('note_id_seq'), 0)",
    );
    client.run("SELECT nextval('note_id_seq')");
    other.run("UPDATE account SET n = n + 100 WHERE id = 1");
    client.run("COMMIT");
    assert_eq!(other.value("SELECT * FROM note"), shown);
    assert_eq!(other.value("SELECT n FROM account WHERE id = 1"), "111");
    assert_eq!(
        other.value("SELECT count(*) FROM account a JOIN note ON a.id = 4 AND branch = note.id"),
        "1"
    );
}

#[test]
fn a_replay_repeats_savepoints_errors_cursors_and_copies() {
    let (_cluster, mut client, mut other) = start();
    client
        .run("BEGIN; UPDATE account SET n = n + 1 WHERE id = 1; SAVEPOINT s; DELETE FROM account");
    client.run("ROLLBACK TO s");
    assert_eq!(client.error("INSERT INTO account VALUES (2, 0, 0)"), "23505");
    client.run("ROLLBACK TO s; DECLARE c CURSOR FOR SELECT n FROM account ORDER BY id DESC");
    assert_eq!(client.value("FETCH c"), "10");
    let mut copy = client.copy_in("COPY note (what) FROM STDIN").unwrap();
    copy.write_all(b"a\nb\n").unwrap();
    copy.finish().unwrap();
    other.run("UPDATE account SET n = n + 100 WHERE id = 1");
    client.run("COMMIT");
    assert_eq!(other.rows("SELECT n FROM account ORDER BY id"), ["111", "10", "10"]);
    assert_eq!(other.rows("SELECT * FROM note ORDER BY id"), ["1|a", "2|b"]);
}

#[test]
fn a_replay_is_refused_if_the_client_would_have_seen_anything_else() {
    let (_cluster, mut client, mut other) = start();
    for (seen, change) in [
        ("UPDATE account SET n = 1 WHERE branch = 3", "UPDATE account SET branch = 3 WHERE id = 2"),
        ("SELECT id FROM account ORDER BY n, id", "UPDATE account SET n = 0 WHERE id = 3"),
        ("SELECT round(1, n) FROM account WHERE id = 1", "UPDATE account SET n = 2 WHERE id = 1"),
        ("INSERT INTO account VALUES (2, 0, 0)", "DELETE FROM account WHERE id = 2"),
    ] {
        client.run("BEGIN; INSERT INTO note (what) VALUES ('x'); SAVEPOINT s");
        if client.try_rows(seen).is_err() {
            client.run("ROLLBACK TO s");
        }
        other.run(change);
        assert_eq!(client.error("COMMIT"), SERIALIZATION_FAILURE, "{seen}");
    }
}

#[test]
fn an_unordered_result_is_the_same_in_any_order() {
    let (_cluster, mut client, mut other) = start();
    client.run("BEGIN; SELECT branch FROM account; INSERT INTO note (what) VALUES ('x')");
    other.run("UPDATE account SET branch = 4 - branch");
    client.run("COMMIT");
    assert_eq!(other.value("SELECT count(*) FROM note"), "1");
}

#[test]
fn replay_can_be_turned_off() {
    let (_cluster, mut client, mut other) = start();
    client.run("SET lockstep.replay = off; BEGIN; UPDATE account SET n = n + 1 WHERE id = 1");
    other.run("UPDATE account SET n = n + 1 WHERE id = 1");
    assert_eq!(client.error("COMMIT"), SERIALIZATION_FAILURE);
}

#[test]
fn a_transaction_outlives_a_restart_of_the_store() {
    let (mut cluster, mut client, mut other) = start();
    client.run("BEGIN; UPDATE account SET n = n + 1 WHERE id = 1");
    cluster.restart_store();
    client.run("UPDATE account SET n = n + 1 WHERE id = 2; COMMIT");
    assert_eq!(other.rows("SELECT n FROM account ORDER BY id"), ["11", "11", "10"]);
}

#[test]
fn an_advisory_lock_holds_across_nodes_and_shows_its_last_holders_work() {
    let (cluster, mut holder, mut waiter) = start();
    holder.run("BEGIN; SELECT pg_advisory_xact_lock(1); UPDATE account SET n = 11 WHERE id = 1");
    assert_eq!(waiter.value("SELECT pg_try_advisory_lock_shared(1)"), "f");
    let timed_out = waiter.error("SET LOCAL lock_timeout = 10; SELECT pg_advisory_lock(1)");
    assert_eq!(timed_out, "55P03");
    thread::scope(|scope| {
        scope.spawn(|| waiter.run("BEGIN; SELECT pg_advisory_xact_lock(1)"));
        let mut watcher = cluster.connect(1);
        let waiting = "SELECT 1 FROM pg_stat_activity WHERE query LIKE 'BEGIN%'";
        eventually("the lock is asked for", || !watcher.rows(waiting).is_empty());
        holder.run("COMMIT");
    });
    assert_eq!(waiter.value("SELECT n FROM account WHERE id = 1"), "11");
}

#[test]
fn a_deadlock_over_advisory_locks_is_broken() {
    let (cluster, first, _) = start();
    let mut clients = [(first, 1, 2), (cluster.connect(0), 2, 1)];
    for (client, held, _) in &mut clients {
        client.run(&format!("BEGIN; SELECT pg_advisory_xact_lock({held})"));
    }
    let failures: Vec<_> = thread::scope(|scope| {
        let waits = clients.map(|(mut client, _, wanted)| {
            scope.spawn(move || client.try_rows(&format!("SELECT pg_advisory_xact_lock({wanted})")))
        });
        waits.into_iter().filter_map(|wait| wait.join().unwrap().err()).collect()
    });
    assert!(!failures.is_empty());
    assert!(failures.iter().all(|error| error.code().unwrap().code() == "40P01"), "{failures:?}");
}

#[test]
fn a_replay_reuses_no_sequence_value_from_before_a_restart() {
    let (_cluster, mut first, mut second) = start();
    first.run("BEGIN; INSERT INTO note (what) VALUES ('replayed')");
    second.run("TRUNCATE note RESTART IDENTITY");
    first.run("COMMIT");
    second.run("INSERT INTO note (what) VALUES ('later')");
    assert_eq!(second.rows("SELECT id FROM note ORDER BY what DESC"), ["1", "2"]);
}

#[test]
fn lock_keeps_a_migration_from_committing_a_stale_copy() {
    let (_cluster, mut first, mut second) = start();
    first.run("BEGIN; LOCK account; CREATE TABLE copy AS SELECT * FROM account");
    second.run("UPDATE account SET n = 0");
    first.run("COMMIT");
    assert_eq!(second.value("SELECT sum(n) FROM copy"), "0");
}

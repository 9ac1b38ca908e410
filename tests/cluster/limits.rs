//! Past a limit a client gets a clear error, and other clients are unharmed.

use std::io::{Read, Write};
use std::net::TcpStream;

use lockstep_tests::{Connection, Node, PATIENCE, Process, eventually, lockstep};
use postgres::NoTls;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use crate::wire::raw::Raw;

/// A node with these flags, and a client of it.
fn start(flags: &[&str]) -> (TempDir, Node, Connection) {
    let folder = TempDir::new().unwrap();
    let mut command = lockstep();
    command.args(["serve", "--listen", "127.0.0.1:0", "--store"]).arg(folder.path()).args(flags);
    let node = Node::when_ready(Process::start(&mut command));
    let mut client = node.connect();
    client.run("CREATE TABLE t (id int PRIMARY KEY, name text); INSERT INTO t VALUES (1999, 'a')");
    (folder, node, client)
}

fn wait_until_alone(client: &mut Connection) {
    eventually("the other sessions end", || {
        client.value("SELECT count(*) FROM pg_stat_activity") == "1"
    });
    assert_eq!(client.value("UPDATE t SET name = 'b' RETURNING id"), "1999");
}

#[test]
fn a_deep_statement_is_refused_and_a_wide_one_is_answered() {
    let (_folder, _node, mut client) = start(&[]);
    let brackets = format!("SELECT {}1{}", "(".repeat(200_000), ")".repeat(200_000));
    assert_eq!(client.error(&brackets), "54001");
    assert_eq!(client.error(&format!("SELECT 1{}", "+1".repeat(500_000))), "54001");
    let numbers = |count: u32| (0..count).map(|number| number.to_string()).collect::<Vec<_>>();
    let list = numbers(30_000).join(",");
    assert_eq!(client.value(&format!("SELECT name FROM t WHERE id IN ({list})")), "a");
    let alternatives = numbers(2000).join(" OR id = ");
    assert_eq!(client.value(&format!("SELECT name FROM t WHERE id = {alternatives}")), "a");
}

#[test]
fn connections_are_limited_and_a_silent_one_is_dropped() {
    let (_folder, node, mut client) = start(&["--max-connections=1", "--login-timeout=2s"]);
    let refusal = postgres::Client::connect(&node.url, NoTls).err().unwrap();
    assert_eq!(refusal.code().unwrap().code(), "53300");
    let mut silent = TcpStream::connect(node.address()).unwrap();
    silent.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
    wait_until_alone(&mut client);
}

#[test]
fn messages_and_values_are_limited() {
    let (_folder, node, mut client) = start(&["--max-message-mb=1"]);
    let length = |bytes: usize| format!("SELECT length('{}')", "x".repeat(bytes));
    assert_eq!(client.value(&length(1_000_000)), "1000000");
    let mut other = node.connect();
    assert!(other.try_rows(&length(1 << 20)).is_err());
    assert_eq!(client.error("SELECT repeat('x', 1000000000)"), "54000");
    wait_until_alone(&mut client);
}

#[test]
fn a_session_cannot_raise_its_query_memory_past_the_limit() {
    let (_folder, _node, mut client) = start(&["--max-query-memory-mb=1"]);
    assert_eq!(client.value("SHOW lockstep.query_memory"), "1MB");
    let hoard = "SET lockstep.query_memory = '1GB';
        DECLARE c SCROLL CURSOR FOR SELECT repeat('x', g) FROM generate_series(1, 5000) g;
        MOVE ALL IN c";
    assert_eq!(client.error(hoard), "53200");
    wait_until_alone(&mut client);
}

#[test]
fn an_old_snapshot_ends_its_session() {
    let (_folder, node, mut client) = start(&["--max-snapshot-age=3s"]);
    let (mut idle, mut holding) = (Raw::connect(node.address()), node.connect());
    assert!(idle.query("BEGIN; DELETE FROM t").ends_with("Z(T)"));
    holding.run(
        "DECLARE c CURSOR WITH HOLD FOR
         SELECT repeat('x', 100000 + g % 2) FROM generate_series(1, 1000000) g",
    );
    let answers = Raw::connect(node.address()).query("SELECT pg_sleep(600)");
    assert!(answers.ends_with("E(72000) ."), "{answers}");
    assert_eq!(idle.answers(), "E(72000) .");
    wait_until_alone(&mut client);
}

#[test]
fn sessions_begin_with_the_servers_timeouts() {
    let (_folder, node, mut client) =
        start(&["--statement-timeout=2m", "--idle-in-transaction-timeout=50ms"]);
    assert_eq!(
        client.value("SET statement_timeout = 0; RESET ALL; SHOW statement_timeout"),
        "2min"
    );
    let mut idle = Raw::connect(node.address());
    assert!(idle.query("BEGIN; DELETE FROM t").ends_with("Z(T)"));
    assert_eq!(idle.answers(), "E(25P03) .");
    wait_until_alone(&mut client);
}

#[test]
fn a_client_that_does_not_read_is_disconnected() {
    let (_folder, node, mut client) = start(&["--write-timeout=1s"]);
    let mut stalled = node.connect();
    let endless = "COPY (SELECT repeat('x', 10000) FROM generate_series(1, 1000000000)) TO STDOUT";
    let _unread = stalled.copy_out(endless).unwrap();
    wait_until_alone(&mut client);
}

#[test]
fn slow_statements_are_logged_on_one_line_and_without_passwords() {
    let (_folder, node, mut client) = start(&["--log-slow-statements=20ms"]);
    client.run("SELECT pg_sleep(0.05), 'PassWord hunter2'");
    client.run("SELECT pg_sleep(0.05), 'a\nb'");
    eventually("the statement is logged", || node.process.log().contains(r"(0.05), 'a\nb'"));
    let log = node.process.log();
    assert!(log.contains("withheld") && !log.contains("hunter2"), "{log}");
}

#[test]
fn copy_touches_no_file_or_program() {
    let (folder, _node, mut client) = start(&[]);
    let path = folder.path().join("rows");
    let (file, program) = (format!("'{}'", path.display()), format!("'touch {}'", path.display()));
    for place in [file, format!("PROGRAM {program}")] {
        for direction in ["TO", "FROM"] {
            assert_eq!(client.error(&format!("COPY t {direction} {place}")), "42501");
        }
    }
    assert!(!path.exists());
}

#[test]
fn damaged_copy_data_is_stored_whole_or_refused_as_data() {
    const MEANINGFUL: &[u8] = b"\\\"\r\n\t,.Nx07\0\x7F\xC3\xA9\xEF\xFF";
    let samples: [(&str, &[u8]); 4] = [
        ("FORMAT text", b"1\ta\\tb\\303\\xA9\n2\t\\N\n\\.\n"),
        ("FORMAT csv, HEADER", b"\xEF\xBB\xBFid,name\r\n1,\"a\"\"\r\n\xC3\xA9\"\r\n2,\r\n"),
        (r"FORMAT csv, ESCAPE '\', ENCODING 'EUC_JP'", b"1,\"a\\\"\\\\\xA4\xA2\"\n2,\"\""),
        (
            "FORMAT binary",
            b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0\0\x02\0\0\0\x04\0\0\0\x01\0\0\0\x01a\xFF\xFF",
        ),
    ];
    let (_folder, _node, mut client) = start(&[]);
    let (mut loads, mut refusals) = (0, 0);
    for seed in 0..1200 {
        let mut random = StdRng::seed_from_u64(seed);
        let (options, sample) = samples[random.random_range(0..samples.len())];
        let mut data = sample.to_vec();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..data.len());
            let byte = MEANINGFUL[random.random_range(0..MEANINGFUL.len())];
            match random.random_range(0..4) {
                0 => data.insert(at, byte),
                1 => data.truncate(at + 1),
                _ => data[at] = byte,
            }
        }
        client.run("BEGIN; DELETE FROM t");
        let mut writer = client.copy_in(&format!("COPY t FROM STDIN ({options})")).unwrap();
        writer.write_all(&data).unwrap();
        match writer.finish() {
            Ok(rows) => {
                assert_eq!(client.value("SELECT count(*) FROM t"), rows.to_string(), "seed {seed}");
                loads += 1;
            }
            Err(error) => {
                let class = error.code().map(|state| &state.code()[..2]);
                assert!(matches!(class, Some("08" | "22" | "23" | "54")), "seed {seed}: {error:?}");
                refusals += 1;
            }
        }
        client.run("ROLLBACK");
    }
    assert!(loads > 100 && refusals > 100, "{loads} loads and {refusals} refusals");
}

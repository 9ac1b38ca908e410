//! How a connection begins, is interrupted, and ends.

use lockstep_tests::{Signal, Standalone, eventually};

use super::raw::{Raw, VERSION_3_0, string};
use super::start;

const CANCEL_REQUEST: i32 = 80_877_102;
const SSL_REQUEST: i32 = 80_877_103;
const GSS_REQUEST: i32 = 80_877_104;

fn start_sleeping(server: &Standalone, client: &mut Raw) {
    client.message(b'Q', &string("SELECT pg_sleep(600)")).send();
    let mut watcher = server.connect();
    let sleeping = "SELECT 1 FROM pg_stat_activity WHERE state = 'active' AND query LIKE '%(600)'";
    eventually("the statement runs", || !watcher.rows(sleeping).is_empty());
}

#[test]
fn encryption_is_declined_and_the_client_may_go_on() {
    let server = Standalone::start();
    let mut client = Raw::open(server.address());
    assert_eq!(client.packet(GSS_REQUEST, &[]).byte(), Some(b'N'));
    assert_eq!(client.packet(SSL_REQUEST, &[]).byte(), Some(b'N'));
    let answers = client.start(VERSION_3_0, &["options", r"-c search_path=a,\ b --DateStyle=dmy"]);
    for part in ["S(search_path=a, b)", "S(DateStyle=ISO, DMY)", "S(server_version=15.0)", "K Z(I)"]
    {
        assert!(answers.contains(part), "{answers}");
    }
}

#[test]
fn a_newer_protocol_is_negotiated_down() {
    let server = Standalone::start();
    let mut client = Raw::open(server.address());
    assert!(client.start(VERSION_3_0 + 9999, &["_pq_.unknown", "1"]).starts_with("v(2) R "));
    assert_eq!(client.key.len(), 4 + 32);
    assert_eq!(Raw::open(server.address()).start(4 << 16, &[]), "E(0A000) .");
}

#[test]
fn every_error_at_login_closes_the_connection() {
    let server = Standalone::start();
    for (parameters, answers) in [
        (["database", "nowhere"], "R E(3D000) ."),
        (["TimeZone", "Nowhere/Land"], "R E(22023) ."),
        (["unknown", "1"], "R E(42704) ."),
        (["options", "-x"], "E(42601) ."),
        (["user", ""], "E(28000) ."),
    ] {
        assert_eq!(Raw::open(server.address()).start(VERSION_3_0, &parameters), answers);
    }
    assert_eq!(Raw::open(server.address()).bytes(b"GET ").answers(), "E(08P01) .");
}

#[test]
fn a_frame_that_cannot_be_trusted_ends_only_its_connection() {
    let (server, mut bystander) = start();
    for (frame, state) in [
        (&b"Q\x7F\0\0\0"[..], "54000"),
        (b"Q\0\0\0\x03", "08P01"),
        (b"Q\xFF\0\0\0", "08P01"),
        (b"?", "08P01"),
    ] {
        assert_eq!(Raw::connect(server.address()).bytes(frame).answers(), format!("E({state}) ."));
    }
    assert_eq!(bystander.message(b'F', &[0; 10]).answers(), "E(0A000) Z(I)");
    assert_eq!(bystander.query("SELECT 1 AS a"), "T(a:23) D(1) C(SELECT 1) Z(I)");
}

#[test]
fn a_cancel_request_stops_the_running_statement_alone() {
    let (server, mut client) = start();
    let cancel = |key: &[u8]| Raw::open(server.address()).packet(CANCEL_REQUEST, key).answers();
    assert_eq!(cancel(&client.key), ".");
    assert_eq!(client.query("INSERT INTO t VALUES (1)"), "C(INSERT 0 1) Z(I)");
    start_sleeping(&server, &mut client);
    assert_eq!(cancel(&client.key), ".");
    assert!(client.answers().ends_with("E(57014) Z(I)"));
    assert_eq!(client.query("INSERT INTO t VALUES (2)"), "C(INSERT 0 1) Z(I)");
}

#[test]
fn a_cancel_request_needs_the_secret() {
    let (server, mut client) = start();
    let mut holder = server.connect();
    holder.run("SELECT pg_advisory_lock(1)");
    client.message(b'Q', &string("SELECT pg_advisory_lock(1)")).send();
    let waiting =
        "SELECT 1 FROM pg_stat_activity WHERE state = 'active' AND pid <> pg_backend_pid()";
    eventually("the statement runs", || !holder.rows(waiting).is_empty());
    let mut key = client.key.clone();
    key[4] ^= 1;
    for key in [&key[..], &key[..4]] {
        assert_eq!(Raw::open(server.address()).packet(CANCEL_REQUEST, key).answers(), ".");
    }
    holder.run("SELECT pg_advisory_unlock(1)");
    assert!(client.answers().ends_with("C(SELECT 1) Z(I)"));
}

#[test]
fn timeouts_cancel_a_statement_and_end_an_idle_transaction() {
    let (server, mut client) = start();
    let answers = client.query("SET statement_timeout = 20; SELECT pg_sleep(600)");
    assert!(answers.ends_with("E(57014) Z(I)"), "{answers}");
    client.query("BEGIN; INSERT INTO t VALUES (1); SET idle_in_transaction_session_timeout = 20");
    assert_eq!(client.answers(), "E(25P03) .");
    assert_eq!(server.connect().value("SELECT count(*) FROM t"), "0");
}

#[test]
fn a_terminated_session_leaves_nothing_behind() {
    let (server, mut client) = start();
    client.query("CREATE TEMP TABLE scratch (a int); SELECT pg_advisory_lock(7)");
    start_sleeping(&server, &mut client);
    let mut other = server.connect();
    other.run(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()",
    );
    assert!(client.answers().ends_with("E(57P01) ."));
    assert_eq!(other.value("SELECT pg_try_advisory_lock(7)"), "t");
    assert_eq!(other.value("SELECT count(*) FROM pg_class WHERE relname = 'scratch'"), "0");
}

#[test]
fn shutdown_lets_an_open_transaction_finish() {
    let (mut server, mut working) = start();
    let mut idle = Raw::connect(server.address());
    working.query("BEGIN; INSERT INTO t VALUES (1)");
    server.process.signal(Signal::TERM);
    assert_eq!(idle.answers(), "E(57P01) .");
    assert_eq!(working.query("COMMIT"), "C(COMMIT) Z(I)");
    assert_eq!(working.query("INSERT INTO t VALUES (2)"), "E(57P01) .");
    assert!(server.node.process.wait().success());
    server.restart();
    assert_eq!(server.connect().value("SELECT count(*) FROM t"), "1");
}

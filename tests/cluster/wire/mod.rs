//! PostgreSQL's wire protocol, message by message.

mod copy;
mod extended;
mod lifetime;
pub(crate) mod raw;

use lockstep_tests::Standalone;

use self::raw::Raw;

/// A server with the table `t`, and a client of it.
fn start() -> (Standalone, Raw) {
    let server = Standalone::start();
    let mut client = Raw::connect(server.address());
    let created = client.query("CREATE TABLE t (id bigint PRIMARY KEY, name text, flag boolean)");
    assert_eq!(created, "C(CREATE TABLE) Z(I)");
    (server, client)
}

#[test]
fn the_status_byte_follows_the_transaction() {
    let (_server, mut client) = start();
    for (sql, answers) in [
        ("BEGIN", "C(BEGIN) Z(T)"),
        ("SAVEPOINT s", "C(SAVEPOINT) Z(T)"),
        ("SELECT * FROM nowhere", "E(42P01) Z(E)"),
        ("SELECT 1", "E(25P02) Z(E)"),
        ("ROLLBACK TO s", "C(ROLLBACK) Z(T)"),
        ("COMMIT AND CHAIN", "C(COMMIT) Z(T)"),
        ("SELEC", "E(42601) Z(E)"),
        ("COMMIT", "C(ROLLBACK) Z(I)"),
        ("COMMIT", "N(25P01) C(COMMIT) Z(I)"),
        ("BEGIN; SELEC", "E(42601) Z(I)"),
        ("BEGIN; SELECT nothing", "C(BEGIN) E(42703) Z(E)"),
        ("ROLLBACK; ;", "C(ROLLBACK) Z(I)"),
        (" ; ", "I Z(I)"),
    ] {
        assert_eq!(client.query(sql), answers, "{sql}");
    }
}

#[test]
fn changes_of_reported_settings_reach_the_client() {
    let (_server, mut client) = start();
    let set = client.query("BEGIN; SET LOCAL TIME ZONE 'asia/tokyo'");
    assert_eq!(set, "C(BEGIN) C(SET) S(TimeZone=Asia/Tokyo) Z(T)");
    assert_eq!(client.query("COMMIT"), "C(COMMIT) S(TimeZone=UTC) Z(I)");
    assert_eq!(client.query("SET work_mem = '8MB'"), "C(SET) Z(I)");
}

#[test]
fn text_is_converted_to_and_from_the_clients_encoding() {
    let (server, mut client) = start();
    assert_eq!(client.message(b'Q', b"SELECT '\xE9'\0").answers(), "E(22021) Z(I)");
    assert_eq!(client.query("SET NAMES 'latin1'"), "C(SET) S(client_encoding=LATIN1) Z(I)");
    client.message(b'Q', b"INSERT INTO t VALUES (1, '\xE9') RETURNING name AS \"\xE5\"\0");
    assert_eq!(client.answers(), r"T(\xe5:25) D(\xe9) C(INSERT 0 1) Z(I)");
    assert_eq!(server.connect().value("SELECT name FROM t"), "é");
    let unsendable = client.query("INSERT INTO t VALUES (2) RETURNING chr(8364) AS c");
    assert_eq!(unsendable, "T(c:25) E(22P05) Z(I)");
    assert_eq!(server.connect().value("SELECT count(*) FROM t"), "1");
}

#[test]
fn a_pool_can_read_the_types_and_reset_its_connection() {
    let (_server, mut client) = start();
    let types = "SELECT t.oid, r.rngsubtype FROM pg_type t \
                 LEFT JOIN pg_range r ON r.rngtypid = t.oid WHERE t.typname = 'int4'";
    assert_eq!(client.statement(types).sync(), "1 2 D(23,NULL) C(SELECT 1) Z(I)");
    assert_eq!(client.parse("kept", "SELECT 1", &[]).sync(), "1 Z(I)");
    client.query("SET application_name = 'x'; CREATE TEMP TABLE scratch (a int)");
    let discarded = client.statement("DISCARD ALL").sync();
    assert_eq!(discarded, "1 2 C(DISCARD ALL) S(application_name) Z(I)");
    assert_eq!(client.bind("", "kept", &[]).sync(), "E(26000) Z(I)");
    assert_eq!(client.query("TABLE scratch"), "E(42P01) Z(I)");
}

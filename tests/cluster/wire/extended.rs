//! Parse, Bind, Describe, Execute and Sync.

use super::start;

#[test]
fn a_write_without_returning_is_described_as_no_data() {
    let (_server, mut client) = start();
    client.parse("s", "INSERT INTO t (id, name) VALUES ($1, $2)", &[]).describe("Ss");
    client.bind("", "s", &["1", "a"]).describe("P").execute("", 1);
    assert_eq!(client.sync(), "1 t(20,25) n 2 n C(INSERT 0 1) Z(I)");
}

#[test]
fn declared_types_and_formats_are_honoured() {
    let (_server, mut client) = start();
    client.parse("", "INSERT INTO t (id, flag) VALUES ($1, $2) RETURNING id, flag", &[23, 16]);
    client.describe("S").bind_with(("", ""), &[1, 0], &[&7_i32.to_be_bytes(), b"TRUE"], &[]);
    let answers = client.execute("", 0).sync();
    assert_eq!(answers, "1 t(23,16) T(id:20,flag:16) 2 D(7,t) C(INSERT 0 1) Z(I)");
}

#[test]
fn undeclared_parameters_are_inferred() {
    let (_server, mut client) = start();
    for (clause, oid) in [
        ("WHERE name IS DISTINCT FROM $1", 25),
        ("WHERE id = ANY($1)", 1016),
        ("WHERE coalesce(flag, $1)", 16),
        ("LIMIT $1", 20),
    ] {
        let answers =
            client.parse("", &format!("SELECT id FROM t {clause}"), &[]).describe("S").sync();
        assert_eq!(answers, format!("1 t({oid}) T(id:20) Z(I)"), "{clause}");
    }
    assert_eq!(client.parse("", "SELECT $2::int", &[]).sync(), "E(42P18) Z(I)");
}

#[test]
fn each_column_has_the_format_that_bind_asked_for() {
    let (_server, mut client) = start();
    client.parse("", "SELECT 1 AS a, 2 AS b", &[]).bind_with(("", ""), &[], &[], &[0, 1]);
    let answers = client.describe("P").execute("", 0).sync();
    assert_eq!(answers, r"1 2 T(a:23,b:23b) D(1,\x00\x00\x00\x02) C(SELECT 1) Z(I)");
}

#[test]
fn a_bind_that_does_not_fit_its_statement_is_refused() {
    let (_server, mut client) = start();
    client.parse("s", "SELECT $1::int, $2::int, $3::int", &[]).sync();
    let three: [&[u8]; 3] = [b"1", b"2", b"3"];
    assert_eq!(client.bind("", "s", &["1"]).sync(), "E(08P01) Z(I)");
    assert_eq!(client.bind_with(("", "s"), &[0, 0], &three, &[]).sync(), "E(08P01) Z(I)");
    assert_eq!(client.bind_with(("", "s"), &[], &three, &[0, 0]).sync(), "E(08P01) Z(I)");
    assert_eq!(client.bind("", "s", &["1", "2", "x"]).sync(), "E(22P02) Z(I)");
    assert_eq!(client.message(b'B', b"\0s\0\0").sync(), "E(08P01) Z(I)");
    assert_eq!(client.parse("s", "SELECT 1", &[]).sync(), "E(42P05) Z(I)");
    assert_eq!(client.parse("", "SELECT 1; SELECT 2", &[]).sync(), "E(42601) Z(I)");
    assert_eq!(client.execute("nothing", 0).sync(), "E(34000) Z(I)");
}

#[test]
fn a_portal_lasts_until_its_transaction_ends() {
    let (_server, mut client) = start();
    client.query("BEGIN");
    client.parse("", "SELECT generate_series(1, 3)", &[]).bind("", "", &[]).bind("p", "", &[]);
    assert_eq!(client.execute("", 2).sync(), "1 2 2 D(1) D(2) s Z(T)");
    assert_eq!(client.execute("", i32::MAX).sync(), "D(3) C(SELECT 1) Z(T)");
    assert_eq!(client.execute("", -1).sync(), "C(SELECT 0) Z(T)");
    assert_eq!(client.execute("p", 1).sync(), "D(1) s Z(T)");
    client.query("COMMIT");
    assert_eq!(client.execute("p", 1).sync(), "E(34000) Z(I)");
}

#[test]
fn a_portal_writes_once() {
    let (server, mut client) = start();
    client.query("BEGIN");
    client.parse("", "INSERT INTO t VALUES (1), (2) RETURNING id", &[]).bind("p", "", &[]);
    assert_eq!(client.execute("p", 1).sync(), "1 2 D(1) s Z(T)");
    client.query("COMMIT");
    assert_eq!(server.connect().value("SELECT count(*) FROM t"), "2");
    let answers = client.statement("INSERT INTO t VALUES (3)").execute("", 0).sync();
    assert_eq!(answers, "1 2 C(INSERT 0 1) E(55000) Z(I)");
}

#[test]
fn an_error_undoes_and_skips_the_pipeline_up_to_sync() {
    let (server, mut client) = start();
    client.statement("INSERT INTO t VALUES (1)").statement("INSERT INTO t VALUES (1)");
    client.statement("INSERT INTO t VALUES (2)").message(b'S', &[]);
    client.statement("INSERT INTO t VALUES (3)").message(b'S', &[]);
    assert_eq!(client.answers(), "1 2 C(INSERT 0 1) 1 2 E(23505) Z(I)");
    assert_eq!(client.answers(), "1 2 C(INSERT 0 1) Z(I)");
    assert_eq!(server.connect().rows("SELECT id FROM t"), ["3"]);
}

#[test]
fn a_commit_that_fails_at_sync_is_answered() {
    let (_server, mut client) = start();
    client.query("CREATE TABLE child (t bigint REFERENCES t DEFERRABLE INITIALLY DEFERRED)");
    client.statement("INSERT INTO child VALUES (1)").message(b'H', &[]);
    assert_eq!([(); 3].map(|()| client.answer()), ["1", "2", "C(INSERT 0 1)"]);
    assert_eq!(client.sync(), "E(23503) Z(I)");
}

#[test]
fn a_statement_prepared_earlier_reads_the_present() {
    let (server, mut client) = start();
    assert_eq!(client.parse("s", "SELECT id FROM t", &[]).message(b'H', &[]).answer(), "1");
    server.connect().run("INSERT INTO t VALUES (1)");
    assert_eq!(client.bind("", "s", &[]).execute("", 0).sync(), "2 D(1) C(SELECT 1) Z(I)");
}

#[test]
fn a_prepared_statement_outlives_changes_that_keep_its_result() {
    let (server, mut client) = start();
    client.query("INSERT INTO t VALUES (1, 'a')");
    client
        .parse("one", "SELECT id FROM t WHERE name = $1", &[])
        .parse("all", "TABLE t", &[])
        .sync();
    server.connect().run("ALTER TABLE t ADD extra int, DROP flag; CREATE INDEX ON t (name)");
    assert_eq!(client.bind("", "one", &["a"]).execute("", 0).sync(), "2 D(1) C(SELECT 1) Z(I)");
    assert!(client.bind("", "all", &[]).execute("", 0).sync().ends_with("E(0A000) Z(I)"));
    assert!(client.last_error.contains("RRevalidateCachedQuery"));
    assert_eq!(client.statement("TABLE t").sync(), "1 2 D(1,a,NULL) C(SELECT 1) Z(I)");
}

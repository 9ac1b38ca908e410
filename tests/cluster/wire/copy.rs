//! COPY, and files as people save them.

use std::io::{Read, Write};

use super::raw::Raw;
use super::start;

/// Sends a byte at a time, so that every boundary between pieces is tried.
fn load(client: &mut Raw, statement: &str, data: &[u8]) -> String {
    assert_eq!(client.query(statement), "G");
    for byte in data {
        client.message(b'd', &[*byte]);
    }
    client.message(b'c', &[]).answers()
}

#[test]
fn every_format_reads_back_what_it_wrote() {
    let (server, _client) = start();
    let mut client = server.connect();
    client.run(
        r#"INSERT INTO t VALUES (1, E'a\tb\\N\r\n"c", ''d'';', true), (2, '', NULL), (3, NULL, false),
             (4, '\.', NULL), (5, 'é', NULL);
           CREATE TABLE u (LIKE t)"#,
    );
    for options in [
        "FORMAT text, HEADER",
        "DELIMITER ';', NULL ''''",
        "FORMAT csv, HEADER, ENCODING 'LATIN1'",
        r"FORMAT csv, QUOTE '''', ESCAPE '\', NULL 'é'",
        "FORMAT binary",
    ] {
        let mut data = Vec::new();
        let unload = format!("COPY t TO STDOUT ({options})");
        client.copy_out(&unload).unwrap().read_to_end(&mut data).unwrap();
        let mut writer = client.copy_in(&format!("COPY u FROM STDIN ({options})")).unwrap();
        writer.write_all(&data).unwrap();
        assert_eq!(writer.finish().unwrap(), 5, "{options}");
        let rows = client.rows("WITH gone AS (DELETE FROM u RETURNING *) TABLE gone ORDER BY id");
        assert_eq!(rows, client.rows("TABLE t ORDER BY id"), "{options}");
    }
}

#[test]
fn output_is_quoted_as_postgresql_quotes_it() {
    let (_server, mut client) = start();
    let query = r#"COPY (SELECT '' AS "a,b", NULL AS c, E'x"\n' AS d, 1 AS e) TO STDOUT"#;
    assert_eq!(client.query(query), r#"H d(\t\\N\tx"\\n\t1\n) c C(COPY 1) Z(I)"#);
    let csv = client.query(&format!("{query} (FORMAT csv, HEADER, FORCE_QUOTE (e))"));
    assert_eq!(csv, r#"H d("a,b",c,d,e\n) d("",,"x""\n","1"\n) c C(COPY 1) Z(I)"#);
}

#[test]
fn files_load_however_they_were_saved() {
    let (server, mut client) = start();
    let mut reader = server.connect();
    for (options, data) in [
        ("FORMAT csv", &b"\xEF\xBB\xBF1,\"caf\xC3\xA9\nx\"\r\n2,\r\n"[..]),
        ("FORMAT csv, HEADER MATCH", b"\xEF\xBB\xBF\"id\",name\r1,\"caf\xC3\xA9\nx\"\r2,"),
        ("FORMAT csv, DELIMITER ';', ENCODING 'WIN1252'", b"1;\"caf\xE9\nx\"\n2;\n\\.\n"),
        ("FORMAT csv, FORCE_NULL (name)", b"1,caf\"\xC3\xA9\n\"x\n2,\"\"\n"),
        ("FORMAT text", b"1\tcaf\\303\\xA9\\nx\r\n2\t\\N\r\n\\.\r\n"),
        (
            "DEFAULT 'd', ON_ERROR ignore, LOG_VERBOSITY silent",
            b"1\tcaf\xC3\xA9\\\nx\nx\ty\n2\td\n",
        ),
    ] {
        let answers = load(&mut client, &format!("COPY t (id, name) FROM STDIN ({options})"), data);
        assert_eq!(answers, "C(COPY 2) Z(I)", "{options}: {}", client.last_error);
        assert_eq!(reader.rows("SELECT id, name FROM t ORDER BY id"), ["1|café\nx", "2|NULL"]);
        reader.run("DELETE FROM t");
    }
}

#[test]
fn a_file_that_cannot_be_read_stores_nothing_and_says_why() {
    let (server, mut client) = start();
    client.query("CREATE TABLE visit (who text, day date)");
    for (data, state, place, cause) in [
        (&b"\xFF\xFEw\0h\0o\0"[..], "22021", "line 1", "UTF-8"),
        (b"who;day\nann;2024-01-02\n", "22P04", "line 2", "DELIMITER ';'"),
        (b"Visits\nwho,day\nann,2024-01-02\n", "22007", "line 2, column day", "title"),
        (b"who,day\n\"a\nb\",2024-01-02\nann,31/01/2024\n", "22008", "line 4, column day", "DMY"),
        (b"who,day\nann,2024-01-02\nzo\xEB,2024-01-02\n", "22021", "line 3", "WIN1252"),
        (b"who,day\nann,2024-01-02\n\n", "22P04", "line 3", "empty"),
        (b"who,day\n\"ann,2024-01-02\n", "22P04", "line 2", "never closed"),
    ] {
        let answers = load(&mut client, "COPY visit FROM STDIN (FORMAT csv, HEADER)", data);
        let error = &client.last_error;
        assert_eq!(answers, format!("E({state}) Z(I)"), "{error}");
        assert!(
            error.contains(&format!("WCOPY visit, {place}")) && error.contains(cause),
            "{error}"
        );
    }
    assert_eq!(server.connect().value("SELECT count(*) FROM visit"), "0");
}

#[test]
fn a_table_of_strings_does_not_hide_a_misread_header() {
    let (_server, mut client) = start();
    client.query("CREATE TABLE person (first text, last text)");
    let copy = "COPY person FROM STDIN (FORMAT csv, HEADER)";
    assert_eq!(load(&mut client, copy, b"People,\nFirst,Last\na,b\n"), "E(22P04) Z(I)");
    assert_eq!(load(&mut client, copy, b"last,first\nb,a\n"), "N(01000) C(COPY 1) Z(I)");
}

#[test]
fn damaged_binary_data_is_refused() {
    let (_server, mut client) = start();
    for rows in [&b"\0\x02"[..], b"\0\x01\0\0\0\x08\0", b"\0\x01\xFF\0\0\0", b"\xFF\xFF\0"] {
        let data = [b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0", rows].concat();
        assert_eq!(load(&mut client, "COPY t (id) FROM STDIN BINARY", &data), "E(22P04) Z(I)");
    }
}

#[test]
fn a_client_can_abandon_a_copy_in_either_protocol() {
    let (server, mut client) = start();
    assert_eq!(client.query("COPY t (id) FROM STDIN"), "G");
    assert_eq!(client.message(b'd', b"1\n").message(b'f', b"no\0").answers(), "E(57014) Z(I)");
    assert_eq!(client.statement("COPY t (id) FROM STDIN").sync(), "1 2 G");
    assert_eq!(client.message(b'd', b"2\n").message(b'f', b"no\0").sync(), "E(57014) Z(I)");
    assert_eq!(client.statement("COPY t (id) FROM STDIN WHERE id > 3").sync(), "1 2 G");
    assert_eq!(client.message(b'd', b"3\n4\n").message(b'c', b"").sync(), "C(COPY 1) Z(I)");
    assert_eq!(server.connect().rows("SELECT id FROM t"), ["4"]);
}

//! The secret and TLS between nodes and the store server.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use lockstep_tests::{Node, Process, eventually, lockstep, serve};
use tempfile::TempDir;

use crate::cli::assert_refused;

const SECRET: &str = "a secret for this test alone";

/// Holds `secret` and `wrong`, and a certificate and key for each of `ours` and `theirs`.
fn credentials() -> TempDir {
    let folder = TempDir::new().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("secret", &format!("{SECRET}\r\n"));
    write("wrong", "a secret for some other store");
    write("short", "1234");
    for name in ["ours", "theirs"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        write(&format!("{name}.pem"), &made.cert.pem());
        write(&format!("{name}.key"), &made.signing_key.serialize_pem());
    }
    folder
}

fn start_store(folder: &Path, flags: &str) -> (Process, String) {
    let arguments = format!("store --listen 127.0.0.1:0 --log trace {flags}");
    let store = Process::start(lockstep().current_dir(folder).args(arguments.split_whitespace()));
    let url = store.next_url();
    (store, url)
}

#[test]
fn a_secured_store_serves_only_nodes_with_its_secret_that_trust_its_certificate() {
    let folder = credentials();
    let (store, url) =
        start_store(folder.path(), "--secret-file secret --tls-cert ours.pem --tls-key ours.key");
    let mut command = serve(&url);
    command.current_dir(&folder).args(["--store-ca", "ours.pem", "--log", "trace"]);
    let node = Node::when_ready(Process::start(command.env("LOCKSTEP_STORE_SECRET", SECRET)));
    let mut sql = node.connect();
    sql.run("CREATE TABLE t AS SELECT repeat('x', 3000000) AS body");
    assert_eq!(sql.value("SELECT length(body) FROM t"), "3000000");

    for (flags, expected) in [
        ("--store-secret-file secret", "--store-ca"),
        ("--store-ca ours.pem", "--store-secret-file"),
        ("--store-ca ours.pem --store-secret-file wrong", "not the one"),
        ("--store-ca theirs.pem --store-secret-file secret", "certificate"),
    ] {
        let arguments = format!("serve --listen 127.0.0.1:0 --log error --store {url} {flags}");
        assert_refused(folder.path(), &arguments, expected);
    }
    eventually("the store logs the refusal", || store.log().contains("does not know the secret"));
    assert!(!(store.log() + &node.process.log()).contains(SECRET));
}

#[test]
fn a_node_does_not_settle_for_less_than_it_was_given() {
    let folder = credentials();
    let (_store, url) = start_store(folder.path(), "");
    for (flags, expected) in
        [("--store-secret-file secret", "has no secret"), ("--store-ca ours.pem", "offer TLS")]
    {
        let arguments = format!("serve --listen 127.0.0.1:0 --log error --store {url} {flags}");
        assert_refused(folder.path(), &arguments, expected);
    }
}

#[test]
fn a_store_that_is_set_up_wrongly_says_so_and_creates_nothing() {
    let folder = credentials();
    // We hold the port, so that nothing could listen on it even if the guard failed.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    for (host, flags, expected) in [
        ("0.0.0.0", "", "--secret-file FILE"),
        ("127.0.0.1", " --secret-file short", "at least 16"),
        ("127.0.0.1", " --secret-file absent", "cannot read"),
        ("127.0.0.1", " --tls-cert ours.pem", "--tls-key"),
        ("127.0.0.1", " --tls-cert secret --tls-key ours.key", "no certificate"),
        ("127.0.0.1", " --tls-cert ours.pem --tls-key theirs.key", "cannot use"),
    ] {
        assert_refused(folder.path(), &format!("store --listen {host}:{port}{flags}"), expected);
    }
    assert!(!folder.path().join("lockstep-data").exists());
}

#[test]
fn neither_help_nor_a_mistake_shows_a_secret() {
    let url = "etcd://root:hunter2@127.0.0.1:0";
    for arguments in [&["serve", "--help"][..], &["serve", "--listen", "127.0.0.1:0"]] {
        let mut command = lockstep();
        command.env("LOCKSTEP_STORE", url).env("LOCKSTEP_STORE_SECRET", "hunter2");
        let output = command.args(arguments).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(text.contains("--store-user") && !text.contains("hunter2"), "{text}");
    }
}

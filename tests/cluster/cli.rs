//! The command line: its mistakes, its variables, and `lockstep cluster`.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use lockstep_tests::{Connection, Node, Process, Signal, Standalone, eventually, lockstep};
use tempfile::TempDir;

/// Asserts that a command, run in `folder`, fails with one line that contains `expected`.
#[track_caller]
pub(crate) fn assert_refused(folder: &Path, arguments: &str, expected: &str) {
    let output = lockstep().current_dir(folder).args(arguments.split(' ')).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && output.stdout.is_empty(), "{arguments}: {message}");
    assert!(message.lines().count() == 1 && message.contains(expected), "{arguments}: {message}");
}

/// Each server command, on the data in the current folder.
const SERVERS: [&str; 3] = ["serve --store .", "store --data .", "cluster --nodes 1 --data ."];

fn is_empty(folder: &TempDir) -> bool {
    fs::read_dir(folder).unwrap().next().is_none()
}

#[test]
fn a_bad_flag_is_one_line_and_creates_nothing() {
    let folder = TempDir::new().unwrap();
    for (arguments, expected) in [
        ("serve --lisen 127.0.0.1:0", "--listen"),
        ("serve --listen nonsense", "HOST:PORT"),
        ("serve --lease soon", "such as 10s"),
        ("serve --lease 0s", "from 100ms"),
        ("serve --store lockstep://127.0.0.1", "lockstep://HOST:PORT"),
        ("serve --store ftp://", "expected a folder"),
        ("serve --store etcd://127.0.0.1:0,", "etcd://HOST:PORT"),
        ("serve --store-user root", "only for etcd"),
        ("serve --metrics nonsense", "HOST:PORT"),
        ("cluster --nodes 0", "--nodes"),
        ("verify", "<URL>"),
        ("verify nonsense", "postgresql://"),
        ("sevre", "serve"),
    ] {
        assert_refused(folder.path(), arguments, expected);
    }
    assert!(is_empty(&folder));
}

#[test]
fn a_port_in_use_is_one_line_and_creates_nothing() {
    let folder = TempDir::new().unwrap();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    for server in SERVERS {
        let expected = format!("{address} is already in use");
        assert_refused(folder.path(), &format!("{server} --listen {address}"), &expected);
    }
    assert!(is_empty(&folder));
}

#[test]
fn a_folder_in_use_is_one_line_and_its_server_is_unharmed() {
    let first = Standalone::start();
    for server in SERVERS {
        assert_refused(first.folder.path(), &format!("{server} --listen 127.0.0.1:0"), "in use");
    }
    first.connect().run("CREATE TABLE t (id int)");
}

#[test]
fn a_folder_of_a_newer_format_is_one_line_and_is_left_untouched() {
    let mut first = Standalone::start();
    first.node.process.kill();
    let folder = first.folder.path();
    fs::write(folder.join("FORMAT"), "lockstep format 99\n").unwrap();
    let before = fs::read(folder.join("data.redb")).unwrap();
    for server in SERVERS {
        assert_refused(folder, &format!("{server} --listen 127.0.0.1:0"), "has format 99");
    }
    assert!(fs::read(folder.join("data.redb")).unwrap() == before);
}

#[test]
fn serve_reads_variables_and_stops_cleanly() {
    let folder = TempDir::new().unwrap();
    let start = || {
        let mut command = lockstep();
        command.arg("serve").current_dir(&folder).env("LOCKSTEP_LISTEN", "127.0.0.1:0");
        Node::when_ready(Process::start(&mut command))
    };
    let mut node = start();
    node.connect().run("CREATE TABLE t (id int); INSERT INTO t VALUES (7)");
    node.process.signal(Signal::INT);
    assert!(node.process.wait().success());

    let node = start();
    assert_eq!(node.connect().value("SELECT id FROM t"), "7");
    assert!(folder.path().join("lockstep-data").is_dir());
    assert!(!node.process.log().contains("unclean"), "{}", node.process.log());
}

#[test]
fn a_cluster_shares_its_data_and_leaves_no_process_behind() {
    for signal in [Signal::INT, Signal::KILL] {
        let folder = TempDir::new().unwrap();
        let arguments = ["cluster", "--nodes", "2", "--listen", "127.0.0.1:0", "--data"];
        let mut cluster = Process::start(lockstep().args(arguments).arg(folder.path()));
        let urls = [(); 3].map(|()| cluster.next_url());
        let connect = |node: usize| Connection::open(&urls[node].parse().unwrap());
        connect(1).run("CREATE TABLE t (id int); INSERT INTO t VALUES (7)");
        assert_eq!(connect(2).value("SELECT id FROM t"), "7");

        cluster.signal(signal);
        assert_eq!(cluster.wait().success(), signal == Signal::INT);
        let data = fs::File::open(&folder).unwrap();
        eventually("the store lets go of its folder", || data.try_lock().is_ok());
    }
}

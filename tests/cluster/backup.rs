//! Backups of a running node, restored into each backend, and data that format 1 wrote.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use lockstep_tests::{Connection, Node, Standalone, StoreServer, lockstep};
use tempfile::TempDir;

use crate::cli::assert_refused;
use crate::held::await_idle;
use crate::load::{Load, create_bank};
use crate::members::Members;

const LEASE: Duration = Duration::from_secs(10);

/// Makes the database `shop`. The fixture was made by it too.
const SHOP: &str = include_str!("../fixtures/shop.sql");
const SURVEY: &str = include_str!("../fixtures/survey.sql");
const SURVEYED: &str = include_str!("../fixtures/survey.out");

#[track_caller]
fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn back_up(node: &Node, file: &Path) {
    succeed(lockstep().args(["backup", &node.url]).arg(file));
}

fn restore(file: &Path, store: &str) -> Node {
    succeed(lockstep().arg("restore").arg(file).args(["--store", store]));
    Node::start(store, LEASE)
}

fn path(folder: &TempDir, name: &str) -> String {
    folder.path().join(name).display().to_string()
}

/// The data, the schema and its behaviour are as [`SHOP`] left them. It leaves them so too.
fn assert_is_shop(node: &Node) {
    let mut sql = node.connect_to("shop");
    assert_eq!(sql.rows(SURVEY), SURVEYED.lines().collect::<Vec<_>>());
    assert_eq!(sql.error("INSERT INTO item (name) VALUES ('LAMP')"), "23505");
    assert_eq!(sql.error("INSERT INTO sale (item) VALUES (99)"), "23503");
    assert_eq!(sql.error("UPDATE item SET price = -1"), "23514");
    assert_eq!(sql.value("SELECT nextval('ticket') > 100"), "t");
    sql.run("ALTER TABLE item ADD noise float8 DEFAULT random(); CREATE INDEX ON item (noise)");
    sql.run("ALTER TABLE item DROP noise");

    let mut other = node.connect_to("shop");
    sql.run("SET lockstep.replay = off");
    for (write, commits) in [("price = price", true), ("views = views", false)] {
        sql.run("BEGIN; UPDATE item SET views = views WHERE id = 1");
        other.run(&format!("UPDATE item SET {write} WHERE id = 1"));
        assert_eq!(sql.try_rows("COMMIT").is_ok(), commits, "{write}");
    }
    node.verify();
}

/// Takes a backup from a folder through each of `stores` in turn, and back to a folder.
fn pass_through(stores: &[&str]) {
    let (first, folder) = (Standalone::start(), TempDir::new().unwrap());
    first.connect().run("CREATE DATABASE shop");
    first.connect_to("shop").run(SHOP);
    first
        .connect()
        .run("CREATE TABLE big AS SELECT repeat('x', 3000) FROM generate_series(1, 1000)");
    let file = folder.path().join("backup");
    back_up(&first, &file);
    for store in stores.iter().chain([&&*path(&folder, "last")]) {
        let node = restore(&file, store);
        assert_is_shop(&node);
        assert_eq!(node.connect().value("SELECT sum(length(repeat)) FROM big"), "3000000");
        back_up(&node, &file);
    }
}

#[test]
fn a_backup_moves_between_a_folder_and_a_store_server() {
    let folder = TempDir::new().unwrap();
    let store = StoreServer::start(folder.path());
    pass_through(&[&format!("lockstep://{}", store.address)]);
}

#[test]
#[ignore = "needs etcd"]
fn a_backup_moves_to_and_from_etcd() {
    let (members, folder) = (Members::start(3), TempDir::new().unwrap());
    let store = StoreServer::start(folder.path());
    let [one, two, three] = ["one", "two", "three"].map(|it| format!("{}/{it}", members.url()));
    pass_through(&[&one, &two, &format!("lockstep://{}", store.address), &three]);
}

#[test]
fn a_backup_under_load_is_of_one_instant() {
    let (server, folder) = (Standalone::start(), TempDir::new().unwrap());
    create_bank(&mut server.connect());
    let (before, during) = (Load::start([&server.node]), Load::start([&server.node]));
    before.progress();
    let told = before.stop();
    back_up(&server, &folder.path().join("backup"));
    assert_eq!(during.stop().errors, [""; 0]);
    told.audit(&restore(&folder.path().join("backup"), &path(&folder, "data")));
}

#[test]
fn a_damaged_backup_and_a_used_store_are_refused() {
    let (server, folder) = (Standalone::start(), TempDir::new().unwrap());
    server.connect().run("CREATE TABLE t AS SELECT 7");
    let folder = folder.path();
    back_up(&server, &folder.join("whole"));
    let mut bytes = fs::read(folder.join("whole")).unwrap();
    fs::write(folder.join("short"), &bytes[..bytes.len() - 1]).unwrap();
    bytes[40] ^= 1;
    fs::write(folder.join("flipped"), &bytes).unwrap();
    fs::write(folder.join("text"), "SELECT 1").unwrap();

    assert_refused(folder, &format!("backup {} absent/file", server.url), "cannot write");
    assert_refused(folder, "restore absent", "cannot read");
    assert_refused(folder, "restore text", "not a Lockstep backup");
    assert_refused(folder, "restore flipped", "damaged");
    assert_refused(folder, "restore short", "cut short");
    assert_refused(folder, "serve --listen 127.0.0.1:0", "unfinished restore");
    succeed(lockstep().current_dir(folder).args(["restore", "whole"]));
    assert_refused(folder, "restore whole", "already in use");
    assert_eq!(Node::start(folder.join("lockstep-data"), LEASE).connect().value("TABLE t"), "7");
}

#[test]
fn a_folder_and_a_backup_of_format_1_open_whole() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("fixture"), include_bytes!("../fixtures/format-1.tar.gz"))
        .unwrap();
    succeed(Command::new("tar").args(["-xzf", "fixture"]).current_dir(&folder));
    let opened = Node::start(folder.path().join("data"), LEASE);
    let restored = restore(&folder.path().join("backup"), &path(&folder, "restored"));
    // They wait side by side for the lease of the node that wrote the fixture.
    std::thread::scope(|scope| {
        for node in [opened, restored] {
            scope.spawn(move || {
                let mut config: postgres::Config = node.url.parse().unwrap();
                let mut clerk = Connection::open(config.user("clerk").password("open sesame"));
                assert_eq!(clerk.value("SELECT count(*) FROM note"), "90");
                let mut sql = node.connect();
                sql.value(
                    "SELECT lockstep.resume_job(id) FROM lockstep.jobs WHERE status = 'paused'",
                );
                await_idle(&mut sql);
                assert_eq!(sql.error("INSERT INTO note VALUES (1)"), "23505");
                assert_is_shop(&node);
            });
        }
    });
}

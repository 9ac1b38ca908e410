//! `lockstep schema dump`, `plan` and `apply`.

mod random;

use std::fs;
use std::io::Write;
use std::process::Stdio;

use lockstep_tests::{Cluster, Node, Standalone, lockstep};
use tempfile::TempDir;

/// Out of order, with tables that reference each other.
const SHOP: &str = "\
CREATE VIEW costly AS SELECT name FROM priced WHERE price > 10;
CREATE INDEX item_name ON item (lower(name)) WHERE price IS NOT NULL;
ALTER TABLE item ADD OPTIMISTIC LOCK stock_lock (stock);
COMMENT ON COLUMN item.name IS 'Größe included';
CREATE VIEW priced AS SELECT * FROM item WHERE price IS NOT NULL;
CREATE TABLE item (
    id serial PRIMARY KEY,
    shop bigint REFERENCES sales.shop ON DELETE CASCADE,
    name varchar(20) NOT NULL,
    price numeric(8,2) CHECK (price >= 0),
    stock int DEFAULT 0,
    size size DEFAULT 'm'
);
CREATE TABLE sales.shop (
    id bigint GENERATED ALWAYS AS IDENTITY (START 10) PRIMARY KEY,
    bestseller int REFERENCES item
);
CREATE TYPE size AS ENUM ('s', 'm');
CREATE SCHEMA sales;
";
const NOTHING_TO_DO: &str = "Nothing to do";

struct Outcome {
    succeeded: bool,
    stdout: String,
    stderr: String,
}

/// Runs `lockstep schema COMMAND URL schema.sql FLAGS`, with `typed` on its standard input.
fn run(node: &Node, arguments: &str, file: impl AsRef<[u8]>, typed: &str) -> Outcome {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("schema.sql"), file).unwrap();
    let mut arguments = arguments.split(' ');
    let mut child = lockstep()
        .current_dir(folder.path())
        .args(["schema", arguments.next().unwrap(), &node.url, "schema.sql"])
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(typed.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome {
        succeeded: output.status.success(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

#[track_caller]
fn apply(node: &Node, file: &str) {
    let outcome = run(node, "apply --yes", file, "");
    assert!(outcome.succeeded, "{}{}", outcome.stdout, outcome.stderr);
}

#[track_caller]
fn assert_matches(node: &Node, file: impl AsRef<[u8]>) {
    let Outcome { succeeded, stdout, stderr } = run(node, "plan --check", file, "");
    assert!(succeeded && stdout.starts_with(NOTHING_TO_DO), "{stdout}{stderr}");
}

fn dump(node: &Node) -> String {
    let output = lockstep().args(["schema", "dump", &node.url]).output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

fn stocked_shop() -> Standalone {
    let node = Standalone::start();
    apply(&node, SHOP);
    node.connect().run("INSERT INTO item (name, price) VALUES ('pen', 2), ('ink', 12.5)");
    node
}

#[test]
fn a_file_in_any_order_is_applied_on_every_node_and_then_matches() {
    let cluster = Cluster::start(2);
    assert!(!run(&cluster.nodes[0], "plan --check", SHOP, "").succeeded);
    assert_eq!(dump(&cluster.nodes[0]), "");
    apply(&cluster.nodes[0], SHOP);
    let mut other = cluster.connect(1);
    other.run("INSERT INTO item (name, price) VALUES ('ink', 12)");
    assert_eq!(other.rows("SELECT * FROM costly"), ["ink"]);
    assert_matches(&cluster.nodes[1], SHOP);
    cluster.nodes[1].verify();
}

#[test]
fn a_dump_changes_nothing_and_runs_as_plain_sql() {
    let node = stocked_shop();
    let text = dump(&node);
    assert_matches(&node, &text);
    node.connect().run("CREATE DATABASE copy");
    let mut copy = node.connect_to("copy");
    copy.run(&text);
    assert_eq!(copy.value("SELECT lockstep.schema_dump()"), text);
}

#[test]
fn a_plan_shows_changes_steps_and_losses() {
    let node = stocked_shop();
    let file = SHOP.replace("size size DEFAULT 'm'", "code text UNIQUE");
    let plan = run(&node, "plan", &file, "");
    assert!(plan.succeeded, "{}", plan.stderr);
    let (changes, rest) = plan.stdout.split_once("Versions and reorganizations:").unwrap();
    let (steps, losses) = rest.split_once("Data that would be destroyed:").unwrap();
    assert!(changes.contains("ALTER TABLE public.item ADD COLUMN code text;"), "{changes}");
    assert!(steps.to_lowercase().contains("backfill"), "{steps}");
    assert_eq!(losses.trim(), "column public.item.size");
    assert_matches(&node, SHOP);
}

#[test]
fn apply_asks_first_and_destroys_nothing_unless_allowed() {
    let node = stocked_shop();
    let added = format!("{SHOP} CREATE TABLE note (body text);");
    for answer in ["", "\n", "n\n"] {
        assert!(!run(&node, "apply", &added, answer).succeeded);
    }
    assert_matches(&node, SHOP);
    assert!(run(&node, "apply", &added, "y\n").succeeded);

    assert!(run(&node, "apply --yes", SHOP, "").stderr.contains("--allow-drop"));
    let rounded = added.replace("numeric(8,2)", "numeric(8,0)");
    assert!(run(&node, "apply --yes", rounded, "").stderr.contains("--allow-drop"));
    assert_matches(&node, &added);
    assert!(run(&node, "apply --yes --allow-drop", SHOP, "").succeeded);
    assert_matches(&node, SHOP);
}

#[test]
fn a_rename_keeps_data_only_when_it_is_declared() {
    let node = stocked_shop();
    let renamed = SHOP.replace("item", "product").replace("price ", "cost ");
    assert!(run(&node, "plan", &renamed, "").stdout.contains("\n  table public.item"));

    let declared = format!(
        "ALTER TABLE product RENAME COLUMN price TO cost; {renamed} ALTER TABLE item RENAME TO product;"
    );
    apply(&node, &declared);
    let mut client = node.connect();
    client.run("INSERT INTO product (name) VALUES ('pad')");
    assert_eq!(
        client.rows("SELECT id, cost FROM product ORDER BY id"),
        ["1|2.00", "2|12.50", "3|NULL"]
    );
    assert_matches(&node, &declared);
    assert_matches(&node, &renamed);
}

#[test]
fn a_change_that_the_rows_refuse_leaves_everything_as_it_was() {
    let node = stocked_shop();
    let file =
        format!("{} CREATE TABLE note (body text);", SHOP.replace("price >= 0", "price >= 5"));
    let outcome = run(&node, "apply --yes", file, "");
    assert!(
        !outcome.succeeded && outcome.stderr.contains("item_price_check"),
        "{}",
        outcome.stderr
    );
    assert_matches(&node, SHOP);
    node.verify();
}

#[test]
fn a_plan_is_refused_once_the_schema_has_changed() {
    let node = stocked_shop();
    let mut client = node.connect();
    let planned = client.value("SELECT md5(lockstep.schema_dump())");
    client.run("CREATE TABLE late (a int)");
    assert_eq!(client.error(&format!("APPLY SCHEMA '' EXPECTING '{planned}'")), "55000");
    assert_eq!(client.value("SELECT count(*) FROM item"), "2");
}

#[test]
fn encodings_line_endings_and_letter_case_read_the_same() {
    let node = stocked_shop();
    let windows = format!("\u{feff}{}", SHOP.replace('\n', "\r\n"));
    assert_matches(&node, &windows);
    assert_matches(&node, windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_matches(&node, windows.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    assert_matches(&node, SHOP.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let shout =
        |(at, part): (usize, &str)| if at % 2 == 0 { part.to_uppercase() } else { part.into() };
    assert_matches(&node, SHOP.split('\'').enumerate().map(shout).collect::<Vec<_>>().join("'"));
}

#[test]
fn a_mistake_is_one_line_with_its_place() {
    let node = Standalone::start();
    let cases: [(&[u8], &str); 5] = [
        (b"CREATE TABLE a (x int);\r\nCREATE TABLE b (x int,);", "schema.sql:2:23: syntax error"),
        (b"CREATE INDEX ON a (x);\nCREATE TABLE a (\n  x itn);", "schema.sql:3:5: type \"itn\""),
        (
            b"CREATE TABLE a (x int);\n CREATE TABLE a (y int);",
            "schema.sql:2:2: relation \"a\" already",
        ),
        (
            b"CREATE TABLE a (x int);\nDROP TABLE b;",
            "schema.sql:2:1: this statement does not belong",
        ),
        (b"CREATE TABLE a (x int);\n-- Gr\xf6\xdfe", "schema.sql:2:6: this is not UTF-8"),
    ];
    for (file, expected) in cases {
        let Outcome { succeeded, stderr, .. } = run(&node, "apply --yes", file, "");
        assert!(!succeeded && stderr.lines().count() == 1 && stderr.contains(expected), "{stderr}");
    }
    assert_eq!(dump(&node), "");
}

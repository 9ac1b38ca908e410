//! Runs every file in `tests/slt` in a new database, with the direct path on and off.
//!
//! `cargo test --workspace --test sql joins` runs the files whose path contains `joins`. With
//! `LOCKSTEP_TEST_REFERENCE` set to the URL of a PostgreSQL server, the files run there instead,
//! which checks their expected values; `skipif postgresql` marks a record that it cannot run.
//! With `-- --ignored` they run on three etcd members.

#[allow(dead_code, reason = "each test program uses a part of it")]
#[path = "../../storage/tests/conformance/members.rs"]
mod members;

use std::path::Path;
use std::sync::{Arc, LazyLock};

use lockstep_tests::{Cluster, Connection, Node, Standalone, slt};
use postgres::Config;
use sqllogictest::harness::{Arguments, Failed, Trial, glob, run};

use crate::members::Members;

fn main() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("tests").join("slt");
    let reference = std::env::var("LOCKSTEP_TEST_REFERENCE").ok();
    let etcd = Arc::new(LazyLock::new(|| Members::start(3)));
    let mut trials = Vec::new();
    for file in glob(&format!("{}/**/*.slt", root.display())).unwrap().map(Result::unwrap) {
        let name = file.strip_prefix(&root).unwrap().display().to_string();
        if let Some(url) = reference.clone() {
            trials.push(Trial::test(name, move || on_postgresql(&file, &url)));
            continue;
        }
        for direct in ["on", "off"] {
            let file = file.clone();
            let name = format!("{name}::direct_{direct}");
            trials
                .push(Trial::test(name, move || on_lockstep(&Standalone::start(), &file, direct)));
        }
        let (etcd, prefix) = (etcd.clone(), trials.len());
        let on_etcd = move || {
            on_lockstep(&Cluster::on(&format!("{}/{prefix}", etcd.url()), 1).nodes[0], &file, "on")
        };
        trials.push(Trial::test(format!("{name}::etcd"), on_etcd).with_ignored_flag(true));
    }
    assert!(!trials.is_empty(), "there are no .slt files in {}", root.display());
    let conclusion = run(&Arguments::from_args(), trials);
    // Exiting runs no destructor, and this one stops the members.
    drop(etcd);
    conclusion.exit();
}

fn on_lockstep(server: &Node, file: &Path, direct: &str) -> Result<(), Failed> {
    server.connect().run("CREATE DATABASE slt");
    let mut config: Config = server.url.parse()?;
    config.dbname("slt").options(&format!("-c lockstep.direct={direct}"));

    let mut failures = slt::failures(file, &config, &["lockstep", &format!("direct_{direct}")]);
    if failures.is_empty() {
        failures = Connection::open(&config).rows("SELECT * FROM lockstep.verify()");
    }
    verdict(&failures, &server.process.log())
}

fn on_postgresql(file: &Path, url: &str) -> Result<(), Failed> {
    let mut config: Config = url.parse()?;
    let mut admin = Connection::open(&config);
    let database = format!("slt_{:x}", rand::random::<u64>());
    admin.run(&format!("CREATE DATABASE {database} TEMPLATE template0 LOCALE 'C' ENCODING 'UTF8'"));
    let failures = slt::failures(file, config.dbname(&database), &["postgresql"]);
    admin.run(&format!("DROP DATABASE {database} (FORCE)"));
    verdict(&failures, "")
}

fn verdict(failures: &[String], log: &str) -> Result<(), Failed> {
    if failures.is_empty() { Ok(()) } else { Err(format!("{}\n{log}", failures.join("\n")).into()) }
}

//! Nodes on a cluster of three etcd members.

use std::io::Write;
use std::process::Command;

use lockstep_tests::{Cluster, ETCD_VARIABLE, Node, Process, serve};
use tempfile::TempDir;

use crate::cli::assert_refused;
use crate::load::{Load, create_bank};
use crate::members::{Members, PASSWORD, USER};

fn start(nodes: usize) -> (Members, Cluster) {
    let members = Members::start(3);
    let cluster = Cluster::on(&members.url(), nodes);
    (members, cluster)
}

#[test]
#[ignore = "needs etcd"]
fn the_tests_of_isolation_and_of_schema_changes_pass_on_etcd() {
    let members = Members::start(3);
    let mut tests = Command::new(std::env::current_exe().unwrap());
    tests.args(["isolation::", "schema_change::", "operators::", "interrupted_changes::"]);
    tests.args(["--skip", "restart_of_the_store"]).env(ETCD_VARIABLE, members.url());
    let output = tests.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && !report.contains(" 0 passed"), "{report}");
}

#[test]
#[ignore = "needs etcd"]
fn an_index_is_built_under_load() {
    let (_members, cluster) = start(3);
    let mut sql = cluster.connect(0);
    create_bank(&mut sql);
    for batch in 0..10 {
        sql.run(&format!(
            "INSERT INTO transfer SELECT -n - {batch}000, 1, 1 FROM generate_series(1, 1000) n"
        ));
    }
    let load = Load::start(&cluster.nodes);
    load.progress();
    sql.run("CREATE UNIQUE INDEX ON transfer (id)");
    load.progress();

    let told = load.stop();
    assert_eq!(told.errors, [""; 0]);
    told.audit(&cluster.nodes[1]);
}

#[test]
#[ignore = "needs etcd"]
fn a_thousand_rows_commit_and_a_transaction_past_the_limit_is_refused_whole() {
    let (_members, cluster) = start(2);
    let mut sql = cluster.connect(0);
    sql.run("CREATE TABLE t (id int PRIMARY KEY, email text UNIQUE, body text)");
    sql.run("INSERT INTO t SELECT n, n || '@example.com', 'old' FROM generate_series(1, 1000) n");
    sql.run("UPDATE t SET body = 'new', email = 'x' || email");

    let refusal = sql.try_rows("UPDATE t SET body = repeat(md5(email), 100)").unwrap_err();
    let refusal = refusal.as_db_error().unwrap();
    assert!(refusal.code().code() == "54000" && refusal.message().contains("1.5 MB"), "{refusal}");
    assert_eq!(cluster.connect(1).rows("SELECT body, count(*) FROM t GROUP BY 1"), ["new|1000"]);
    cluster.nodes[1].verify();
}

#[test]
#[ignore = "needs etcd"]
fn a_new_table_takes_a_load_that_is_past_the_limit() {
    let (_members, cluster) = start(2);
    let mut sql = cluster.connect(0);
    sql.run("CREATE TABLE made AS SELECT n, repeat('x', 1000) FROM generate_series(1, 5000) n");

    let copy = |sql: &mut postgres::Client, table: &str| {
        let mut rows = sql.copy_in(&format!("COPY {table} FROM STDIN")).unwrap();
        (1..=5000).for_each(|id| writeln!(rows, "{id}\t{}", "x".repeat(1000)).unwrap());
        rows.finish().unwrap();
    };
    sql.run("BEGIN; CREATE TABLE copied (id int PRIMARY KEY, body text)");
    copy(&mut sql, "copied");
    sql.run("COMMIT");
    sql.run("CREATE TABLE empty (id int PRIMARY KEY, body text)");
    copy(&mut sql, "empty");

    for table in ["made", "copied", "empty"] {
        assert_eq!(cluster.connect(1).value(&format!("SELECT count(*) FROM {table}")), "5000");
    }
    cluster.nodes[1].verify();
}

#[test]
#[ignore = "needs etcd"]
fn killing_each_member_under_load_loses_and_doubles_nothing() {
    let (mut members, cluster) = start(2);
    create_bank(&mut cluster.connect(0));
    let load = Load::start(&cluster.nodes);
    load.progress();
    let leader = members.leader();
    for victim in [1, 2, 0].map(|after_leader| (leader + after_leader) % 3) {
        members.kill(victim);
        load.progress();
        cluster.connect(0).run("CREATE INDEX ON transfer (payer)");
        members.restart(victim);
    }
    load.stop().audit(&cluster.nodes[1]);
}

#[test]
#[ignore = "needs etcd"]
fn a_node_logs_in_over_tls_and_never_shows_its_password() {
    let (members, folder) = (Members::start_secure(3), TempDir::new().unwrap());
    let mut command = serve(members.url());
    command.arg("--store-ca").arg(members.authority()).args(["--store-user", USER, "--log=trace"]);
    command.env("LOCKSTEP_STORE_SECRET", PASSWORD);
    let node = Node::when_ready(Process::start(&mut command));
    assert_eq!(node.connect().value("CREATE TABLE t AS SELECT 7; SELECT * FROM t"), "7");
    assert!(!node.process.log().contains(PASSWORD));

    std::fs::write(folder.path().join("wrong"), "another password\n").unwrap();
    let (url, authority) = (members.url(), members.authority());
    let arguments = format!(
        "serve --listen 127.0.0.1:0 --log error --store {url} --store-ca {} --store-user {USER} \
         --store-secret-file wrong",
        authority.display()
    );
    assert_refused(folder.path(), &arguments, "authentication failed");
}

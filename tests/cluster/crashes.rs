//! Nodes and stores that are killed or stopped under load.

use std::time::{Duration, Instant};

use lockstep_tests::{Cluster, Node, Signal, Standalone, eventually};

use crate::load::{Load, create_bank};

#[test]
fn a_killed_node_with_its_own_store_keeps_every_acknowledged_commit() {
    let mut server = Standalone::start();
    create_bank(&mut server.connect());
    for _ in 0..3 {
        let load = Load::start([&server.node]);
        load.progress();
        server.restart();
        load.stop().audit(&server);
    }
}

#[test]
fn a_killed_node_loses_no_commit_and_the_others_carry_on() {
    let mut cluster = Cluster::start(3);
    create_bank(&mut cluster.connect(0));
    let (doomed, others) = (Load::start(&cluster.nodes[..1]), Load::start(&cluster.nodes[1..]));
    doomed.progress();
    cluster.restart_node(0);
    others.progress();

    let told = others.stop();
    assert_eq!(told.errors, [""; 0]);
    told.audit(&cluster.nodes[0]);
    doomed.stop().audit(&cluster.nodes[1]);
}

#[test]
fn nodes_carry_on_when_a_killed_store_is_back() {
    let mut cluster = Cluster::start(3);
    create_bank(&mut cluster.connect(0));
    let load = Load::start(&cluster.nodes);
    for _ in 0..3 {
        load.progress();
        cluster.restart_store();
    }
    load.progress();

    load.stop().audit(&cluster.nodes[1]);
    cluster.connect(2).run("CREATE INDEX ON transfer (payer)");
    cluster.nodes[0].verify();
}

#[test]
fn nodes_recover_from_a_store_that_froze_for_longer_than_their_leases() {
    let lease = Duration::from_millis(500);
    let mut cluster = Cluster::with_lease(2, lease);
    create_bank(&mut cluster.connect(0));
    let load = Load::start(&cluster.nodes);
    load.progress();

    cluster.store().signal(Signal::STOP);
    std::thread::sleep(lease * 2);
    cluster.store().signal(Signal::CONT);

    load.progress();
    load.stop().audit(&cluster.nodes[0]);
}

#[test]
fn a_node_may_start_before_its_store() {
    let mut cluster = Cluster::start(0);
    cluster.store().kill();
    let node = Node::launch(&cluster.store_url, Duration::from_secs(10));
    eventually("the node says that it waits", || node.log().contains("waiting for the store"));

    cluster.restart_store();
    assert_eq!(Node::when_ready(node).connect().value("SELECT 1"), "1");
}

#[test]
fn a_terminated_node_releases_its_lease() {
    let lease = Duration::from_secs(60);
    let mut cluster = Cluster::with_lease(2, lease);
    create_bank(&mut cluster.connect(0));
    let load = Load::start(&cluster.nodes[..1]);
    load.progress();

    cluster.nodes[0].process.signal(Signal::TERM);
    assert!(cluster.nodes[0].process.wait().success());

    let started = Instant::now();
    cluster.connect(1).run("CREATE INDEX ON transfer (payer)");
    assert!(started.elapsed() < lease / 2);
    load.stop().audit(&cluster.nodes[1]);
}

#[test]
fn a_terminated_node_lets_an_open_transaction_commit_and_takes_no_new_client() {
    let mut cluster = Cluster::start(2);
    let (mut busy, mut idle) = (cluster.connect(0), cluster.connect(0));
    busy.run("CREATE TABLE t (n int)");
    busy.run("BEGIN; INSERT INTO t VALUES (7)");

    cluster.nodes[0].process.signal(Signal::TERM);
    eventually("the idle session ends", || idle.try_rows("SELECT 1").is_err());
    assert!(!cluster.nodes[0].is_serving());
    busy.run("COMMIT");
    assert!(busy.try_rows("INSERT INTO t VALUES (8)").is_err());

    assert!(cluster.nodes[0].process.wait().success());
    assert_eq!(
        cluster.connect(1).value("SELECT n, (SELECT count(*) FROM lockstep.leases) FROM t"),
        "7|1"
    );
}

#[test]
fn the_temporary_tables_of_a_killed_node_are_dropped_and_no_others() {
    let mut cluster = Cluster::with_lease(2, Duration::from_secs(1));
    let (mut lost, mut living) = (cluster.connect(0), cluster.connect(1));
    lost.run("CREATE TEMP TABLE scratch AS SELECT 1 AS n");
    living.run("CREATE TEMP TABLE scratch AS SELECT 2 AS n");

    cluster.nodes[0].process.kill();
    let count = "SELECT count(*) FROM pg_class WHERE relname = 'scratch'";
    eventually("one table is dropped", || living.value(count) == "1");
    assert_eq!(living.value("TABLE scratch"), "2");
}

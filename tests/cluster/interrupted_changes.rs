//! Nodes that freeze or die in the middle of a schema change.

use std::time::Duration;

use lockstep_tests::{Cluster, Connection, Signal, eventually};

use crate::load::{Load, create_bank};

const LEASE: Duration = Duration::from_secs(2);

/// Enough for a throttled backfill to take several batches.
const ROWS: u32 = 12_000;

#[derive(Clone, Copy, PartialEq)]
enum Victim {
    Runner,
    Bystander,
}

#[test]
fn a_change_outlives_its_killed_runner() {
    interrupt_a_backfill(Victim::Runner, Signal::KILL);
}

#[test]
fn a_change_outlives_its_frozen_runner_which_does_no_harm_on_waking() {
    interrupt_a_backfill(Victim::Runner, Signal::STOP);
}

#[test]
fn a_change_outlives_a_killed_bystander() {
    interrupt_a_backfill(Victim::Bystander, Signal::KILL);
}

#[test]
fn a_change_outlives_a_frozen_bystander_which_does_no_harm_on_waking() {
    interrupt_a_backfill(Victim::Bystander, Signal::STOP);
}

fn interrupt_a_backfill(victim: Victim, signal: Signal) {
    let cluster = Cluster::with_lease(3, LEASE);
    create_bank(&mut cluster.connect(0));
    let job = start_slow_backfill(&mut cluster.connect(0));

    let runner = runner_of(&cluster, &job);
    let victim = if victim == Victim::Runner { runner } else { (runner + 1) % 3 };
    let (victim, witness) = (&cluster.nodes[victim], &cluster.nodes[(victim + 1) % 3]);
    let (victims_load, witness_load) = (Load::start([victim]), Load::start([witness]));
    victims_load.progress();

    let mut sql = witness.connect();
    assert_eq!(field(&mut sql, &job, "status"), "running");
    victim.process.signal(signal);
    sql.run(&format!("SELECT lockstep.throttle_job({job}, 1000000)"));
    eventually("the job is done", || field(&mut sql, &job, "status") == "done");
    witness_load.progress();
    if signal == Signal::STOP {
        victim.process.signal(Signal::CONT);
        victims_load.progress();
    }

    let told = (victims_load.stop(), witness_load.stop());
    told.0.audit(witness);
    told.1.audit(witness);
    assert_eq!(sql.value("SELECT count(*) FROM transfer WHERE noise IS NULL"), "0");
    sql.run("ALTER TABLE transfer DROP COLUMN noise");
    witness.verify();
}

/// Leaves a job part of the way through its backfill, and gives its id.
fn start_slow_backfill(sql: &mut Connection) -> String {
    sql.run(&format!("INSERT INTO transfer SELECT -n, 1, 1 FROM generate_series(1, {ROWS}) n"));
    sql.run("SET lockstep.detach = on; SET lockstep.pause_at = 'write_only'");
    sql.run("ALTER TABLE transfer ADD COLUMN noise float8 DEFAULT random(), ADD UNIQUE (id)");
    let job = sql.value("SELECT max(id) FROM lockstep.jobs");
    eventually("the job pauses", || field(sql, &job, "status") == "paused");
    sql.run(&format!("SELECT lockstep.throttle_job({job}, 100)"));
    sql.run(&format!("SELECT lockstep.resume_job({job})"));
    eventually("the backfill begins", || field(sql, &job, "rows_done > 0") == "t");
    job
}

fn runner_of(cluster: &Cluster, job: &str) -> usize {
    let name = field(&mut cluster.connect(0), job, "node");
    let position = cluster.nodes.iter().position(|node| name.contains(&node.address().to_string()));
    position.unwrap_or_else(|| panic!("no node is named {name}"))
}

fn field(sql: &mut Connection, job: &str, expression: &str) -> String {
    sql.value(&format!("SELECT {expression} FROM lockstep.jobs WHERE id = {job}"))
}

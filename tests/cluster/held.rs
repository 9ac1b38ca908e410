//! A schema change that a test holds at a phase.

use lockstep_tests::{Cluster, Connection, eventually};

/// Rows `(n, n, 'n' || n)`.
pub(crate) fn create_items(sql: &mut Connection, rows: u32) {
    sql.run("CREATE TABLE item (id int PRIMARY KEY, price int NOT NULL, name text)");
    sql.run(&format!("INSERT INTO item SELECT n, n, 'n' || n FROM generate_series(1, {rows}) n"));
}

pub(crate) fn await_idle(sql: &mut Connection) {
    let unfinished = "SELECT id FROM lockstep.jobs WHERE status IN ('queued', 'running', 'paused')";
    eventually("every job ends", || sql.rows(unfinished).is_empty());
}

pub(crate) struct HeldChange {
    pub(crate) id: String,
    sql: Connection,
}

impl HeldChange {
    /// Submits a change on the first node, and returns once it has paused at `phase`.
    pub(crate) fn at(cluster: &Cluster, phase: &str, change: &str) -> HeldChange {
        let mut sql = cluster.connect(0);
        sql.run(&format!("SET lockstep.pause_at = '{phase}'"));
        let mut held = HeldChange::submit(sql, change);
        eventually("the job pauses", || held.field("status") == "paused");
        assert_eq!(held.field("phase"), phase);
        held
    }

    /// Submits a change that must wait for another.
    pub(crate) fn queued(cluster: &Cluster, change: &str) -> HeldChange {
        let mut held = HeldChange::submit(cluster.connect(0), change);
        assert_eq!(held.field("status"), "queued");
        held
    }

    fn submit(mut sql: Connection, change: &str) -> HeldChange {
        sql.run("SET lockstep.detach = on");
        sql.run(change);
        HeldChange { id: sql.value("SELECT max(id) FROM lockstep.jobs"), sql }
    }

    pub(crate) fn field(&mut self, column: &str) -> String {
        self.sql.value(&format!("SELECT {column} FROM lockstep.jobs WHERE id = {}", self.id))
    }

    pub(crate) fn resume(mut self) -> String {
        self.sql.run(&format!("SELECT lockstep.resume_job({})", self.id));
        self.outcome()
    }

    /// The status that the job ends with.
    pub(crate) fn outcome(mut self) -> String {
        eventually("the job ends", || {
            ["done", "failed", "cancelled"].contains(&&*self.field("status"))
        });
        self.field("status")
    }
}

//! A node's metrics, in Prometheus's text format.

use lockstep_planner::session::Registry;
use lockstep_tables::{Job, Node, Status};

use super::has_lease;

pub(super) fn render(node: &Node, sessions: &Registry) -> String {
    let (counts, statistics) = (sessions.counts(), node.statistics());
    let mut page = Page::default();
    for (name, help, total) in [
        ("connections_total", "Sessions begun", counts.connections),
        ("statements_total", "Statements run", counts.statements),
        ("errors_total", "Errors sent to clients", counts.errors),
        ("conflicts_total", "Commits that lost to another transaction", counts.conflicts),
        ("replays_total", "Conflicts and lost snapshots overcome by replay", counts.replays),
        (
            "fenced_writes_total",
            "Commits refused for their schema version",
            statistics.fenced_writes,
        ),
    ] {
        page.add("counter", name, help, [(String::new(), total as f64)]);
    }
    for (name, help, value) in [
        ("sessions", "Sessions open", counts.sessions as f64),
        ("schema_version", "The newest version that this node holds", statistics.version as f64),
        (
            "lease_age_seconds",
            "Time since the lease was renewed",
            statistics.lease_age.as_secs_f64(),
        ),
        ("lease_period_seconds", "How long the lease lasts", statistics.lease_period.as_secs_f64()),
    ] {
        page.add("gauge", name, help, [(String::new(), value)]);
    }
    // Jobs are in the store, which a scrape must not wait for when it is known to be in trouble.
    if let Some(Ok(jobs)) = has_lease(&statistics).then(|| node.unfinished_jobs()) {
        page.add_jobs(&jobs);
    }
    page.0
}

#[derive(Default)]
struct Page(String);

impl Page {
    /// Each sample is its labels and its value.
    fn add(
        &mut self,
        kind: &str,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, f64)>,
    ) {
        self.0 += &format!("# HELP lockstep_{name} {help}.\n# TYPE lockstep_{name} {kind}\n");
        self.0.extend(
            samples.into_iter().map(|(labels, it)| format!("lockstep_{name}{labels} {it}\n")),
        );
    }

    fn add_jobs(&mut self, jobs: &[Job]) {
        let counts = [Status::Queued, Status::Running, Status::Paused].map(|status| {
            let count = jobs.iter().filter(|job| job.status() == status).count();
            (format!("{{status=\"{}\"}}", status.name()), count as f64)
        });
        self.add("gauge", "jobs", "Unfinished schema changes in the cluster", counts);

        // Prometheus keeps the label `job` for itself.
        let each = |rows: fn(&Job) -> u64| {
            jobs.iter().map(move |job| {
                let phase = job.phase.map_or("", |phase| phase.name());
                (format!("{{id=\"{}\",phase=\"{phase}\"}}", job.id), rows(job) as f64)
            })
        };
        self.add("gauge", "job_rows_done", "Rows done in a job's pass", each(|job| job.rows_done));
        self.add("gauge", "job_rows", "Rows in all in a job's pass", each(|job| job.rows_total));
    }
}

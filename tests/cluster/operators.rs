//! Watching and steering schema changes.

use std::sync::mpsc;
use std::thread;

use lockstep_tests::{Cluster, Connection, eventually};

use crate::held::{HeldChange, await_idle, create_items};

const INDEX: &str = "CREATE INDEX item_name ON item (name)";

fn two_nodes() -> (Cluster, Connection) {
    let cluster = Cluster::start(2);
    let mut sql = cluster.connect(1);
    create_items(&mut sql, 1000);
    (cluster, sql)
}

/// Waits for a job that a waiting client has paused, and returns its id.
fn paused_job(sql: &mut Connection) -> String {
    let paused = "SELECT id FROM lockstep.jobs WHERE status = 'paused'";
    eventually("the job pauses", || !sql.rows(paused).is_empty());
    sql.value(paused)
}

fn index_states(sql: &mut Connection) -> Vec<String> {
    sql.rows("SELECT state FROM lockstep.elements WHERE name = 'item_name'")
}

#[test]
fn any_node_shows_the_job_its_elements_the_leases_and_the_history() {
    let (cluster, mut sql) = two_nodes();
    let mut held = HeldChange::at(&cluster, "backfill", INDEX);
    let expected = format!("{INDEX}|0|1000|{}", cluster.nodes[0].address());
    assert_eq!(
        held.field("statement || '|' || rows_done || '|' || rows_total || '|' || node"),
        expected
    );
    assert_eq!(index_states(&mut sql), ["write_only"]);
    assert_eq!(sql.value("SELECT count(*) FROM lockstep.leases"), "2");
    let history =
        format!("SELECT phase FROM lockstep.versions WHERE job = {} ORDER BY version", held.id);
    assert_eq!(held.resume(), "done");
    assert_eq!(sql.rows(&history), ["delete_only", "write_only", "public"]);
    assert_eq!(index_states(&mut sql), ["public"]);
}

#[test]
fn a_throttled_job_can_be_paused_cancelled_and_does_not_hold_up_other_tables() {
    let (cluster, mut sql) = two_nodes();
    let mut held = HeldChange::at(&cluster, "backfill", INDEX);
    let id = held.id.clone();
    sql.run(&format!("SELECT lockstep.throttle_job({id}, 10), lockstep.resume_job({id})"));
    eventually("the backfill progresses", || held.field("rows_done") != "0");
    sql.run("CREATE TABLE other (id int PRIMARY KEY); CREATE INDEX ON other (id)");
    sql.run(&format!("SELECT lockstep.pause_job({id})"));
    assert_eq!(held.field("status || (rows_done < rows_total)"), "pausedtrue");
    assert_eq!(sql.value(&format!("SELECT lockstep.cancel_job({id})")), "t");
    assert_eq!(held.outcome(), "cancelled");
    assert_eq!(sql.value(&format!("SELECT lockstep.cancel_job({id})")), "f");
    assert_eq!(sql.error("SELECT lockstep.cancel_job(999)"), "42704");
    assert!(index_states(&mut sql).is_empty());
    cluster.nodes[1].verify();
}

#[test]
fn a_failed_job_names_the_offending_row() {
    let (cluster, mut sql) = two_nodes();
    let error = sql.try_rows("ALTER TABLE item ADD CHECK (price <> 77)").unwrap_err();
    assert_eq!(error.as_db_error().unwrap().detail(), Some("Failing row contains (77, 77, n77)."));
    await_idle(&mut sql);
    let job = sql.rows("SELECT status, error FROM lockstep.jobs ORDER BY id DESC LIMIT 1").join("");
    assert!(job.starts_with("failed|") && job.contains("item_price_check"), "{job}");
    cluster.nodes[0].verify();
}

#[test]
fn cancelling_the_statement_walks_the_change_back() {
    let (cluster, mut sql) = two_nodes();
    let mut waiting = cluster.connect(0);
    waiting.run("SET lockstep.pause_at = 'backfill'");
    let cancel = waiting.cancel_token();
    let client = thread::spawn(move || waiting.error(INDEX));
    let id = paused_job(&mut sql);
    cancel.cancel_query(postgres::NoTls).unwrap();
    assert_eq!(client.join().unwrap(), "57014");
    await_idle(&mut sql);
    assert_eq!(
        sql.value(&format!("SELECT status FROM lockstep.jobs WHERE id = {id}")),
        "cancelled"
    );
    assert!(index_states(&mut sql).is_empty());
    cluster.nodes[1].verify();
}

#[test]
fn losing_the_connection_does_not_cancel_the_change() {
    let (cluster, mut sql) = two_nodes();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (client, connection) =
        runtime.block_on(tokio_postgres::connect(&cluster.nodes[0].url, postgres::NoTls)).unwrap();
    runtime.spawn(connection);
    runtime.block_on(client.batch_execute("SET lockstep.pause_at = 'backfill'")).unwrap();
    let (hang_up, hung_up) = tokio::sync::oneshot::channel::<()>();
    let waiting = thread::spawn(move || {
        runtime.spawn(async move { client.batch_execute(INDEX).await });
        runtime.block_on(hung_up).unwrap();
    });
    let id = paused_job(&mut sql);
    hang_up.send(()).unwrap();
    waiting.join().unwrap();

    sql.run(&format!("SELECT lockstep.throttle_job({id}, 1000), lockstep.resume_job({id})"));
    await_idle(&mut sql);
    assert_eq!(index_states(&mut sql), ["public"]);
}

#[test]
fn a_waiting_client_hears_of_progress() {
    let (cluster, mut sql) = two_nodes();
    let (sender, notices) = mpsc::channel();
    let mut config: postgres::Config = cluster.nodes[0].url.parse().unwrap();
    config.notice_callback(move |notice| sender.send(notice.message().to_owned()).unwrap_or(()));
    let mut waiting = Connection::open(&config);
    waiting.run("SET lockstep.pause_at = 'backfill'");
    let client = thread::spawn(move || waiting.run(INDEX));
    let id = paused_job(&mut sql);
    sql.run(&format!("SELECT lockstep.throttle_job({id}, 10), lockstep.resume_job({id})"));
    assert!(notices.iter().any(|notice| notice.contains("backfill") && notice.contains("1000")));
    sql.run(&format!("SELECT lockstep.throttle_job({id}, 0)"));
    client.join().unwrap();
}

#[test]
fn explain_shows_the_versions_of_a_change_and_makes_none() {
    let (_cluster, mut sql) = two_nodes();
    let lines = sql.rows(&format!("EXPLAIN {INDEX}"));
    let steps: Vec<&String> = lines.iter().filter(|line| !line.starts_with(' ')).collect();
    assert_eq!(
        steps,
        [
            "Version 1",
            "Version 2",
            "Backfill item: index item_name",
            "Version 3 (point of no return)"
        ]
    );
    assert!(index_states(&mut sql).is_empty());
}

//! Metrics, the health endpoint and the log.

use std::io::{Read, Write};
use std::net::TcpStream;

use lockstep_tests::{Node, Process, Proxy, StoreServer, eventually, serve};
use tempfile::TempDir;

struct Monitored {
    node: Node,
    address: String,
}

impl Monitored {
    fn start(store: &str, flags: &[&str]) -> Monitored {
        let process = Process::start(serve(store).arg("--metrics=127.0.0.1:0").args(flags));
        let node = Node::when_ready(process);
        let address = node.process.next_url().split('/').nth(2).unwrap().to_owned();
        Monitored { node, address }
    }

    /// The status and the body.
    fn ask(&self, request: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.write_all(format!("{request} HTTP/1.1\r\nHost: test\r\n\r\n").as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }

    fn metric(&self, name: &str) -> f64 {
        let (_, page) = self.ask("GET /metrics");
        let value = page.lines().find_map(|it| it.strip_prefix(&format!("lockstep_{name} ")));
        value.unwrap_or_else(|| panic!("no {name} in\n{page}")).parse().unwrap()
    }
}

#[test]
fn metrics_count_what_happens() {
    let folder = TempDir::new().unwrap();
    let server = Monitored::start(folder.path().to_str().unwrap(), &[]);
    let _silent = TcpStream::connect(&server.address).unwrap();
    let (mut first, mut second) = (server.node.connect(), server.node.connect());
    first.run("CREATE TABLE t AS SELECT 0 AS n");
    let (statements, version) =
        (server.metric("statements_total"), server.metric("schema_version"));

    first.run("BEGIN; UPDATE t SET n = n + 1");
    second.run("UPDATE t SET n = n + 1");
    first.run("COMMIT");
    assert_eq!(server.metric("statements_total"), statements + 4.0);
    second.error("SELECT 1 / 0");
    let names = ["sessions", "conflicts_total", "replays_total", "errors_total"];
    assert_eq!(names.map(|name| server.metric(name)), [2.0, 1.0, 1.0, 1.0]);

    first.run("SET lockstep.detach = on; SET lockstep.pause_at = 'write_only'");
    first.run("CREATE INDEX ON t (n)");
    eventually("the job pauses", || server.metric("jobs{status=\"paused\"}") == 1.0);
    let job = first.value("SELECT max(id) FROM lockstep.jobs");
    assert_eq!(server.metric(&format!("job_rows_done{{id=\"{job}\",phase=\"write_only\"}}")), 0.0);
    assert!(server.metric("schema_version") > version);

    let requests = ["GET /", "POST /health", "HEAD /health", "GET /metrics?all"];
    assert_eq!(requests.map(|request| server.ask(request).0), [404, 405, 200, 200]);
}

#[test]
fn a_node_is_healthy_only_while_it_can_renew_its_lease() {
    let folder = TempDir::new().unwrap();
    let store = StoreServer::start(folder.path());
    let proxy = Proxy::start(store.address);
    let server = Monitored::start(&format!("lockstep://{}", proxy.address), &["--lease=500ms"]);
    let is_healthy = || server.ask("GET /health") == (200, "ok\n".to_owned());
    eventually("it is healthy", is_healthy);

    proxy.cut();
    eventually("it is unhealthy", || server.ask("GET /health").0 == 503);
    assert!(server.metric("lease_age_seconds") >= server.metric("lease_period_seconds"));

    proxy.open(store.address);
    eventually("it is healthy again", is_healthy);
}

#[test]
fn each_event_is_one_line_of_json_whatever_a_client_sends() {
    let folder = TempDir::new().unwrap();
    let flags = ["--log-format=json", "--log-slow-statements=5ms"];
    let node = Node::when_ready(Process::start(serve(folder.path()).args(flags)));
    let mut sql = node.connect();
    let statement = "SELECT pg_sleep(0.02), '\"}\n\\ \u{1b}[2J \u{9b} é'";
    sql.run(statement);
    eventually("it is logged", || node.process.log().contains("pg_sleep"));

    let log = node.process.log();
    assert!(!log.contains(['\u{1b}', '\u{9b}']));
    let mut logged = log.lines().map(|line| {
        let row = sql.query_one("SELECT $1::text::jsonb ->> 'statement'", &[&line]).unwrap();
        row.get::<_, Option<String>>(0)
    });
    assert!(logged.any(|it| it.as_deref() == Some(statement)), "{log}");
}

#[test]
fn a_transaction_past_its_size_limit_is_refused_whole() {
    let folder = TempDir::new().unwrap();
    let node = Node::when_ready(Process::start(serve(folder.path()).arg("--max-transaction-mb=1")));
    let mut sql = node.connect();
    sql.run("CREATE TABLE t (body text)");
    let insert =
        |rows| format!("INSERT INTO t SELECT repeat('x', 1000) FROM generate_series(1, {rows})");
    assert_eq!(sql.error(&insert(2000)), "54000");
    sql.run(&insert(100));
    assert_eq!(sql.value("SELECT count(*) FROM t"), "100");
}

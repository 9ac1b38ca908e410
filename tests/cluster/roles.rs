//! Passwords, TLS and roles, as clients meet them.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;

use lockstep_tests::{Cluster, Connection, Node, Process, Standalone, eventually, lockstep, serve};
use postgres::Config;
use postgres::config::{ChannelBinding, SslMode};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tempfile::TempDir;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::cli::assert_refused;

const PASSWORD: &str = "first-secret-word";

fn config(node: &Node, user: &str, password: &str) -> Config {
    let mut config: Config = node.url.parse().unwrap();
    config.user(user).password(password);
    config
}

/// The SQLSTATE and message of a login that must fail.
#[track_caller]
fn refusal(config: &Config) -> String {
    let error = Connection::try_open(config).err().expect("the login succeeded");
    let reported = error.as_db_error().unwrap_or_else(|| panic!("{error:?}"));
    format!("{} {}", reported.code().code(), reported.message())
}

/// Holds `password`, and a certificate and key for each of `ours` and `theirs`.
fn credentials() -> TempDir {
    let folder = TempDir::new().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("password", &format!("{PASSWORD}\n"));
    write("empty", "\n");
    for name in ["ours", "theirs"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        write(&format!("{name}.pem"), &made.cert.pem());
        write(&format!("{name}.key"), &made.signing_key.serialize_pem());
    }
    folder
}

fn start(folder: &TempDir, flags: &str) -> Node {
    Node::when_ready(Process::start(serve("data").current_dir(folder).args(flags.split(' '))))
}

const SECURED: &str =
    "--password-file password --tls-cert ours.pem --tls-key ours.key --require-tls";

#[test]
fn a_login_goes_by_the_roles_that_any_node_last_committed() {
    let cluster = Cluster::start(2);
    let (mut admin, other) = (cluster.connect(0), &cluster.nodes[1]);
    admin.run("CREATE USER ann PASSWORD 'pässword'; CREATE USER bare");
    assert_eq!(Connection::open(&config(other, "ann", "pässword")).value("SELECT user"), "ann");
    assert_eq!(Connection::open(&config(other, "bare", "")).value("SELECT user"), "bare");
    let failed = |user: &str| format!("28P01 password authentication failed for user \"{user}\"");
    assert_eq!(refusal(&config(other, "ann", "guess")), failed("ann"));
    assert_eq!(refusal(&config(other, "nobody", "guess")), failed("nobody"));

    let ann = config(other, "ann", "second");
    for (change, state) in [
        ("ALTER ROLE ann PASSWORD 'second' VALID UNTIL '2001-01-01'", "28P01"),
        ("ALTER ROLE ann VALID UNTIL 'infinity' NOLOGIN", "28000"),
        ("ALTER ROLE ann LOGIN CONNECTION LIMIT 0", "53300"),
        (
            "ALTER ROLE ann CONNECTION LIMIT -1; REVOKE CONNECT ON DATABASE postgres FROM PUBLIC",
            "42501",
        ),
    ] {
        admin.run(change);
        assert!(refusal(&ann).starts_with(state), "{change}");
    }
    admin.run("GRANT CONNECT ON DATABASE postgres TO ann");
    assert!(refusal(ann.clone().options("-c role=postgres")).starts_with("42501"));
    assert!(refusal(ann.clone().options("-c session_authorization=postgres")).starts_with("42501"));
    assert_eq!(Connection::open(&ann).error("SET SESSION AUTHORIZATION postgres"), "42501");

    admin.run("ALTER ROLE postgres PASSWORD 'closed'");
    assert_eq!(refusal(&config(other, "bare", "guess")), failed("bare"));
    assert_eq!(refusal(&config(other, "postgres", "guess")), failed("postgres"));
    Connection::open(&config(other, "postgres", "closed")).run("SELECT");
}

/// All that a node sends, as text, to a client that logs in with this first SCRAM message and leaves.
fn answers_to(node: &Node, user: &str, opening: &str) -> String {
    let framed = |body: &[u8]| [&(body.len() as u32 + 4).to_be_bytes(), body].concat();
    let startup = framed(format!("\0\x03\0\0user\0{user}\0\0").as_bytes());
    let length = (opening.len() as u32).to_be_bytes();
    let response = framed(&[b"SCRAM-SHA-256\0", &length[..], opening.as_bytes()].concat());
    let mut stream = TcpStream::connect(node.address()).unwrap();
    stream.write_all(&[&startup[..], b"p", &response].concat()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let mut answers = Vec::new();
    stream.read_to_end(&mut answers).unwrap();
    String::from_utf8_lossy(&answers).into_owned()
}

#[test]
fn an_unknown_user_has_a_salt_of_its_own_on_every_node_and_a_bad_message_is_fatal() {
    let cluster = Cluster::start(2);
    cluster.connect(0).run("ALTER ROLE postgres PASSWORD 'closed'");
    let salt = |node: usize, user| {
        let answers = answers_to(&cluster.nodes[node], user, "n,,n=,r=abc");
        answers.split_once(",s=").unwrap().1.to_owned()
    };
    assert_eq!(salt(0, "nobody"), salt(1, "nobody"));
    assert_ne!(salt(0, "nobody"), salt(0, "anybody"));
    assert_eq!(salt(0, "nobody").len(), salt(0, "postgres").len());
    for opening in ["", "n,,", "n,,n=,r=", "n,a=x,n=,r=abc", "p=tls-server-end-point,,n=,r=abc"] {
        let answers = answers_to(&cluster.nodes[0], "postgres", opening);
        assert!(answers.contains("FATAL") && answers.contains("08P01"), "{opening}: {answers}");
    }
}

#[test]
fn a_revocation_on_one_node_stops_the_kept_plans_of_another() {
    let cluster = Cluster::start(2);
    let mut admin = cluster.connect(0);
    admin.run("CREATE USER ann; CREATE TABLE t (id int PRIMARY KEY); GRANT SELECT ON t TO ann");
    let mut ann = Connection::open(&config(&cluster.nodes[1], "ann", ""));
    let prepared = ann.prepare("SELECT id FROM t WHERE id = $1").unwrap();
    for id in 0..3 {
        assert!(ann.query(&prepared, &[&id]).unwrap().is_empty());
        ann.run(&format!("SELECT id FROM t WHERE id = {id}"));
    }
    admin.run("REVOKE SELECT ON t FROM ann");
    assert_eq!(ann.query(&prepared, &[&1]).unwrap_err().code().unwrap().code(), "42501");
    assert_eq!(ann.error("SELECT id FROM t WHERE id = 1"), "42501");

    admin.run("DROP ROLE ann; CREATE USER ann SUPERUSER");
    assert_eq!(ann.error("SELECT id FROM t"), "42501");
    assert_eq!(ann.error("RESET ROLE"), "42704");
}

#[test]
fn a_violation_shows_values_only_to_those_who_may_read_their_table() {
    let server = Standalone::start();
    let mut admin = server.connect();
    admin.run(
        "CREATE USER ann; CREATE SCHEMA AUTHORIZATION ann;
         CREATE TABLE t (key text PRIMARY KEY, n int UNIQUE DEFERRABLE INITIALLY DEFERRED);
         INSERT INTO t VALUES ('hidden', 1), ('other', 2);
         GRANT UPDATE, DELETE, REFERENCES ON t TO ann",
    );
    let mut ann = Connection::open(&config(&server, "ann", ""));
    ann.run(
        "CREATE TABLE t (key text UNIQUE REFERENCES public.t); INSERT INTO t VALUES ('hidden')",
    );
    let detail = |sql: &mut Connection, statement| {
        let error = sql.try_rows(statement).unwrap_err();
        error.as_db_error().unwrap().detail().map(str::to_owned)
    };
    assert!(detail(&mut ann, "INSERT INTO t VALUES ('hidden')").is_some());
    assert_eq!(detail(&mut ann, "DELETE FROM public.t"), None);
    assert_eq!(
        detail(&mut admin, "BEGIN; SET LOCAL ROLE ann; UPDATE public.t SET n = 1; COMMIT"),
        None
    );

    ann.run("BEGIN; UPDATE public.t SET n = 1");
    admin.run("ALTER TABLE t RENAME TO renamed");
    assert_eq!(detail(&mut ann, "COMMIT"), None);
}

#[test]
fn an_owner_may_cancel_a_job_that_holds_its_table() {
    let server = Standalone::start();
    server.connect().run(
        "CREATE USER ann; CREATE USER bob; CREATE USER cy; GRANT ALL ON SCHEMA public TO PUBLIC",
    );
    let [mut ann, mut bob, mut cy] =
        ["ann", "bob", "cy"].map(|user| Connection::open(&config(&server, user, "")));
    ann.run("CREATE TABLE t (n int)");
    bob.run("CREATE TABLE own (n int)");
    bob.run("SET lockstep.detach = on; SET lockstep.pause_at = 'write_only'");
    bob.run("CREATE VIEW peek AS TABLE t; CREATE INDEX ON own (n)");

    let steer = |verb| format!("SELECT lockstep.{verb}_job(max(id)) FROM lockstep.jobs");
    assert_eq!(cy.error(&steer("cancel")), "42501");
    assert_eq!(ann.error(&steer("resume")), "42501");
    assert_eq!(ann.value(&steer("cancel")), "t");
    ann.run("ALTER TABLE t ADD m int");
}

#[test]
fn a_role_neither_sees_nor_stops_the_work_of_others() {
    let server = Standalone::start();
    let mut admin = server.connect();
    admin.run("CREATE USER ann; CREATE USER bob");
    admin.run("CREATE TABLE t (n int CHECK (n > 0), hidden text); INSERT INTO t VALUES (1, 'x')");
    admin.run("GRANT UPDATE ON t TO ann");
    let [mut ann, mut bob] =
        ["ann", "bob"].map(|user| Connection::open(&config(&server, user, "")));
    let detail = |sql: &mut Connection| {
        let error = sql.try_rows("UPDATE t SET n = 0").unwrap_err();
        error.as_db_error().unwrap().detail().map(str::to_owned)
    };
    assert_eq!(detail(&mut ann), None);
    assert!(detail(&mut admin).unwrap().contains("(0, x)"));

    let [pid, admin_pid] = [&mut bob, &mut admin].map(|it| it.value("SELECT pg_backend_pid()"));
    let watch = format!("SELECT query FROM pg_stat_activity WHERE pid = {pid}");
    assert_eq!(ann.value(&watch), "<insufficient privilege>");
    assert_eq!(ann.error(&format!("SELECT pg_cancel_backend({pid})")), "42501");
    assert_eq!(ann.error(&format!("SELECT pg_terminate_backend({pid})")), "42501");
    admin.run("GRANT pg_read_all_stats, pg_signal_backend TO ann");
    assert_eq!(ann.value(&watch), "SELECT pg_backend_pid()");
    assert_eq!(ann.value(&format!("SELECT pg_terminate_backend({pid})")), "t");
    assert_eq!(ann.error(&format!("SELECT pg_terminate_backend({admin_pid})")), "42501");
}

#[test]
fn a_database_s_owner_migrates_it_and_its_views_keep_their_grants() {
    let server = Standalone::start();
    let mut admin = server.connect();
    admin.run("CREATE USER ann; CREATE USER bob");
    admin.run("CREATE DATABASE shop OWNER ann");
    admin.run("ALTER DATABASE shop SET TimeZone = 'Asia/Tokyo'; ALTER ROLE ann SET my.mark = 'a'");
    let mut ann = Connection::open(config(&server, "ann", "").dbname("shop"));
    assert_eq!(ann.rows("SHOW TimeZone; SHOW my.mark"), ["Asia/Tokyo", "a"]);
    let file =
        |ty| format!("APPLY SCHEMA 'CREATE TABLE t (n {ty}); CREATE VIEW v AS SELECT n FROM t'");
    ann.run(&file("int"));
    ann.run("GRANT SELECT ON v TO bob");
    ann.run(&file("text"));
    let mut bob = Connection::open(config(&server, "bob", "").dbname("shop"));
    assert_eq!(bob.value("SELECT count(*) FROM v"), "0");
    assert_eq!(bob.error("SELECT count(*) FROM t"), "42501");

    // The second change waits for the first, and is then planned afresh in its role's name.
    ann.run("SET lockstep.detach = on; SET lockstep.pause_at = 'write_only'");
    ann.run("CREATE INDEX ON t (n)");
    ann.run("RESET lockstep.pause_at");
    ann.run("ALTER TABLE t ADD id serial");
    let paused = "SELECT id FROM lockstep.jobs WHERE status = 'paused'";
    eventually("the job pauses", || !ann.rows(paused).is_empty());
    assert_eq!(bob.error(&format!("SELECT lockstep.resume_job(({paused}))")), "42501");
    assert_eq!(ann.value(&format!("SELECT lockstep.resume_job(({paused}))")), "t");
    eventually("the column comes", || {
        ann.rows("SELECT sequenceowner FROM pg_sequences") == ["ann"]
    });
}

#[test]
fn a_password_shows_in_no_log_record_or_error() {
    let folder = credentials();
    let node = start(&folder, "--password-file password --log debug --log-slow-statements 1ms");
    let [mut sql, mut watcher] =
        [(); 2].map(|()| Connection::open(&config(&node, "postgres", PASSWORD)));
    sql.run("CREATE USER ann PASSWORD 'secret-word'; SELECT pg_sleep(0.01)");
    let mut shown = watcher.rows("SELECT query FROM pg_stat_activity");
    assert!(shown.iter().any(|query| query.contains("withheld")));
    for mistake in
        ["PASSWORD \"secret-word\"", "PASSWORD 'secret-word", "PASSWORD 'a' 'secret-word'"]
    {
        shown
            .push(format!("{:?}", sql.try_rows(&format!("ALTER ROLE ann {mistake}")).unwrap_err()));
    }
    shown.extend(sql.rows("SELECT * FROM lockstep.jobs; SELECT * FROM lockstep.versions"));
    shown.push(refusal(&config(&node, "ann", "wrong-secret-word")));
    eventually("the refusal is logged", || node.process.log().contains("authentication failed"));
    shown.push(node.process.log());
    let shown = shown.join("\n");
    assert!(shown.contains("slow statement") && !shown.contains("secret-word"), "{shown}");
}

#[test]
#[allow(deprecated, reason = "ring is the one provider that we build")]
fn a_driver_logs_in_over_tls_with_channel_binding() {
    let folder = credentials();
    let node = start(&folder, SECURED);
    let mut config = config(&node, "postgres", PASSWORD);
    assert!(refusal(&config).starts_with("28000"));

    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(folder.path().join("ours.pem")).unwrap()).unwrap();
    let tls = rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    config.ssl_mode(SslMode::Require).channel_binding(ChannelBinding::Require);
    let mut client = config.connect(MakeRustlsConnect::new(tls)).unwrap();
    let long = "x".repeat(3_000_000);
    assert_eq!(client.query_one("SELECT $1::text", &[&long]).unwrap().get::<_, &str>(0), long);
}

#[test]
#[ignore = "needs psql"]
fn psql_logs_in_over_tls_with_and_without_channel_binding() {
    let folder = credentials();
    let node = start(&folder, SECURED);
    for (binding, password, succeeds) in
        [("require", PASSWORD, true), ("disable", PASSWORD, true), ("require", "guess", false)]
    {
        let url = format!(
            "{}?sslmode=verify-full&sslrootcert=ours.pem&channel_binding={binding}",
            node.url
        );
        let mut psql = Command::new("psql");
        psql.current_dir(&folder).env("PGPASSWORD", password).args(["-XAtwc", "SHOW ssl", &url]);
        let output = psql.output().expect("this test needs psql");
        assert_eq!(output.stdout == b"on\n", succeeds, "{output:?}");
    }
}

#[test]
fn the_commands_log_in_as_psql_would() {
    let folder = credentials();
    let node = start(&folder, SECURED);
    fs::write(folder.path().join("schema.sql"), "CREATE TABLE t (id int);").unwrap();
    let succeeds = |arguments: String| {
        let mut command = lockstep();
        command.current_dir(&folder).env("PGPASSWORD", PASSWORD).args(arguments.split(' '));
        command.output().unwrap().status.success()
    };
    let (url, checked) = (&node.url, "sslmode=verify-full&sslrootcert");
    assert!(succeeds(format!("verify {url}")));
    assert!(succeeds(format!("schema apply {url}?sslmode=require schema.sql --yes")));
    assert!(succeeds(format!("backup {url}?{checked}=ours.pem&connect_timeout=60 copy")));
    assert!(!succeeds(format!("verify {url}?{checked}=theirs.pem")));
    assert!(!succeeds(format!("verify {url}?sslmode=disable")));
}

#[test]
fn only_the_first_password_is_taken_from_a_flag() {
    let folder = credentials();
    let mut command = lockstep();
    command.current_dir(&folder).args(["cluster", "--nodes", "2", "--listen", "127.0.0.1:0"]);
    let mut cluster =
        Process::start(command.args(["--data", "data"]).env("LOCKSTEP_PASSWORD", "older"));
    let (_store, url) = (cluster.next_url(), cluster.next_url());
    Connection::open(url.parse::<Config>().unwrap().password("older")).run("SELECT");
    cluster.signal(lockstep_tests::Signal::TERM);
    cluster.wait();

    let node = start(&folder, "--password-file password");
    assert!(refusal(&config(&node, "postgres", PASSWORD)).starts_with("28P01"));
    Connection::open(&config(&node, "postgres", "older")).run("SELECT");
}

#[test]
fn a_node_that_is_set_up_wrongly_says_how_to_do_it() {
    let folder = credentials();
    // We hold the port, so that nothing could listen on it even if the guard failed.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    for (host, flags, expected) in [
        ("0.0.0.0", "", "--password-file FILE"),
        ("127.0.0.1", " --password-file empty", "is empty"),
        ("127.0.0.1", " --password-file absent", "cannot read"),
        ("127.0.0.1", " --require-tls", "--tls-cert"),
        ("127.0.0.1", " --tls-cert ours.pem --tls-key theirs.key", "cannot use"),
    ] {
        let arguments = format!("serve --log error --listen {host}:{port}{flags}");
        assert_refused(folder.path(), &arguments, expected);
    }
}

#[test]
fn nobody_logs_in_while_the_store_is_gone() {
    let mut cluster = Cluster::start(1);
    cluster.connect(0).run("SELECT");
    cluster.store().kill();
    assert!(!refusal(&config(&cluster.nodes[0], "postgres", "")).is_empty());
}

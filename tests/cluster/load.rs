//! Clients that move money and note what they were told, so that a fault's effects can be audited.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::thread::{self, JoinHandle};

use lockstep_tests::{Connection, Node, eventually};
use postgres::error::SqlState;

const ACCOUNTS: i64 = 20;

/// Transfers are numbered across all loads.
static NEXT_TRANSFER: AtomicI64 = AtomicI64::new(0);

/// `transfer` has no key, so that a commit applied twice would show.
pub(crate) fn create_bank(sql: &mut Connection) {
    sql.run("CREATE TABLE account (id int PRIMARY KEY, balance bigint NOT NULL)");
    sql.run("CREATE TABLE transfer (id bigint, payer int, payee int)");
    sql.run(&format!("INSERT INTO account SELECT n, 0 FROM generate_series(1, {ACCOUNTS}) n"));
}

/// What clients were told of their transfers. One whose fate they could not learn is in neither.
#[derive(Default)]
pub(crate) struct Told {
    committed: BTreeSet<i64>,
    refused: BTreeSet<i64>,
    pub(crate) errors: Vec<String>,
}

pub(crate) struct Load {
    clients: Vec<(JoinHandle<Told>, Arc<AtomicUsize>)>,
    stopping: Arc<AtomicBool>,
}

impl Load {
    /// Two clients on each node. A client ends when its connection does.
    pub(crate) fn start<'a>(nodes: impl IntoIterator<Item = &'a Node>) -> Load {
        let stopping = Arc::new(AtomicBool::new(false));
        let start_client = |mut sql: Connection| {
            let commits = Arc::new(AtomicUsize::new(0));
            let (counted, stopping) = (commits.clone(), stopping.clone());
            let client = thread::spawn(move || {
                let mut told = Told::default();
                while !stopping.load(SeqCst) && !sql.is_closed() {
                    transfer(&mut sql, &mut told);
                    counted.store(told.committed.len(), SeqCst);
                }
                told
            });
            (client, commits)
        };
        let connections = nodes.into_iter().flat_map(|node| [node.connect(), node.connect()]);
        Load { clients: connections.map(start_client).collect(), stopping }
    }

    /// Waits until every client has committed some more.
    pub(crate) fn progress(&self) {
        let counters = self.clients.iter().map(|(_, commits)| commits);
        let targets: Vec<_> = counters.map(|commits| (commits, commits.load(SeqCst) + 5)).collect();
        for (commits, target) in targets {
            eventually("each client commits", || commits.load(SeqCst) >= target);
        }
    }

    pub(crate) fn stop(mut self) -> Told {
        self.stopping.store(true, SeqCst);
        let mut all = Told::default();
        for (client, _) in self.clients.drain(..) {
            let told = client.join().unwrap();
            all.committed.extend(told.committed);
            all.refused.extend(told.refused);
            all.errors.extend(told.errors);
        }
        all
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stopping.store(true, SeqCst);
    }
}

fn transfer(sql: &mut Connection, told: &mut Told) {
    let id = NEXT_TRANSFER.fetch_add(1, SeqCst);
    let (payer, payee) = (id % ACCOUNTS + 1, id / 3 % ACCOUNTS + 1);
    let statements = format!(
        "UPDATE account SET balance = balance - 1 WHERE id = {payer};
         UPDATE account SET balance = balance + 1 WHERE id = {payee};
         INSERT INTO transfer (id, payer, payee) VALUES ({id}, {payer}, {payee})"
    );
    let Err(error) = sql.batch_execute(&statements) else {
        told.committed.insert(id);
        return;
    };
    // The driver reports a server's farewell in place of a reply that came just before it.
    let unknown = [SqlState::TRANSACTION_RESOLUTION_UNKNOWN, SqlState::ADMIN_SHUTDOWN];
    if error.code().is_some_and(|state| !unknown.contains(state)) {
        told.refused.insert(id);
    }
    told.errors.push(format!("{error:?}"));
}

impl Told {
    /// Asserts that every acknowledged transfer is stored, whole and once, and no refused one is.
    pub(crate) fn audit(&self, node: &Node) {
        let mut sql = node.connect();
        let mut stored = BTreeSet::new();
        let mut balances = [0; ACCOUNTS as usize];
        for row in sql.query("SELECT id, payer, payee FROM transfer", &[]).unwrap() {
            assert!(stored.insert(row.get::<_, i64>(0)), "a transfer is stored twice");
            balances[row.get::<_, i32>(1) as usize - 1] -= 1;
            balances[row.get::<_, i32>(2) as usize - 1] += 1;
        }
        assert!(!self.committed.is_empty());
        assert_eq!(self.committed.difference(&stored).next(), None, "a commit is lost");
        assert_eq!(self.refused.intersection(&stored).next(), None, "a refusal is stored");
        let expected = balances.map(|balance: i64| balance.to_string());
        assert_eq!(sql.rows("SELECT balance FROM account ORDER BY id"), expected);
        node.verify();
    }
}

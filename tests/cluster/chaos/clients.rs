//! Clients that carry on through faults, and note what they were told and when.

use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use lockstep_tests::{Connection, eventually};
use postgres::error::SqlState;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::history::{ACCOUNTS, Attempt, Fate, Read, Told, Transfer, accounts};
use super::{Counts, NODES};

const PAUSE_MAX_MS: u64 = 60;

static NEXT_TRANSFER: AtomicI64 = AtomicI64::new(1);

/// Each reads every account, by another path when the indexes are there.
const READS: &[&str] = &[
    "SELECT id, moves, balance FROM account",
    "SELECT id, moves, balance FROM account WHERE balance > -1000000000",
    "SELECT id, moves, balance FROM account WHERE id < 5;
     SELECT id, moves, balance FROM account WHERE id >= 5",
];

/// The URL of each node that is running.
#[derive(Default)]
pub(super) struct Addresses(pub(super) Mutex<[Option<String>; NODES]>);

pub(super) struct Client<'a> {
    addresses: &'a Addresses,
    counts: &'a Counts,
    pub(super) random: StdRng,
    node: usize,
    connection: Option<Connection>,
}

/// Why statements gave no rows.
#[derive(Debug)]
pub(super) enum Failure {
    /// They had no effect, for a reason that a fault or a conflict explains.
    Refused,
    Unknown,
    /// They had no effect, for any other reason.
    Rejected(postgres::Error),
}

impl<'a> Client<'a> {
    pub(super) fn new(
        addresses: &'a Addresses,
        counts: &'a Counts,
        node: usize,
        random: StdRng,
    ) -> Client<'a> {
        Client { addresses, counts, random, node, connection: None }
    }

    pub(super) fn move_to_any_node(&mut self) {
        (self.node, self.connection) = (self.random.random_range(0..NODES), None);
    }

    /// Sends each of `messages` in turn, and gives the rows of the last. Counts it as a `kind`.
    pub(super) fn send(&mut self, kind: &str, messages: &[&str]) -> Result<Vec<String>, Failure> {
        if self.connection.is_none() {
            let url = self.addresses.0.lock().unwrap()[self.node].clone();
            self.connection = url.and_then(|url| Connection::try_open(&url.parse().unwrap()).ok());
        }
        let connection = self.connection.as_mut().ok_or(Failure::Refused)?;
        let result = messages.iter().try_fold(Vec::new(), |_, sql| connection.try_rows(sql));
        let outcome = result
            .as_ref()
            .map_or_else(|error| error.code().map_or("disconnected", SqlState::code), |_| "done");
        self.counts.add(format!("{kind} {outcome}"));
        result.map_err(|error| {
            // That also ends a failed transaction block.
            self.connection = None;
            match error.code() {
                None | Some(&SqlState::TRANSACTION_RESOLUTION_UNKNOWN) => Failure::Unknown,
                Some(&SqlState::T_R_SERIALIZATION_FAILURE | &SqlState::CANNOT_CONNECT_NOW) => {
                    Failure::Refused
                }
                Some(_) => Failure::Rejected(error),
            }
        })
    }

    /// Repeats statements that can safely run twice, until they succeed.
    #[track_caller]
    pub(super) fn insist(&mut self, sql: &str) -> Vec<String> {
        let mut rows = None;
        eventually(sql, || {
            match self.send("check", &[sql]) {
                Ok(answer) => rows = Some(answer),
                Err(Failure::Rejected(error)) => panic!("{sql}\nfailed: {error:?}"),
                Err(_) => {}
            }
            rows.is_some()
        });
        rows.unwrap()
    }

    pub(super) fn work_until(&mut self, end: Instant) -> Told {
        let mut told = Told::default();
        while Instant::now() < end {
            if self.random.random_bool(0.25) {
                told.reads.extend(self.read());
            } else {
                told.attempts.push(self.transfer());
            }
            thread::sleep(Duration::from_millis(self.random.random_range(0..PAUSE_MAX_MS)));
        }
        told
    }

    fn read(&mut self) -> Option<Read> {
        let (sql, began) = (READS.choose(&mut self.random).unwrap(), Instant::now());
        match self.send("read", &[sql]) {
            Ok(rows) => Some(Read { accounts: accounts(&rows), began, ended: Instant::now() }),
            Err(Failure::Rejected(error)) => panic!("{sql}\nfailed: {error:?}"),
            Err(_) => None,
        }
    }

    /// A transfer records which move of each account it was, and so its place in the history.
    fn transfer(&mut self) -> Attempt {
        let id = NEXT_TRANSFER.fetch_add(1, SeqCst);
        let payer = self.random.random_range(0..ACCOUNTS);
        let payee = (payer + self.random.random_range(1..ACCOUNTS)) % ACCOUNTS;
        let amount = self.random.random_range(1..100);
        let change = |id, by: i64| {
            format!(
                "UPDATE account SET balance = balance + {by}, moves = moves + 1 WHERE id = {id}"
            )
        };
        let moves = |id| format!("(SELECT moves FROM account WHERE id = {id})");
        let record = format!(
            "INSERT INTO transfer (id, payer, payee, amount, payer_move, payee_move)
             VALUES ({id}, {payer}, {payee}, {amount}, {}, {})",
            moves(payer),
            moves(payee)
        );
        let block = ["BEGIN", &change(payer, -amount), &change(payee, amount), &record, "COMMIT"];
        let began = Instant::now();
        let result = if self.random.random() {
            self.send("transfer", &block)
        } else {
            self.send("transfer", &[&block[1..4].join(";")])
        };
        let fate = match result {
            Ok(_) => Fate::Acknowledged(Instant::now()),
            Err(Failure::Refused) => Fate::Refused,
            Err(Failure::Unknown) => Fate::Unknown,
            Err(Failure::Rejected(error)) => panic!("{block:?}\nfailed: {error:?}"),
        };
        Attempt { id, transfer: Transfer { payer, payee, amount }, began, fate }
    }
}

//! Judges a history from the clients' notes and the stored rows alone.
//!
//! Each account counts its moves, and each stored transfer and each read names the moves that it
//! made or saw. That orders them. The history is strictly serializable if this order has no cycle
//! and every event can be given an instant between its request and its answer that agrees with it.

use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

use super::clients::Client;

pub(super) const ACCOUNTS: usize = 10;

/// Rows with negative ids that stay in `transfer`, so that a backfill takes more than one batch.
const STANDING_ROWS: i64 = 4500;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Account {
    moves: i64,
    balance: i64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Transfer {
    pub(super) payer: usize,
    pub(super) payee: usize,
    pub(super) amount: i64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fate {
    Acknowledged(Instant),
    Refused,
    Unknown,
}

#[derive(Debug)]
pub(super) struct Attempt {
    pub(super) id: i64,
    pub(super) transfer: Transfer,
    pub(super) began: Instant,
    pub(super) fate: Fate,
}

#[derive(Debug)]
pub(super) struct Read {
    pub(super) accounts: Vec<Account>,
    pub(super) began: Instant,
    pub(super) ended: Instant,
}

#[derive(Default)]
pub(super) struct Told {
    pub(super) attempts: Vec<Attempt>,
    pub(super) reads: Vec<Read>,
}

/// The accounts as of the last audit, and what clients were told since.
pub(super) struct Ledger {
    accounts: Vec<Account>,
    /// One of unknown fate stays here, since it may yet arrive.
    attempts: HashMap<i64, Attempt>,
    reads: Vec<Read>,
}

/// For each account, by move: the event that made it and the amount.
type Moves = Vec<BTreeMap<i64, (usize, i64)>>;

fn numbers<const N: usize>(row: &str) -> [i64; N] {
    let numbers: Vec<i64> = row.split('|').map(|it| it.parse().expect(row)).collect();
    numbers.try_into().expect(row)
}

/// Reads rows of `id, moves, balance`, which must be every account once.
pub(super) fn accounts(rows: &[String]) -> Vec<Account> {
    let mut rows: Vec<[i64; 3]> = rows.iter().map(|row| numbers(row)).collect();
    rows.sort_unstable();
    assert!(rows.iter().map(|row| row[0]).eq(0..ACCOUNTS as i64), "wrong accounts: {rows:?}");
    assert_eq!(rows.iter().map(|row| row[2]).sum::<i64>(), 0, "unbalanced: {rows:?}");
    rows.into_iter().map(|[_, moves, balance]| Account { moves, balance }).collect()
}

impl Ledger {
    fn new() -> Ledger {
        let accounts = vec![Account::default(); ACCOUNTS];
        Ledger { accounts, attempts: HashMap::new(), reads: Vec::new() }
    }

    /// `transfer` starts without a key, so that a commit applied twice would show.
    pub(super) fn open(sql: &mut Client) -> Ledger {
        sql.insist(&format!(
            "CREATE TABLE account (id int PRIMARY KEY, moves bigint, balance bigint);
             CREATE TABLE transfer (id bigint NOT NULL, payer int, payee int, amount int,
                                    payer_move bigint, payee_move bigint);
             INSERT INTO account SELECT n - 1, 0, 0 FROM generate_series(1, {ACCOUNTS}) n;
             INSERT INTO transfer
             SELECT -n, 0, 1, 1, -n, -n FROM generate_series(1, {STANDING_ROWS}) n"
        ));
        Ledger::new()
    }

    pub(super) fn note(&mut self, told: Told) {
        self.attempts.extend(told.attempts.into_iter().map(|attempt| (attempt.id, attempt)));
        self.reads.extend(told.reads);
    }

    /// Judges everything since the last audit, and deletes the transfers that it judged.
    pub(super) fn audit(&mut self, sql: &mut Client) {
        let began = Instant::now();
        let rows = sql.insist(
            "SELECT count(*), -sum(id), sum(amount) FROM transfer WHERE id < 0;
             SELECT id, moves, balance FROM account;
             SELECT id, payer, payee, amount, payer_move, payee_move FROM transfer WHERE id > 0",
        );
        let id_sum = STANDING_ROWS * (STANDING_ROWS + 1) / 2;
        assert_eq!(numbers(&rows[0]), [STANDING_ROWS, id_sum, STANDING_ROWS]);
        let (last, stored) = rows[1..].split_at(ACCOUNTS);
        let stored: Vec<[i64; 6]> = stored.iter().map(|row| numbers(row)).collect();
        self.judge(&stored, Read { accounts: accounts(last), began, ended: Instant::now() });

        let ids: Vec<String> = stored.iter().map(|row| row[0].to_string()).collect();
        sql.insist(&format!("DELETE FROM transfer WHERE id = ANY('{{{}}}')", ids.join(",")));
    }

    fn judge(&mut self, stored: &[[i64; 6]], last: Read) {
        let mut order = Order::default();
        let moves = self.match_attempts(stored, &mut order);
        let closing = last.accounts.clone();
        let reads: Vec<Read> = self.reads.drain(..).chain([last]).collect();
        let first_read = order.events.len();
        reads.iter().for_each(|it| _ = order.add(format!("{it:?}"), it.began, Some(it.ended)));

        for (id, moves) in moves.iter().enumerate() {
            let mut states = vec![self.accounts[id]];
            for (&number, &(_, amount)) in moves {
                let before = states[states.len() - 1];
                assert_eq!(number, before.moves + 1, "account {id} lacks a move");
                states.push(Account { moves: number, balance: before.balance + amount });
            }
            assert_eq!(states.last(), Some(&closing[id]), "account {id} is not its transfers' sum");
            let events: Vec<usize> = moves.values().map(|(event, _)| *event).collect();
            events.windows(2).for_each(|pair| order.require(pair[0], pair[1]));
            for (event, read) in (first_read..).zip(&reads) {
                let seen = states.iter().position(|state| *state == read.accounts[id]);
                let seen = seen.unwrap_or_else(|| panic!("account {id} never was as in {read:?}"));
                events[..seen].last().into_iter().for_each(|&it| order.require(it, event));
                events.get(seen).into_iter().for_each(|&it| order.require(event, it));
            }
        }
        order.check();
        self.accounts = closing;
    }

    /// Every acknowledged transfer is stored as it was sent, once, and no refused one is.
    fn match_attempts(&mut self, stored: &[[i64; 6]], order: &mut Order) -> Moves {
        let mut moves: Moves = vec![BTreeMap::new(); ACCOUNTS];
        for row @ &[id, payer, payee, amount, payer_move, payee_move] in stored {
            let attempt = self.attempts.remove(&id);
            let attempt = attempt.unwrap_or_else(|| panic!("{row:?} is doubled or was refused"));
            let (payer, payee) = (payer as usize, payee as usize);
            assert_eq!(attempt.transfer, Transfer { payer, payee, amount });
            let ended = match attempt.fate {
                Fate::Acknowledged(ended) => Some(ended),
                Fate::Unknown => None,
                Fate::Refused => panic!("{row:?} is stored, but was refused"),
            };
            let event = order.add(format!("{attempt:?}"), attempt.began, ended);
            for (id, number, by) in [(payer, payer_move, -amount), (payee, payee_move, amount)] {
                let twin = moves[id].insert(number, (event, by));
                assert_eq!(twin, None, "two transfers made move {number} of account {id}");
            }
        }
        self.attempts.retain(|_, attempt| {
            assert!(!matches!(attempt.fate, Fate::Acknowledged(_)), "{attempt:?} is lost");
            attempt.fate == Fate::Unknown
        });
        moves
    }
}

/// Events, and which must come before which.
#[derive(Default)]
struct Order {
    events: Vec<Event>,
}

struct Event {
    description: String,
    earliest: Instant,
    ended: Option<Instant>,
    followers: Vec<usize>,
    /// How many of the events before it have no instant yet.
    awaited: usize,
}

impl Order {
    fn add(&mut self, description: String, earliest: Instant, ended: Option<Instant>) -> usize {
        self.events.push(Event { description, earliest, ended, followers: Vec::new(), awaited: 0 });
        self.events.len() - 1
    }

    fn require(&mut self, first: usize, second: usize) {
        self.events[first].followers.push(second);
        self.events[second].awaited += 1;
    }

    /// Gives each event the earliest instant that it can have.
    fn check(self) {
        let mut events = self.events;
        let mut ready: Vec<usize> =
            (0..events.len()).filter(|&it| events[it].awaited == 0).collect();
        while let Some(next) = ready.pop() {
            let Event { earliest, ended, ref description, .. } = events[next];
            let is_in_time = ended.is_none_or(|ended| earliest <= ended);
            assert!(is_in_time, "{description} follows something that began after it ended");
            for follower in std::mem::take(&mut events[next].followers) {
                let event = &mut events[follower];
                (event.earliest, event.awaited) = (event.earliest.max(earliest), event.awaited - 1);
                ready.extend((event.awaited == 0).then_some(follower));
            }
        }
        let stuck = events.iter().find(|event| event.awaited > 0);
        assert_eq!(stuck.map(|event| &event.description), None, "the order has a cycle");
    }
}

/// The judge itself, on a history of one transfer and one read that follows it.
mod judging {
    use std::time::Duration;

    use super::*;

    const STORED: [i64; 6] = [1, 0, 1, 5, 1, 1];

    fn judge(stored: &[[i64; 6]], read_sees_it: [bool; 2]) {
        let start = Instant::now();
        let at = |second| start + Duration::from_secs(second);
        let read = |sees: [bool; 2], second| {
            let mut accounts = vec![Account::default(); ACCOUNTS];
            for (id, balance) in [(0, -5), (1, 5)].into_iter().filter(|it| sees[it.0]) {
                accounts[id] = Account { moves: 1, balance };
            }
            Read { accounts, began: at(second), ended: at(second + 1) }
        };
        let transfer = Transfer { payer: 0, payee: 1, amount: 5 };
        let attempt = Attempt { id: 1, transfer, began: at(0), fate: Fate::Acknowledged(at(1)) };
        let mut ledger = Ledger::new();
        ledger.note(Told { attempts: vec![attempt], reads: vec![read(read_sees_it, 2)] });
        ledger.judge(stored, read([true; 2], 4));
    }

    #[test]
    #[should_panic(expected = "began after it ended")]
    fn a_stale_read_is_caught() {
        judge(&[STORED], [false, false]);
    }

    #[test]
    #[should_panic(expected = "cycle")]
    fn a_read_of_half_a_transfer_is_caught() {
        judge(&[STORED], [true, false]);
    }

    #[test]
    #[should_panic(expected = "is lost")]
    fn a_lost_transfer_is_caught() {
        judge(&[], [true, true]);
    }

    #[test]
    #[should_panic(expected = "is doubled")]
    fn a_doubled_transfer_is_caught() {
        judge(&[STORED, STORED], [true, true]);
    }
}

//! Transfers on three nodes, under continuous schema changes and random faults.
//!
//! A run is a series of rounds. In each, `clients` and `changes` work while `faults` kills, freezes
//! and disconnects the processes. Then everything is healed, `history` judges what the clients were
//! told against what is stored, the verifier runs, and the judged transfers are deleted.
//!
//! `LOCKSTEP_CHAOS_SECONDS` sets the length and `LOCKSTEP_CHAOS_SEED` the choices, though not their
//! timing. `--nocapture` shows counts, memory and the file's size every minute.

mod changes;
mod clients;
mod faults;
mod history;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use self::changes::Changer;
use self::clients::{Addresses, Client};
use self::faults::Rig;
use self::history::Ledger;

const NODES: usize = 3;
const CLIENTS_PER_NODE: usize = 2;
const ROUND: Duration = Duration::from_secs(10);
const REPORT_PERIOD: Duration = Duration::from_secs(60);

/// How often each thing happened.
#[derive(Default)]
struct Counts(Mutex<BTreeMap<String, u64>>);

impl Counts {
    fn add(&self, what: impl Into<String>) {
        *self.0.lock().unwrap().entry(what.into()).or_default() += 1;
    }

    fn has(&self, what: &str) -> bool {
        self.0.lock().unwrap().contains_key(what)
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

#[test]
fn transfers_stay_strictly_serializable_through_schema_changes_and_faults() {
    let length = Duration::from_secs(setting("LOCKSTEP_CHAOS_SECONDS", 20));
    let seed = setting("LOCKSTEP_CHAOS_SEED", 1);
    println!("seed {seed}");
    let mut random = StdRng::seed_from_u64(seed);
    let mut fork = || StdRng::seed_from_u64(random.random());

    let (addresses, counts) = (Addresses::default(), Counts::default());
    let mut rig = Rig::start(&addresses, fork());
    let mut client = |node| Client::new(&addresses, &counts, node, fork());
    let mut clients: Vec<_> = (0..NODES * CLIENTS_PER_NODE).map(|it| client(it % NODES)).collect();
    let (mut auditor, mut changer) = (client(0), Changer::new(client(0)));
    let mut ledger = Ledger::open(&mut auditor);

    let began = Instant::now();
    let mut next_report = REPORT_PERIOD;
    // A busy machine may need longer to get anything done.
    let has_worked = || ["transfer done", "read done", "change done"].map(|it| counts.has(it));
    for round in 1.. {
        let end = Instant::now() + ROUND;
        thread::scope(|scope| {
            let running: Vec<_> =
                clients.iter_mut().map(|it| scope.spawn(move || it.work_until(end))).collect();
            scope.spawn(|| changer.work_until(end));
            rig.misbehave_until(end, &counts);
            running.into_iter().for_each(|client| ledger.note(client.join().unwrap()));
        });
        changer.settle();
        ledger.audit(&mut auditor);
        rig.check();

        let is_over = began.elapsed() >= length && (has_worked() == [true; 3] || round >= 10);
        if is_over || began.elapsed() >= next_report {
            next_report += REPORT_PERIOD;
            println!("{} s: {}", began.elapsed().as_secs(), rig.footprint());
            println!("  {:?}", counts.0.lock().unwrap());
        }
        if is_over {
            break;
        }
    }
    assert_eq!(has_worked(), [true; 3]);
}

//! A deterministic simulation of a cluster, which runs the real catalog, transaction and job code.
//!
//! A seed picks a `scenario`. The `director` starts nodes as coroutines of one `scheduler`, each on
//! a `host` whose clock and link to the store misbehave. Each `client` sends statements that
//! `generate` makes up, through `execute` and `realize`. After every commit the `referee` has the
//! `inspector` check Definition 4, and compares the data with a serial run on the `model`.
//!
//! `LOCKSTEP_SEEDS=0..100000` chooses the seeds. A single seed, such as `LOCKSTEP_SEEDS=7`, is
//! replayed with a trace.

mod client;
mod director;
mod execute;
mod generate;
mod host;
mod inspector;
mod model;
mod realize;
mod referee;
mod scenario;
mod scheduler;
mod world;

use std::collections::BTreeMap;
use std::hash::Hasher;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use parking_lot::Mutex;

use self::director::simulate;
use self::generate::Kind;
use self::referee::{Mark, Tally};
use self::scenario::{Blow, Faults, Scenario, Strike};
use self::scheduler::with_spare_stacks;
use crate::sabotage::Sabotage;

const DEFAULT_SEEDS: Range<u64> = 0..300;
const STRIKE_SEEDS: Range<u64> = 0..12;
const SEEDS_PER_REPORT: u64 = 5000;
const FAILURES_SHOWN: usize = 10;
/// A broken protocol must be caught within so many seeds.
const SABOTAGE_MAX_SEEDS: u64 = 2000;

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("LOCKSTEP_SEEDS").ok()?;
    let number = |text: &str| text.parse().expect("LOCKSTEP_SEEDS is N or FIRST..END");
    Some(match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    })
}

/// Runs `check` on every core, and fails with the seeds for which it does.
fn for_each_seed(default: Range<u64>, check: impl Fn(Scenario) -> Result<(), String> + Sync) {
    let seeds = chosen_seeds().unwrap_or(default);
    let traced = seeds.end == seeds.start + 1;
    let (seeds, failures) = (Mutex::new(seeds), Mutex::new(Vec::new()));
    let next_seed = || seeds.lock().next().filter(|_| failures.lock().len() < FAILURES_SHOWN);
    let work = || {
        while let Some(seed) = next_seed() {
            if let Err(problem) = check(Scenario { traced, ..Scenario::new(seed) }) {
                let failure = format!("LOCKSTEP_SEEDS={seed}: {problem}");
                println!("{failure}");
                failures.lock().push(failure);
            } else if seed % SEEDS_PER_REPORT == SEEDS_PER_REPORT - 1 {
                println!("reached seed {seed}");
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| with_spare_stacks(work));
        }
    });
    let failures = failures.into_inner();
    assert!(failures.is_empty(), "replay these alone for a trace:\n{}", failures.join("\n"));
}

#[test]
fn random_runs_keep_every_promise() {
    let total = Mutex::new(Tally::default());
    for_each_seed(DEFAULT_SEEDS, |scenario| {
        let (tally, mut total) = (simulate(scenario)?, total.lock());
        add_counts(&mut total.changes, tally.changes);
        add_counts(&mut total.marks, tally.marks);
        Ok(())
    });
    let Tally { changes, marks, .. } = total.into_inner();
    println!("{changes:?}\n{marks:?}");
    if chosen_seeds().is_none() {
        assert!(changes.keys().eq(&Kind::ALL), "some kind of change never took effect");
        assert!(marks.keys().eq(&Mark::ALL), "something of note never happened");
    }
}

fn add_counts<K: Ord>(total: &mut BTreeMap<K, u32>, counts: BTreeMap<K, u32>) {
    counts.into_iter().for_each(|(key, count)| *total.entry(key).or_default() += count);
}

#[test]
fn a_migration_is_whole_or_absent_whichever_step_is_struck() {
    let kinds = [
        Kind::Retype,
        Kind::SetPrimaryKey,
        Kind::AddRequiredColumn,
        Kind::AddUnique,
        Kind::DropColumn,
        Kind::CreateTable,
    ];
    let total_steps = AtomicU32::new(0);
    for_each_seed(STRIKE_SEEDS, |scenario| {
        let calm = Scenario {
            migrations: 1,
            kinds: kinds.into(),
            compound: 1.0,
            batch_rows: 5,
            faults: Faults::default(),
            ..scenario
        };
        let steps = simulate(calm.clone())?.job_steps;
        total_steps.fetch_add(steps, Relaxed);
        for after_steps in 1..=steps {
            for blow in [Blow::Crash, Blow::Cancel] {
                let strike = Strike { after_steps, blow };
                let struck = simulate(Scenario { strike: Some(strike), ..calm.clone() });
                struck.map_err(|problem| format!("{strike:?}: {problem}"))?;
            }
        }
        Ok(())
    });
    let total_steps = total_steps.into_inner();
    println!("struck {total_steps} steps");
    assert!(total_steps > 0 || chosen_seeds().is_some(), "no migration took a step");
}

#[test]
fn a_seed_replays_exactly() {
    let fingerprint = |seed| simulate(Scenario::new(seed)).unwrap().fingerprint.finish();
    for seed in 0..8 {
        assert_eq!(fingerprint(seed), fingerprint(seed));
    }
    assert_ne!(fingerprint(0), fingerprint(1));
}

/// Asserts that some seed fails as `expected` under the sabotage, and passes without it.
fn assert_caught(sabotage: Sabotage, scenario: fn(u64) -> Scenario, expected: &str) {
    let catch = |seed| {
        let problem = simulate(Scenario { sabotage: Some(sabotage), ..scenario(seed) }).err()?;
        problem.contains(expected).then_some((seed, problem))
    };
    let caught = with_spare_stacks(|| (0..SABOTAGE_MAX_SEEDS).find_map(catch));
    let (seed, problem) = caught.unwrap_or_else(|| panic!("{sabotage:?} was not caught"));
    println!("{sabotage:?} is caught by seed {seed}: {problem}");
    assert_eq!(simulate(scenario(seed)).err(), None);
}

/// Lone changes of these kinds, under quick transactions whose commits often come late.
fn lagging(seed: u64, kinds: &[Kind]) -> Scenario {
    let faults = Faults { lag: 0.01, ..Faults::default() };
    let (kinds, random) = (kinds.into(), Scenario::new(seed));
    Scenario { migrations: 8, kinds, compound: 0.0, lingering: 0.0, faults, ..random }
}

fn adding_indexes(seed: u64) -> Scenario {
    lagging(seed, &[Kind::AddIndex])
}

fn adding_constraints(seed: u64) -> Scenario {
    lagging(seed, &[Kind::AddCheck, Kind::AddNotNull, Kind::AddUnique, Kind::DropElement])
}

fn moving_locks(seed: u64) -> Scenario {
    let scenario = lagging(seed, &[Kind::Cover]);
    Scenario {
        migrations: 16,
        lingering: 0.4,
        churn: false,
        batch_rows: 1,
        faults: Faults::default(),
        ..scenario
    }
}

const ORPHAN_ENTRY: &str = "clause: 3";
const MISSING_ENTRY: &str = "clause: 4";
const STALE_READ: &str = "but would read";

#[test]
fn it_catches_a_missing_delete_only_state() {
    assert_caught(Sabotage::NoDeleteOnly, adding_indexes, ORPHAN_ENTRY);
}

#[test]
fn it_catches_a_missing_write_only_state() {
    assert_caught(Sabotage::NoWriteOnly, adding_indexes, MISSING_ENTRY);
}

#[test]
fn it_catches_a_missing_backfill() {
    assert_caught(Sabotage::NoBackfill, adding_indexes, MISSING_ENTRY);
}

#[test]
fn it_catches_a_missing_fence() {
    assert_caught(Sabotage::NoFence, adding_indexes, "breaks Definition 4");
}

#[test]
fn it_catches_validation_before_every_node_enforces() {
    assert_caught(Sabotage::EarlyValidation, adding_constraints, "breaks rule");
}

#[test]
fn it_catches_a_lock_that_moves_without_dual_coverage() {
    assert_caught(Sabotage::NoDualCoverage, moving_locks, STALE_READ);
}

#[test]
fn it_catches_a_lock_that_moves_without_its_timestamps() {
    assert_caught(Sabotage::NoPropagation, moving_locks, STALE_READ);
}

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

use parking_lot::Mutex;

use self::director::simulate;
use self::generate::Kind;
use self::referee::{Mark, Tally};
use self::scenario::{Blow, Faults, Scenario, Strike};
use crate::sabotage::Sabotage;

const DEFAULT_SEEDS: Range<u64> = 0..300;
const STRIKE_SEEDS: Range<u64> = 0..12;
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
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(seed) = next_seed() {
                    if let Err(problem) = check(Scenario { traced, ..Scenario::new(seed) }) {
                        failures.lock().push(format!("LOCKSTEP_SEEDS={seed}: {problem}"));
                    }
                }
            });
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
    for_each_seed(STRIKE_SEEDS, |scenario| {
        let calm = Scenario {
            migrations: 1,
            kinds: kinds.into(),
            compound: 1.0,
            batch_rows: 5,
            faults: Faults::default(),
            ..scenario
        };
        for after_steps in 1..=simulate(calm.clone())?.job_steps {
            for blow in [Blow::Crash, Blow::Cancel] {
                let strike = Strike { after_steps, blow };
                let struck = simulate(Scenario { strike: Some(strike), ..calm.clone() });
                struck.map_err(|problem| format!("{strike:?}: {problem}"))?;
            }
        }
        Ok(())
    });
}

#[test]
fn a_seed_replays_exactly() {
    let fingerprint = |seed| simulate(Scenario::new(seed)).unwrap().fingerprint.finish();
    for seed in 0..10 {
        assert_eq!(fingerprint(seed), fingerprint(seed));
    }
    assert_ne!(fingerprint(0), fingerprint(1));
}

/// Asserts that some seed fails as `expected` under the sabotage, and passes without it.
fn assert_caught(sabotage: Sabotage, kinds: &[Kind], expected: &str) {
    let caught = (0..SABOTAGE_MAX_SEEDS).find_map(|seed| {
        let sound = Scenario { kinds: kinds.into(), compound: 0.0, ..Scenario::new(seed) };
        let problem = simulate(Scenario { sabotage: Some(sabotage), ..sound.clone() }).err()?;
        problem.contains(expected).then_some((sound, problem))
    });
    let (sound, problem) = caught.unwrap_or_else(|| panic!("{sabotage:?} was not caught"));
    println!("{sabotage:?} is caught by seed {}: {problem}", sound.seed);
    assert_eq!(simulate(sound).err(), None);
}

const INCONSISTENT: &str = "breaks Definition 4";
const NOT_SERIALIZABLE: &str = "no serial run";

#[test]
fn it_catches_a_missing_delete_only_state() {
    assert_caught(Sabotage::NoDeleteOnly, &[Kind::AddIndex], INCONSISTENT);
}

#[test]
fn it_catches_a_missing_write_only_state() {
    assert_caught(Sabotage::NoWriteOnly, &[Kind::AddIndex], INCONSISTENT);
}

#[test]
fn it_catches_a_missing_backfill() {
    assert_caught(Sabotage::NoBackfill, &[Kind::AddIndex], INCONSISTENT);
}

#[test]
fn it_catches_a_missing_fence() {
    assert_caught(Sabotage::NoFence, &[Kind::AddIndex], INCONSISTENT);
}

#[test]
fn it_catches_validation_before_every_node_enforces() {
    assert_caught(
        Sabotage::EarlyValidation,
        &[Kind::AddCheck, Kind::AddNotNull, Kind::DropElement],
        "breaks rule",
    );
}

#[test]
fn it_catches_a_lock_that_moves_without_dual_coverage() {
    assert_caught(Sabotage::NoDualCoverage, &[Kind::Cover], NOT_SERIALIZABLE);
}

#[test]
fn it_catches_a_lock_that_moves_without_its_timestamps() {
    assert_caught(Sabotage::NoPropagation, &[Kind::Cover], NOT_SERIALIZABLE);
}

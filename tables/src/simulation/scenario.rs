//! What one seed chooses before its run begins.
//!
//! Each seed leaves out some kinds of fault and most kinds of change. A bug that needs the same few
//! things to happen together then turns up far sooner than if every run had everything.

use std::time::Duration;

use super::generate::Kind;
use super::world::Dice;
use crate::sabotage::Sabotage;

pub(super) const LEASE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub(super) struct Scenario {
    pub(super) seed: u64,
    pub(super) nodes: usize,
    pub(super) migrations: u32,
    pub(super) kinds: Vec<Kind>,
    /// How likely a migration is to have several statements, writes among them.
    pub(super) compound: f64,
    /// How likely a transaction is to stay open for long enough to span whole schema changes.
    pub(super) lingering: f64,
    /// Whether clients insert and delete rows. If they only update, locks decide every conflict.
    pub(super) churn: bool,
    pub(super) batch_rows: usize,
    pub(super) history_bytes: usize,
    pub(super) faults: Faults,
    pub(super) strike: Option<Strike>,
    pub(super) sabotage: Option<Sabotage>,
    pub(super) traced: bool,
}

/// Probabilities.
#[derive(Clone, Debug, Default)]
pub(super) struct Faults {
    /// That a request or a reply is held up, for as long as several leases.
    pub(super) lag: f64,
    /// That a call fails. A commit may then have happened, or happen later.
    pub(super) loss: f64,
    /// That a node's clock runs at the wrong rate.
    pub(super) wrong_clock: f64,
    /// That, in one of the director's rounds, a node is frozen, cut off, stopped or killed.
    pub(super) outage: f64,
    /// That, in one of the director's rounds, a job is paused, throttled or cancelled.
    pub(super) meddling: f64,
}

/// A fault aimed at one step of a job.
#[derive(Clone, Copy, Debug)]
pub(super) struct Strike {
    /// It follows the commit of this many job records.
    pub(super) after_steps: u32,
    pub(super) blow: Blow,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Blow {
    Crash,
    Cancel,
}

impl Scenario {
    pub(super) fn new(seed: u64) -> Scenario {
        let dice = Dice::new(seed);
        let sometimes = |most: f64| if dice.chance(0.6) { dice.roll(0.0..most) } else { 0.0 };
        let share = dice.roll(0.1..0.7);
        let mut kinds: Vec<Kind> = Kind::ALL.into_iter().filter(|_| dice.chance(share)).collect();
        kinds.extend(dice.pick(Kind::ALL));
        Scenario {
            seed,
            nodes: dice.roll(3..=5),
            migrations: dice.roll(2..=7),
            kinds,
            compound: if dice.chance(0.75) { dice.roll(0.0..1.0) } else { 0.0 },
            lingering: dice.roll(0.05..0.6),
            churn: dice.chance(0.8),
            batch_rows: dice.pick([1, 2, 3, 5, 100]).unwrap(),
            history_bytes: if dice.chance(0.2) { 2000 } else { usize::MAX },
            faults: Faults {
                lag: sometimes(0.01),
                loss: sometimes(0.02),
                wrong_clock: sometimes(1.0),
                outage: sometimes(0.3),
                meddling: sometimes(0.3),
            },
            strike: None,
            sabotage: None,
            traced: false,
        }
    }
}

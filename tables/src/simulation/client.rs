//! Clients. Each statement runs both in a real transaction and on that transaction's own copy of
//! the model, and the two must agree.

use std::cell::Cell;
use std::sync::Arc;

use lockstep_catalog::Phase;
use lockstep_values::{BareEnv, Error, Result, SqlState};

use super::execute::execute;
use super::generate::{self, Generator, Kind};
use super::model::{Event, Model, Statement, drop_undone};
use super::realize::realize;
use super::referee::{Attempt, is_about_data};
use super::scenario::LEASE;
use super::world::World;
use crate::{ChangeOptions, Check, Client, CommitError, Node, Origin, Retry, Transaction};

const FIRST_TABLES: usize = 2;
const FIRST_ROWS: usize = 6;

/// One transaction, and what the model makes of it.
pub(super) struct Session<'a> {
    world: &'a World,
    txn: Transaction,
    model: Model,
    events: Vec<Event>,
    /// Whether it is one change and nothing else, which is checked only by its job.
    is_lone: bool,
}

/// A transaction that was given up, and what gives the next a better chance.
pub(super) struct Abandoned(pub(super) Option<Retry>);

type Ending = std::result::Result<(), Abandoned>;

impl<'a> Session<'a> {
    pub(super) fn begin(
        world: &'a World,
        node: &Arc<Node>,
        retry: Option<Retry>,
    ) -> std::result::Result<Session<'a>, Abandoned> {
        let txn =
            retry.map_or_else(|| node.begin(), |retry| node.begin_again(retry)).map_err(give_up)?;
        let model = Model::clone(&model_at_start(world, &txn));
        Ok(Session { world, txn, model, events: Vec::new(), is_lone: false })
    }

    pub(super) fn set_up(mut self) -> Ending {
        for _ in 0..FIRST_TABLES {
            self.run(generate::change(self.world, &self.model, &[Kind::CreateTable]))?;
        }
        for label in self.model.tables.keys().copied().collect::<Vec<_>>() {
            for _ in 0..FIRST_ROWS {
                self.run(Some(Generator::new(self.world, &self.model, label).insert()))?;
            }
        }
        for _ in 0..self.world.dice.roll(0..8) {
            let kinds = [
                Kind::AddIndex,
                Kind::AddUnique,
                Kind::AddCheck,
                Kind::AddOptionalColumn,
                Kind::AddForeignKey,
                Kind::Cover,
                Kind::Retype,
                Kind::AddRequiredColumn,
            ];
            self.run(generate::change(self.world, &self.model, &kinds))?;
        }
        self.commit()
    }

    /// A few statements on rows.
    pub(super) fn work(mut self) -> Ending {
        let World { dice, scenario, scheduler, .. } = self.world;
        let is_long = dice.chance(scenario.lingering);
        if scenario.churn && dice.chance(0.1) {
            for statement in generate::replacement(self.world, &self.model).into_iter().flatten() {
                self.run(Some(statement))?;
            }
        }
        for _ in 0..dice.roll(1..=3) {
            self.run(generate::row_statement(self.world, &self.model))?;
            if is_long {
                scheduler.sleep(LEASE.mul_f64(dice.roll(0.0..0.8)));
            }
        }
        self.commit()
    }

    pub(super) fn migrate(mut self) -> Ending {
        let World { dice, scenario, .. } = self.world;
        if !dice.chance(scenario.compound) {
            return self.change(&scenario.kinds);
        }
        let has_rows = dice.chance(0.7);
        for _ in 0..dice.roll(2..=6) {
            self.run(match has_rows && dice.chance(0.5) {
                true => generate::row_statement(self.world, &self.model),
                false => generate::change(self.world, &self.model, &scenario.kinds),
            })?;
        }
        self.commit()
    }

    pub(super) fn change(mut self, kinds: &[Kind]) -> Ending {
        self.is_lone = true;
        self.run(generate::change(self.world, &self.model, kinds))?;
        self.commit()
    }

    /// A statement that fails, as the model says that it must, is rolled back.
    fn run(&mut self, statement: Option<Statement>) -> Ending {
        let Some(statement) = statement else { return Ok(()) };
        let (savepoint, mut model) = (self.txn.savepoint(), self.model.clone());
        let events = model.execute(&statement);
        let must_fail = !self.is_lone && model.refuses(&events);
        let check = if self.is_lone { Check::AtCommit } else { Check::Now };
        let result = execute(&mut self.txn, &statement, &model, check, &self.world.dice);
        self.world.trace(format_args!("{statement:?} gives {result:?}"));
        match result {
            Ok(read) => {
                assert!(!must_fail, "unlike the model, {statement:?} succeeded");
                if let Some(Event::Read(_, expected)) = events.first() {
                    assert_eq!(read.as_ref(), Some(expected), "unlike the model, {statement:?}");
                }
                if self.is_lone || self.world.dice.chance(0.95) {
                    self.model = model;
                    self.events.extend(events);
                    return Ok(());
                }
                self.world.trace(format_args!("rolls that back"));
            }
            // The order in which several rows are written can decide whether a rule is broken.
            Err(error) if is_about_data(&error) => {
                let may_fail = must_fail || events.iter().filter_map(Event::written).count() > 1;
                assert!(may_fail, "unlike the model, {statement:?} failed: {error:?}");
            }
            Err(error) => return Err(give_up(error)),
        }
        self.txn.rollback_to(&savepoint);
        Ok(())
    }

    fn commit(self) -> Ending {
        let Session { world, txn, model, mut events, is_lone } = self;
        drop_undone(&mut events, &model_at_start(world, &txn), &model);
        let attempt = Attempt::new(txn.reader().snapshot().timestamp(), events, is_lone);
        let id = world.referee.lock().register(world.scheduler.current(), attempt);
        let meddles = || world.strikes(world.scenario.faults.meddling);
        let origin = Origin { statement: id.to_string(), repeatable: is_lone, ..Origin::default() };
        let pause_at = world.dice.pick(Phase::ALL).filter(|_| meddles());
        let waiter = Waiter {
            options: ChangeOptions { origin, detach: is_lone && meddles(), pause_at },
            patience: Cell::new(if meddles() { world.dice.roll(0..25) } else { u32::MAX }),
        };
        world.trace(format_args!("commits attempt {id}"));
        let (result, retry) = match txn.commit(&waiter) {
            Ok(()) => (Ok(()), None),
            Err(CommitError::Failed(error)) => (Err(error), None),
            Err(CommitError::Conflict(retry)) => (Err(retry.error()), Some(retry)),
        };
        world.trace(format_args!("is told of attempt {id}: {result:?}"));
        world.referee.lock().hear(world.scheduler.current(), &result, waiter.options.detach);
        result.map_err(|_| Abandoned(retry))
    }
}

/// Only the store's trouble can end a transaction before its commit.
fn give_up(error: Error) -> Abandoned {
    assert!(crate::error::is_transient(&error), "a statement failed: {error:?}");
    Abandoned(None)
}

fn model_at_start(world: &World, txn: &Transaction) -> Arc<Model> {
    world.referee.lock().model_at(txn.reader().snapshot().timestamp())
}

/// Plans a lone change afresh, as a session would from its text.
pub(super) fn replan(world: &World, origin: &Origin, txn: &mut Transaction) -> Result<()> {
    let (table, change) = world.referee.lock().lone_change(origin);
    let gone = || Error::new(SqlState::UNDEFINED_OBJECT, "what it would change is gone");
    let model = model_at_start(world, txn).altered(table, &change).ok_or_else(gone)?;
    txn.alter(realize(txn, &model)?, Check::AtCommit, &BareEnv)
}

struct Waiter {
    options: ChangeOptions,
    /// How many times it can be asked before it presses Ctrl-C.
    patience: Cell<u32>,
}

impl Client for Waiter {
    fn change_options(&self) -> ChangeOptions {
        self.options.clone()
    }

    fn check_interrupt(&self) -> Result<()> {
        let left = self.patience.get().checked_sub(1);
        self.patience.set(left.ok_or_else(|| Error::new(SqlState::QUERY_CANCELED, "cancelled"))?);
        Ok(())
    }
}

//! Judges every commit, and everything that a client is told.
//!
//! A transaction takes effect in one commit to the store: its own, or its job's switch. The order
//! of those commits is the serial order, in which the referee replays transactions on the model.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash};
use std::sync::Arc;

use lockstep_catalog::VersionRecord;
use lockstep_storage::{Commit, MemoryStore, Timestamp};
use lockstep_values::{Error, Result, SqlState};

use super::generate::Kind;
use super::inspector::Inspector;
use super::model::{Change, Event, Label, Model};
use super::scheduler::TaskId;
use super::world::{World, keys_of};
use crate::keyspace::Space;
use crate::{Origin, Status};

pub(super) type AttemptId = usize;

/// A transaction whose client has asked to commit it.
pub(super) struct Attempt {
    began_at: Timestamp,
    events: Vec<Event>,
    is_lone: bool,
    fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Open,
    Committed,
    /// Its client has been told that it failed.
    Refused,
}

/// What a run did, by which tests know that it did something.
#[derive(Clone, Default)]
pub(super) struct Tally {
    /// Of every commit that the store accepted.
    pub(super) fingerprint: DefaultHasher,
    pub(super) job_steps: u32,
    pub(super) changes: BTreeMap<Kind, u32>,
    pub(super) marks: BTreeMap<Mark, u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    Transaction,
    TransactionAcrossAChange,
    CommitUnderTheOlderVersion,
    MigrationWithRows,
    Conflict,
    UnknownOutcome,
    FailedJob,
    CancelledJob,
}

impl Mark {
    pub(super) const ALL: [Mark; 8] = [
        Mark::Transaction,
        Mark::TransactionAcrossAChange,
        Mark::CommitUnderTheOlderVersion,
        Mark::MigrationWithRows,
        Mark::Conflict,
        Mark::UnknownOutcome,
        Mark::FailedJob,
        Mark::CancelledJob,
    ];
}

pub(super) struct Referee {
    pub(super) inspector: Inspector,
    /// The model after each transaction.
    history: BTreeMap<Timestamp, Arc<Model>>,
    last_switch: Timestamp,
    /// When each table was last read by a migration that then renamed it or dropped a column.
    set_aside_at: BTreeMap<Label, Timestamp>,
    attempts: Vec<Attempt>,
    committing: BTreeMap<TaskId, AttemptId>,
    labels: Label,
    pub(super) tally: Tally,
}

/// Whether the error says that some row breaks a rule.
pub(super) fn is_about_data(error: &Error) -> bool {
    ["22", "23"].contains(&&error.state().code()[..2])
}

impl Attempt {
    pub(super) fn new(began_at: Timestamp, events: Vec<Event>, is_lone: bool) -> Attempt {
        Attempt { began_at, events, is_lone, fate: Fate::Open }
    }

    fn changes(&self) -> impl Iterator<Item = (Label, &Change)> {
        self.events.iter().filter_map(|event| match event {
            Event::Alter(table, change) => Some((*table, change)),
            _ => None,
        })
    }

    /// The tables of `before` that it read, and that lose their name or a column by `after`.
    fn set_aside(&self, before: &Model, after: &Model) -> Vec<Label> {
        let read = self.events.iter().filter_map(|event| match event {
            Event::Read(query, _) => Some(query.table),
            _ => None,
        });
        let loses = |label: &Label| {
            before.tables.get(label).zip(after.tables.get(label)).is_some_and(|(was, is)| {
                was.truncations == is.truncations
                    && (was.name != is.name
                        || was.columns.keys().any(|it| !is.columns.contains_key(it)))
            })
        };
        read.filter(loses).collect()
    }

    /// The model after it, were it to run alone on `model`.
    ///
    /// The reads of a migration that only adds are not replayed. Nothing is promised of them, so
    /// that CREATE TABLE AS can commit under load.
    fn replay(&self, model: &Model) -> std::result::Result<Model, String> {
        let run = |reads_count: bool| {
            let mut after = model.clone();
            let mut events =
                self.events.iter().filter(|it| reads_count || !matches!(it, Event::Read(..)));
            events.try_for_each(|event| after.replay(event)).map(|()| after)
        };
        let mut written = self.events.iter().filter_map(Event::written);
        let reads_count = self.changes().next().is_none()
            || written.any(|(table, _)| model.tables.contains_key(&table));
        let mut after = run(reads_count)?;
        if !reads_count && !self.set_aside(model, &after).is_empty() {
            run(true)?;
        }
        if !after.has_distinct_names() {
            return Err("two tables would have one name".into());
        }
        after.restore_dropped_cells(model);
        after.broken_rule().map_or(Ok(after), |label| Err(format!("it breaks rule {label}")))
    }
}

impl Referee {
    pub(super) fn new(store: &Arc<MemoryStore>) -> Referee {
        Referee {
            inspector: Inspector::new(store),
            history: [(0, Arc::default())].into(),
            last_switch: 0,
            set_aside_at: BTreeMap::new(),
            attempts: Vec::new(),
            committing: BTreeMap::new(),
            labels: 0,
            tally: Tally::default(),
        }
    }

    pub(super) fn new_label(&mut self) -> Label {
        self.labels += 1;
        self.labels
    }

    pub(super) fn model_at(&self, timestamp: Timestamp) -> Arc<Model> {
        Arc::clone(self.history.range(..=timestamp).next_back().unwrap().1)
    }

    pub(super) fn lone_change(&self, origin: &Origin) -> (Label, Change) {
        let (table, change) = self.attempts[attempt_of(origin)].changes().next().unwrap();
        (table, change.clone())
    }

    /// `task` is about to commit `attempt`.
    pub(super) fn register(&mut self, task: TaskId, attempt: Attempt) -> AttemptId {
        self.committing.insert(task, self.attempts.len());
        self.attempts.push(attempt);
        self.attempts.len() - 1
    }

    /// The transaction that `commit` carries, unless it is bookkeeping or a step of a job.
    pub(super) fn sender(&self, task: TaskId, commit: &Commit) -> Option<AttemptId> {
        let is_rows =
            commit.versions.is_none() && keys_of(commit).all(|key| key[0] == Space::Data as u8);
        self.committing.get(&task).copied().filter(|_| is_rows)
    }

    /// Judges a commit that the store has just accepted.
    pub(super) fn observe(&mut self, world: &World, commit: &Commit, sender: Option<AttemptId>) {
        (world.scheduler.now(), commit.id).hash(&mut self.tally.fingerprint);
        if commit.versions.is_none()
            && sender.is_none()
            && keys_of(commit).all(|key| key[0] != Space::Data as u8)
        {
            return;
        }
        self.inspector.look(world, commit);
        let versions = self.inspector.snapshot().versions();
        if sender.is_some() && commit.fence.is_some_and(|fence| fence < versions.latest) {
            self.mark(Mark::CommitUnderTheOlderVersion);
        }
        let is_switch = commit.versions.is_some_and(|it| it.new.visible != it.expected.visible);
        if let Some(id) = sender.or_else(|| is_switch.then(|| self.switched(versions.latest))) {
            world.trace(format_args!("attempt {id} takes effect"));
            self.take_effect(id, is_switch);
        }
        // Raising the floor changes no data, and leaves fewer versions to agree with.
        if !commit.writes.is_empty() {
            self.inspector.assert_consistent();
        }
    }

    fn switched(&self, version: u64) -> AttemptId {
        let record = Space::Version.get::<VersionRecord>(self.inspector.snapshot(), version);
        let job = record.unwrap().unwrap().0.job;
        attempt_of(&self.inspector.jobs().iter().find(|it| Some(it.id) == job).unwrap().origin)
    }

    fn take_effect(&mut self, id: AttemptId, is_switch: bool) {
        let (now, attempt) = (self.inspector.snapshot().timestamp(), &self.attempts[id]);
        assert_eq!(attempt.fate, Fate::Open, "attempt {id} took effect, but its fate was sealed");
        let model = attempt.replay(&self.model_at(now)).unwrap_or_else(|problem| {
            panic!("no serial run has attempt {id} here: {problem}");
        });
        self.inspector.assert_matches(&model);
        for (table, _) in attempt.events.iter().filter_map(Event::written).filter(|_| !is_switch) {
            let is_late = self.set_aside_at.get(&table).is_some_and(|at| *at > attempt.began_at);
            assert!(!is_late, "attempt {id} wrote table {table} too late for a migration's copy");
        }
        let set_aside = attempt.set_aside(&self.model_at(now), &model);
        self.set_aside_at.extend(set_aside.into_iter().map(|table| (table, now)));
        self.history.insert(now, Arc::new(model));

        for (_, change) in attempt.changes().filter(|_| self.last_switch > 0) {
            *self.tally.changes.entry(Kind::of(change)).or_default() += 1;
        }
        let has_rows = attempt.events.iter().any(|event| event.written().is_some());
        match (is_switch, self.last_switch) {
            (true, 1..) if has_rows => self.mark(Mark::MigrationWithRows),
            (true, _) => {}
            (false, at) if at > attempt.began_at => self.mark(Mark::TransactionAcrossAChange),
            (false, _) => self.mark(Mark::Transaction),
        }
        self.attempts[id].fate = Fate::Committed;
        self.last_switch = if is_switch { now } else { self.last_switch };
    }

    /// Judges what `task` was told of its commit.
    pub(super) fn hear(&mut self, task: TaskId, result: &Result<()>, is_detached: bool) {
        let id = self.committing.remove(&task).unwrap();
        match result {
            Ok(()) if is_detached => {}
            Ok(()) => self.assert_committed(id),
            Err(error) if error.state() == SqlState::TRANSACTION_RESOLUTION_UNKNOWN => {
                self.mark(Mark::UnknownOutcome);
            }
            Err(error) => {
                if error.state() == SqlState::SERIALIZATION_FAILURE {
                    self.mark(Mark::Conflict);
                }
                self.refuse(id, error);
            }
        }
    }

    /// One that needed no commit must leave its snapshot as it was.
    fn assert_committed(&self, id: AttemptId) {
        let attempt = &self.attempts[id];
        if attempt.fate != Fate::Committed {
            let before = self.model_at(attempt.began_at);
            let visible = |model: &Model| -> Vec<_> {
                model
                    .tables
                    .values()
                    .map(|it| (it.columns.clone(), it.elements.clone(), it.visible_rows()))
                    .collect()
            };
            let after = attempt.replay(&before).map(|after| visible(&after));
            assert!(after == Ok(visible(&before)), "attempt {id} was acknowledged, but is lost");
        }
    }

    fn refuse(&mut self, id: AttemptId, error: &Error) {
        let attempt = &self.attempts[id];
        assert_ne!(attempt.fate, Fate::Committed, "attempt {id} took effect, yet gave {error:?}");
        assert!(!error.state().code().starts_with("XX"), "attempt {id} gave {error:?}");
        if attempt.is_lone && is_about_data(error) {
            let since = self.history.range(..=attempt.began_at).next_back().unwrap().0;
            let mut models = self.history.range(since..).map(|(_, model)| model);
            let had_cause = models.any(|model| attempt.replay(model).is_err());
            assert!(
                had_cause,
                "no row ever stood in the way of attempt {id}, yet it gave {error:?}"
            );
        }
        self.attempts[id].fate = Fate::Refused;
    }

    /// Judges a world in which every job has ended.
    pub(super) fn conclude(&mut self) {
        for job in self.inspector.jobs() {
            match &job.error {
                None => self.assert_committed(attempt_of(&job.origin)),
                Some(error) => {
                    self.refuse(attempt_of(&job.origin), error);
                    let is_cancelled = job.status() == Status::Cancelled;
                    self.mark(if is_cancelled { Mark::CancelledJob } else { Mark::FailedJob });
                }
            }
        }
        let model = self.model_at(Timestamp::MAX);
        self.inspector.assert_matches(&model);
        self.inspector.assert_nothing_left_over();
    }

    fn mark(&mut self, mark: Mark) {
        *self.tally.marks.entry(mark).or_default() += 1;
    }
}

/// A job's statement is the number of its attempt.
fn attempt_of(origin: &Origin) -> AttemptId {
    origin.statement.parse().unwrap()
}

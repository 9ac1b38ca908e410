//! Runs a task in the session's transaction.

use std::sync::Arc;

use lockstep_tables::{CommitError, Node, Transaction};
use lockstep_values::{Result, SqlState, Type, Value};

use super::commit::Setback;
use super::context::Given;
use super::log::MAX_LOG_BYTES;
use super::prepared::Prepared;
use super::settings::is_identity;
use super::stream::Stream;
use super::task::Task;
use super::{Client, Context, Session, Status, Tag};
use crate::{copy, sql};

/// How many rows are computed before any is sent. Until one is, the statement can start again
/// without the client knowing. The rows of a write are in memory anyway.
const READ_AHEAD_ROWS: u64 = 64;
const WRITE_AHEAD_ROWS: u64 = 100_000;
/// How many snapshots one statement may lose.
const MAX_LOST_SNAPSHOTS: u32 = 3;

/// How a statement's client means to go on.
#[derive(Clone, Copy)]
pub(super) struct Course {
    /// Whether an implicit transaction ends after this statement.
    pub is_last: bool,
    /// How many rows it wants for now.
    pub max_rows: u64,
}

impl Session {
    /// The transaction, which takes its snapshot when it is first needed.
    pub(super) fn transaction(&mut self) -> Result<&mut Transaction> {
        Ok(&mut self.pending.work(&self.shared)?.transaction)
    }

    /// Takes the snapshot if that is still to do, and with it the row that a query by key reads.
    pub(super) fn begin_for(&mut self, prepared: &Prepared, params: &[Value]) -> Result<()> {
        let begin = |node: &Arc<Node>| {
            let plan = prepared.last_plan();
            match plan.as_ref().and_then(|plan| plan.executable.point_read(params)) {
                Some((table, key)) => node.begin_reading(table, &key),
                None => node.begin(),
            }
        };
        self.pending.work_begun_by(&self.shared, begin).map(drop)
    }

    pub(super) fn given(&self, params: Vec<Value>) -> Given {
        Given {
            shared: Arc::clone(&self.shared),
            settings: Arc::clone(&self.settings.current),
            sql: Arc::clone(&self.query),
            params,
            transaction_time: self.pending.start_time.unwrap_or(self.query_time),
            statement_time: self.query_time,
            is_alone: false,
        }
    }

    pub(super) fn context(&mut self, params: Vec<Value>) -> Result<Context> {
        Ok(Context::new(self.given(params), Some(self.transaction()?)))
    }

    /// A context in which to read values of these types. It takes no snapshot that it can spare.
    pub(super) fn reading_context(&mut self, types: &[Type]) -> Result<Context> {
        fn needs_schema(ty: &Type) -> bool {
            matches!(ty, Type::Enum(_) | Type::Record(_))
                || ty.is_reg()
                || ty.element().is_some_and(needs_schema)
        }
        if types.iter().any(needs_schema) {
            self.context(Vec::new())
        } else {
            Ok(Context::new(self.given(Vec::new()), None))
        }
    }

    /// Starts a task. If it ends an implicit transaction, that commits before any row is sent, so
    /// a conflict costs only another run: the answer need not be the same as one nobody saw.
    pub(super) fn run(
        &mut self,
        task: Task,
        params: Vec<Value>,
        course: Course,
        client: &mut dyn Client,
    ) -> Result<Stream> {
        let commits = course.is_last && self.status == Status::Idle && !self.portals.any_to_hold();
        let given = Given { is_alone: commits && !self.pending.has_run, ..self.given(params) };
        let mut context = Arc::new(Context::new(given, Some(self.transaction()?)));
        let writes = task.may_write();
        let ahead = if writes { WRITE_AHEAD_ROWS } else { course.max_rows.min(READ_AHEAD_ROWS) };
        self.pending.has_run = true;
        self.pending.has_written |= writes;
        let mut lost_snapshots = 0;
        loop {
            let mut outcome = self.attempt(&task, &context, ahead);
            let setback = match &outcome {
                Ok(stream) if commits && stream.is_sure_to_be_sent() => {
                    match self.try_commit(client) {
                        Ok(()) => {
                            self.absorb(&context, client)?;
                            self.end_transaction(true);
                            return outcome;
                        }
                        Err(CommitError::Conflict(retry)) => Setback::Conflict(retry),
                        Err(CommitError::Failed(error)) => return Err(error),
                    }
                }
                Err(error)
                    if error.state() == SqlState::SERIALIZATION_FAILURE
                        && lost_snapshots < MAX_LOST_SNAPSHOTS
                        && !self.portals.any_reading() =>
                {
                    lost_snapshots += 1;
                    Setback::SnapshotLost(error.clone())
                }
                _ => {
                    if !context.is_alone() || writes {
                        self.pending.log.add_task(task, Arc::clone(&context), &mut outcome);
                    }
                    if self.absorb(&context, client)?
                        && outcome.as_ref().is_ok_and(Stream::is_computed)
                    {
                        self.catch_up()?;
                    }
                    return outcome;
                }
            };
            self.recover(setback)?;
            context = context.again(self.transaction()?);
        }
    }

    fn attempt(&mut self, task: &Task, context: &Arc<Context>, ahead: u64) -> Result<Stream> {
        let transaction = &mut self.pending.work(&self.shared)?.transaction;
        let mut stream = task.start(context, transaction)?;
        if let Task::Ddl(_) = task {
            let (database, name) = (self.shared.database, &self.shared.temp_schema);
            self.has_temporary_schema |=
                transaction.schema().namespace_named(database, name).is_some();
        }
        stream.read_ahead(ahead)?;
        Ok(stream)
    }

    /// Runs a COPY FROM. Its data is kept for a replay if there is little of it.
    pub(super) fn load(&mut self, statement: &sql::Copy, client: &mut dyn Client) -> Result<Tag> {
        let context = Arc::new(self.context(Vec::new())?);
        let loader = copy::Loader::new(statement, &context)?;
        (self.pending.has_run, self.pending.has_written) = (true, true);
        client.start_copy_in(loader.format(), loader.column_count())?;
        let mut kept = Some(Vec::new());
        let mut source = |piece: &mut Vec<u8>| {
            let has_more = client.receive_copy_data(piece)?;
            kept.take_if(|kept| kept.len() + piece.len() > MAX_LOG_BYTES / 4);
            if let Some(kept) = kept.as_mut().filter(|_| has_more) {
                kept.extend_from_slice(piece);
            }
            Ok(has_more)
        };
        let loaded = loader.load(&mut source, self.transaction()?);
        self.absorb(&context, client)?;
        let mut outcome = loaded.map(|rows| Stream::done(Tag::counting("COPY", rows), &context));
        match kept {
            Some(data) => {
                let task = Task::Load(Box::new(statement.clone()), data);
                self.pending.log.add_task(task, context, &mut outcome);
            }
            None => self.pending.log.give_up(),
        }
        outcome.map(|stream| stream.tag(0))
    }

    /// Does what a statement has asked of its session, and returns whether it took a lock.
    pub(super) fn absorb(&mut self, context: &Context, client: &mut dyn Client) -> Result<bool> {
        let effects = context.take_effects();
        for (severity, notice) in &effects.notices {
            client.report(*severity, notice);
        }
        for assignment in &effects.assignments {
            if is_identity(&assignment.name) {
                self.settings.assume(assignment, self.shared.authority(context.schema()))?;
            } else {
                self.settings.assign(assignment)?;
            }
        }
        Ok(effects.took_lock)
    }
}

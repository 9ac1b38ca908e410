//! What all operators share during one run of a statement.

use std::sync::{Arc, OnceLock, Weak};

use datafusion::execution::memory_pool::{FairSpillPool, MemoryPool};
use foldhash::HashMap;
use lockstep_tables::{Reader, Transaction};
use lockstep_values::{Env, Error, Result, Value};
use parking_lot::Mutex;

use super::Frame;
use super::join::Kept;
use super::profile::Measure;
use super::rows::Spool;
use super::subquery::{self, Remembered};
use crate::fusion;
use crate::optimize::{Program, Query};
use crate::plan::CteId;
use crate::session::Context;

/// One run of a program. It is the [`Env`] of every expression in it.
pub(crate) struct Execution {
    pub program: Arc<Program>,
    pub context: Arc<Context>,
    /// The database as the statement found it.
    pub reader: Reader,
    pub(super) subqueries: States<Remembered>,
    pub(super) lookups: States<Kept>,
    /// For each node, if the run is for `EXPLAIN ANALYZE`.
    pub measures: Option<Vec<Measure>>,
    ctes: States<CteState>,
    pool: OnceLock<Arc<dyn MemoryPool>>,
    this: Weak<Execution>,
}

enum CteState {
    /// Not computed yet. These are its inputs.
    Pending(Vec<Value>),
    Ready(Arc<Spool>),
}

impl Default for CteState {
    fn default() -> CteState {
        CteState::Pending(Vec::new())
    }
}

impl Execution {
    pub(crate) fn new(
        program: Arc<Program>,
        context: Arc<Context>,
        reader: Reader,
        measured: bool,
    ) -> Arc<Execution> {
        let measures =
            measured.then(|| (0..program.node_count).map(|_| Measure::default()).collect());
        Arc::new_cyclic(|this| Execution {
            program,
            context,
            reader,
            subqueries: States::default(),
            lookups: States::default(),
            measures,
            ctes: States::default(),
            pool: OnceLock::new(),
            this: this.clone(),
        })
    }

    pub(crate) fn shared(&self) -> Arc<Execution> {
        self.this.upgrade().expect("an execution is borrowed from its Arc")
    }

    /// The memory that the operators of both engines may hold between them.
    pub(crate) fn pool(&self) -> &Arc<dyn MemoryPool> {
        let limit = self.context.options().query_memory_bytes;
        self.pool.get_or_init(|| Arc::new(FairSpillPool::new(limit)))
    }

    /// A NULL for each column of the statement.
    pub(crate) fn new_slots(&self) -> Vec<Value> {
        std::iter::repeat_with(Value::default).take(self.program.labels.len()).collect()
    }

    /// Slots in which the inputs of `query` have the values `args`.
    pub(super) fn slots_for(&self, query: &Query, args: &[Value]) -> Vec<Value> {
        let mut slots = self.new_slots();
        query.inputs.iter().zip(args).for_each(|(id, value)| slots[*id] = value.clone());
        slots
    }

    /// Makes all of the statement's writes, and gives the main query's rows.
    pub(crate) fn write(&self, transaction: &mut Transaction) -> Result<Spool> {
        for (id, cte) in self.program.ctes.iter().filter(|(_, cte)| cte.writes) {
            let rows = self.collect(&cte.query, &[], Some(transaction))?;
            self.set_cte(*id, rows);
        }
        let rows = self.collect(&self.program.main, &[], Some(transaction))?;
        transaction.end_statement(self)?;
        Ok(rows)
    }

    fn collect(
        &self,
        query: &Query,
        args: &[Value],
        transaction: Option<&mut Transaction>,
    ) -> Result<Spool> {
        let mut slots = self.slots_for(query, args);
        let mut frame = Frame { transaction, ..Frame::new(&mut slots, self) };
        let mut source = super::open(&query.root, &mut frame)?;
        let mut rows = Spool::new(query.output.len());
        while source.next(&mut frame)? {
            rows.push(frame.values(&query.output), self)?;
        }
        Ok(rows)
    }

    /// The rows of a working table, or of a common table expression, which its first reader computes.
    pub(super) fn cte(&self, id: CteId) -> Result<Arc<Spool>> {
        self.ctes.with(id, |state| {
            let rows = match (&*state, self.program.ctes.get(&id)) {
                (CteState::Ready(rows), _) => return Ok(Arc::clone(rows)),
                (CteState::Pending(args), Some(cte)) => self.collect(&cte.query, args, None)?,
                (CteState::Pending(_), None) => return Err(Error::internal("no working table")),
            };
            let rows = Arc::new(rows);
            *state = CteState::Ready(Arc::clone(&rows));
            Ok(rows)
        })
    }

    pub(super) fn set_cte(&self, id: CteId, rows: Spool) {
        self.ctes.with(id, |state| *state = CteState::Ready(Arc::new(rows)));
    }

    pub(super) fn restart_cte(&self, id: CteId, args: Vec<Value>) {
        self.ctes.with(id, |state| *state = CteState::Pending(args));
    }
}

impl Env for Execution {
    fn parent(&self) -> Option<&dyn Env> {
        Some(&*self.context)
    }

    fn subquery(&self, id: usize, args: &[Value]) -> Result<Value> {
        subquery::evaluate(self, id, args)
    }
}

/// What is kept between the runs of one part of a program, by that part's id.
pub(super) struct States<T>(Mutex<Option<HashMap<usize, Arc<Mutex<T>>>>>);

impl<T> Default for States<T> {
    fn default() -> Self {
        States(Mutex::new(None))
    }
}

impl<T: Default> States<T> {
    /// Other threads wait while `action` runs. It may use other ids, since parts never form a cycle.
    pub(super) fn with<R>(&self, id: usize, action: impl FnOnce(&mut T) -> R) -> R {
        let state = Arc::clone(self.0.lock().get_or_insert_default().entry(id).or_default());
        let mut guard = state.try_lock().unwrap_or_else(|| fusion::blocking(|| state.lock()));
        action(&mut guard)
    }
}

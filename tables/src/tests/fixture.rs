//! A cluster in one thread. Nothing happens in it unless the test makes it happen.

use std::ops::Bound::Unbounded;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use lockstep_catalog::{Phase, State};
use lockstep_storage::{MemoryStore, Store};
use lockstep_values::{BareEnv, Error, Result, SqlState, Value};

use super::draft::{Draft, table_named};
use crate::jobs::{Progress, Runner};
use crate::node::Environment;
use crate::{
    ChangeOptions, Check, Client, IndexRange, Job, Node, Options, Origin, RowHandle, Scan,
    Transaction,
};

pub(super) const LEASE: Duration = Duration::from_secs(10);
/// Stands for NULL in rows of integers.
pub(super) const NULL: i64 = i64::MIN;
const MOST_STEPS: usize = 20_000;

#[derive(Default)]
pub(super) struct Stepped {
    micros: AtomicU64,
    draws: AtomicU64,
}

impl Environment for Stepped {
    fn now(&self) -> Duration {
        Duration::from_micros(self.micros.load(Relaxed))
    }

    fn wall_time(&self) -> i64 {
        0
    }

    fn sleep(&self, duration: Duration) {
        self.micros.fetch_add(duration.as_nanos().div_ceil(1000) as u64, Relaxed);
    }

    fn random(&self) -> u64 {
        (self.draws.fetch_add(1, Relaxed) + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }

    /// The test takes over the job that the task would have run.
    fn spawn(&self, _: &str, _: Box<dyn FnOnce() + Send>) {}

    fn parallelism(&self) -> usize {
        2
    }
}

pub(super) struct World {
    pub(super) store: Arc<dyn Store>,
    pub(super) clock: Arc<Stepped>,
    pub(super) nodes: Vec<Arc<Node>>,
    /// How many of the nodes, from the first, keep up their leases.
    pub(super) awake: usize,
}

/// Records a job and returns.
struct Detach(String);

impl Client for Detach {
    fn change_options(&self) -> ChangeOptions {
        let origin = Origin { statement: self.0.clone(), repeatable: true, ..Origin::default() };
        ChangeOptions { origin, detach: true, pause_at: None }
    }
}

/// Waits for a job, keeping up the leases and acting between its steps.
struct Attend<'a, F>(&'a World, std::cell::RefCell<F>);

impl<F: FnMut(&Job)> Client for Attend<'_, F> {
    fn progress(&self, job: &Job) {
        self.0.keep_leases();
        self.1.borrow_mut()(job);
    }
}

impl World {
    /// Two nodes, and the table `t (id, a, b)` with these rows.
    pub(super) fn with_rows(rows: &[[i64; 3]]) -> World {
        World::on(Arc::new(MemoryStore::new()), rows)
    }

    pub(super) fn on(store: Arc<dyn Store>, rows: &[[i64; 3]]) -> World {
        let world = World::opening(store);
        world.create("t", &["id", "a", "b"], rows);
        world
    }

    pub(super) fn opening(store: Arc<dyn Store>) -> World {
        let clock = Arc::new(Stepped::default());
        let open = |name: &str| {
            let options =
                Options { name: name.into(), lease: LEASE, batch_rows: 2, ..Options::default() };
            Node::open(Arc::clone(&store), clock.clone(), options).unwrap()
        };
        World { nodes: vec![open("first"), open("second")], store, clock, awake: 2 }
    }

    pub(super) fn create<const N: usize>(
        &self,
        name: &str,
        columns: &[&str; N],
        rows: &[[i64; N]],
    ) {
        let mut txn = self.begin(0);
        txn.create(name, columns);
        rows.iter().for_each(|row| txn.put(name, row).unwrap());
        self.commit(txn).unwrap();
    }

    pub(super) fn begin(&self, node: usize) -> Transaction {
        self.nodes[node].begin().unwrap()
    }

    pub(super) fn commit(&self, txn: Transaction) -> Result<()> {
        self.commit_while(txn, |_| {})
    }

    /// Commits, calling `meanwhile` after each step of its job.
    pub(super) fn commit_while(&self, txn: Transaction, meanwhile: impl FnMut(&Job)) -> Result<()> {
        Ok(txn.commit(&Attend(self, meanwhile.into()))?)
    }

    /// One transaction on the second node.
    pub(super) fn write(&self, work: impl FnOnce(&mut Transaction) -> Result<()>) -> Result<()> {
        let mut txn = self.begin(1);
        work(&mut txn)?;
        self.commit(txn)
    }

    pub(super) fn rows(&self, table: &str) -> Vec<Vec<i64>> {
        self.begin(1).rows(table)
    }

    pub(super) fn clock_seconds(&self) -> u64 {
        self.clock.now().as_secs()
    }

    pub(super) fn keep_leases(&self) {
        self.nodes[..self.awake].iter().for_each(|node| node.keep_lease().map(drop).unwrap());
    }

    /// Records a change to `t`, and takes none of its steps.
    pub(super) fn start(&self, edit: impl FnOnce(&mut Draft<'_>)) -> Runner {
        self.start_with("", |txn| txn.edit("t", Check::AtCommit, edit).unwrap())
    }

    pub(super) fn start_with(
        &self,
        statement: &str,
        change: impl FnOnce(&mut Transaction),
    ) -> Runner {
        let mut txn = self.begin(0);
        change(&mut txn);
        txn.commit(&Detach(statement.into())).unwrap();
        self.nodes[0].take_over_jobs().unwrap().pop().unwrap()
    }

    /// Makes a change to `t` from start to end.
    pub(super) fn change(&self, edit: impl FnOnce(&mut Draft<'_>)) -> Result<()> {
        self.finish(&mut self.start(edit))
    }

    /// Takes one step. If it must wait, the awake nodes renew, or else time passes.
    pub(super) fn step(&self, runner: &mut Runner) {
        if let Progress::Blocked { .. } = runner.step().unwrap() {
            self.keep_leases();
            if let Progress::Blocked { timeout, .. } = runner.step().unwrap() {
                self.clock.sleep(timeout.min(LEASE / 4));
            }
        }
    }

    pub(super) fn step_until(&self, runner: &mut Runner, reached: impl Fn(&Job) -> bool) {
        for _ in 0..MOST_STEPS {
            if reached(&runner.job) {
                return;
            }
            self.step(runner);
        }
        panic!("the job is stuck: {:?}", runner.job);
    }

    /// Stops as soon as the phase has begun. The second node may not have heard of it.
    pub(super) fn hold_at(&self, runner: &mut Runner, phase: Phase) {
        self.step_until(runner, |job| job.phase == Some(phase));
    }

    /// Stops once the phase has begun and the awake nodes know it.
    pub(super) fn hold_everywhere_at(&self, runner: &mut Runner, phase: Phase) {
        self.hold_at(runner, phase);
        self.keep_leases();
    }

    pub(super) fn finish(&self, runner: &mut Runner) -> Result<()> {
        self.step_until(runner, |job| job.finished_at.is_some());
        runner.job.error.clone().map_or(Ok(()), Err)
    }

    pub(super) fn breaches(&self) -> Vec<crate::Breach> {
        self.nodes[0].verify(5, &BareEnv).unwrap()
    }

    /// Ends every test: the data is consistent, nothing lingers, and `t` can still be changed.
    pub(super) fn assert_sound(&self) {
        assert_eq!(self.breaches(), []);
        let node = &self.nodes[0];
        node.take_over_jobs().unwrap().iter_mut().for_each(|runner| drop(self.finish(runner)));
        assert!(node.jobs().unwrap().iter().all(|job| job.finished_at.is_some()));
        let catalog = node.current_catalog().unwrap();
        assert!(catalog.stored_objects().all(|stored| stored.state == State::Public));
        assert_eq!(catalog.all().differences(catalog.public()).count(), 0);
        if let Some(table) = table_named(catalog.public(), "t") {
            self.change(|t| t.add_index_on("one_more", table.columns[0].expr())).unwrap();
        }
        assert_eq!(self.breaches(), []);
    }
}

pub(super) fn state_of<T: std::fmt::Debug>(result: Result<T>) -> SqlState {
    result.map_err(|error: Error| error.state()).unwrap_err()
}

fn to_value(number: i64) -> Value {
    if number == NULL { Value::Null } else { Value::Int(number) }
}

impl Transaction {
    pub(super) fn put(&mut self, table: &str, row: &[i64]) -> Result<()> {
        let table = table_named(self.schema(), table).unwrap();
        self.insert(&table, row.iter().copied().map(to_value).collect(), &BareEnv)?;
        self.end_statement(&BareEnv)
    }

    fn find(&self, table: &str, id: i64, columns: &[usize]) -> Option<(Vec<Value>, RowHandle)> {
        self.reader()
            .get(&table_named(self.schema(), table).unwrap(), &[Value::Int(id)], columns)
            .unwrap()
    }

    fn position(&self, table: &str, column: &str) -> usize {
        let table = table_named(self.schema(), table).unwrap();
        table.position(table.column_named(column).unwrap().id).unwrap()
    }

    /// One column of the row with this key.
    pub(super) fn read(&self, table: &str, id: i64, column: &str) -> Option<i64> {
        self.find(table, id, &[self.position(table, column)])
            .map(|(row, _)| row[0].as_int().unwrap_or(NULL))
    }

    pub(super) fn set(&mut self, table: &str, id: i64, column: &str, value: i64) -> Result<()> {
        let (changes, (_, row)) = (
            vec![(self.position(table, column), to_value(value))],
            self.find(table, id, &[]).unwrap(),
        );
        self.update(&table_named(self.schema(), table).unwrap(), &row, changes, &BareEnv)?;
        self.end_statement(&BareEnv)
    }

    pub(super) fn remove(&mut self, table: &str, id: i64) -> Result<()> {
        let (_, row) = self.find(table, id, &[]).unwrap();
        self.delete(&table_named(self.schema(), table).unwrap(), &row, &BareEnv)?;
        self.end_statement(&BareEnv)
    }

    pub(super) fn rows(&self, table: &str) -> Vec<Vec<i64>> {
        self.rows_by(table, &format!("{table}_pkey"), &[])
    }

    /// The rows whose first keys in an index are `equal`, in its order.
    pub(super) fn rows_by(&self, table: &str, index: &str, equal: &[i64]) -> Vec<Vec<i64>> {
        let table = table_named(self.schema(), table).unwrap();
        let index =
            table.indexes.iter().find(|it| it.name == index).unwrap_or(table.primary_index());
        let equal: Vec<Value> = equal.iter().copied().map(to_value).collect();
        let scan = Scan {
            index: index.id,
            ranges: vec![IndexRange::new(index, &equal, Unbounded, Unbounded)],
            backward: false,
            columns: (0..table.columns.len()).collect(),
            first_batch: 1,
            needs_handles: false,
            table: Arc::clone(&table),
        };
        let (mut cursor, mut rows) = (self.reader().scan(scan).unwrap(), Vec::new());
        let mut keep = |row: &mut [Value], _: crate::RowRef<'_>| {
            rows.push(row.iter().map(|value| value.as_int().unwrap_or(NULL)).collect());
        };
        while cursor.next_batch(&mut keep).unwrap() {}
        rows
    }
}

/// Rows `(n, 10 n, 100 n)`.
pub(super) fn numbered(ids: std::ops::RangeInclusive<i64>) -> Vec<[i64; 3]> {
    ids.map(|id| [id, 10 * id, 100 * id]).collect()
}

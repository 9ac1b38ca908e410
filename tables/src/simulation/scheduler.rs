//! Tasks as coroutines on one thread, in simulated time. A task runs until it sleeps, and the clock
//! then jumps to the next wake-up, so a run depends on nothing but its seed.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use parking_lot::Mutex;

const STACK_BYTES: usize = 1 << 20;

/// A group of tasks that freeze and die together.
pub(super) type ProcessId = usize;
pub(super) type TaskId = usize;
type Body = Box<dyn FnOnce() + Send>;

/// The process of what is outside any node: the store, the network and the director.
pub(super) const OUTSIDE: ProcessId = 0;

thread_local! {
    /// The running task's way back to the scheduler, or null between tasks.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(std::ptr::null()) };
    /// Mapping a stack costs more than most tasks do.
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub(super) struct Scheduler(Mutex<State>);

#[derive(Default)]
struct State {
    now: Duration,
    current: TaskId,
    tasks: Vec<Task>,
    /// An entry counts only if it is its task's latest alarm.
    agenda: BinaryHeap<Reverse<(Duration, u64, TaskId)>>,
    alarms_set: u64,
    frozen_until: BTreeMap<ProcessId, Duration>,
}

struct Task {
    process: ProcessId,
    /// Until it first runs.
    body: Option<Body>,
    alarm: u64,
}

impl State {
    fn set_alarm(&mut self, task: TaskId, at: Duration) {
        self.alarms_set += 1;
        self.tasks[task].alarm = self.alarms_set;
        self.agenda.push(Reverse((at, self.alarms_set, task)));
    }

    /// Moves the clock to the next task that can run.
    fn next(&mut self) -> Option<TaskId> {
        loop {
            let Reverse((at, alarm, task)) = self.agenda.pop()?;
            if alarm != self.tasks[task].alarm {
                continue;
            }
            match self.frozen_until.get(&self.tasks[task].process) {
                Some(&Duration::MAX) => {}
                Some(&thaw) if thaw > at => self.set_alarm(task, thaw),
                _ => {
                    (self.now, self.current) = (at, task);
                    return Some(task);
                }
            }
        }
    }
}

impl Scheduler {
    pub(super) fn now(&self) -> Duration {
        self.0.lock().now
    }

    pub(super) fn current(&self) -> TaskId {
        self.0.lock().current
    }

    pub(super) fn spawn(&self, process: ProcessId, body: impl FnOnce() + Send + 'static) {
        let mut state = self.0.lock();
        state.tasks.push(Task { process, body: Some(Box::new(body)), alarm: 0 });
        let (task, now) = (state.tasks.len() - 1, state.now);
        state.set_alarm(task, now);
    }

    /// Suspends the current task for `duration`, or until it is woken.
    pub(super) fn sleep(&self, duration: Duration) {
        let mut state = self.0.lock();
        let (task, at) = (state.current, state.now + duration);
        state.set_alarm(task, at);
        drop(state);

        let yielder = YIELDER.replace(std::ptr::null());
        // SAFETY: the pointer is null unless the running task set it, to the yielder that outlives
        // that task's body.
        #[allow(unsafe_code)]
        unsafe { yielder.as_ref() }.expect("only a task can sleep").suspend(());
        YIELDER.set(yielder);
    }

    pub(super) fn wake(&self, task: TaskId) {
        let mut state = self.0.lock();
        let now = state.now;
        state.set_alarm(task, now);
    }

    pub(super) fn freeze(&self, process: ProcessId, duration: Duration) {
        let mut state = self.0.lock();
        let thaw = state.now.saturating_add(duration);
        let until = state.frozen_until.entry(process).or_default();
        *until = thaw.max(*until);
    }

    /// To the rest of the world, a dead process is one that is frozen for ever.
    pub(super) fn kill(&self, process: ProcessId) {
        self.freeze(process, Duration::MAX);
    }

    pub(super) fn is_dead(&self, process: ProcessId) -> bool {
        self.0.lock().frozen_until.get(&process) == Some(&Duration::MAX)
    }

    /// Runs tasks until `main` returns, or until one panics, which gives its message.
    pub(super) fn run(&self, main: impl FnOnce() + Send + 'static) -> Result<(), String> {
        const MAIN: TaskId = 0;
        self.spawn(OUTSIDE, main);
        let mut coroutines = BTreeMap::new();
        let outcome = loop {
            let task = self.0.lock().next().expect("the main task is never frozen");
            let body = self.0.lock().tasks[task].body.take();
            let coroutine = coroutines.entry(task).or_insert_with(|| start(body.unwrap()));
            let resumed = panic::catch_unwind(AssertUnwindSafe(|| coroutine.resume(())));
            YIELDER.set(std::ptr::null());
            match resumed {
                Ok(CoroutineResult::Yield(())) => {}
                Ok(CoroutineResult::Return(())) if task == MAIN => break Ok(()),
                Ok(CoroutineResult::Return(())) => {
                    coroutines.remove(&task).into_iter().for_each(end)
                }
                Err(panic) => {
                    let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
                    break Err(text.or(panic.downcast_ref().cloned()).unwrap_or_default());
                }
            }
        };
        // Tasks hold the world that holds them.
        coroutines.into_values().for_each(end);
        let unstarted = std::mem::take(&mut self.0.lock().tasks);
        drop(unstarted);
        outcome
    }
}

fn start(body: Body) -> Coroutine<(), (), ()> {
    let spare = SPARE_STACKS.with_borrow_mut(Vec::pop);
    Coroutine::with_stack(
        spare.unwrap_or_else(|| DefaultStack::new(STACK_BYTES).unwrap()),
        move |yielder, ()| {
            YIELDER.set(yielder);
            body();
        },
    )
}

fn end(mut coroutine: Coroutine<(), (), ()>) {
    coroutine.force_unwind();
    SPARE_STACKS.with_borrow_mut(|stacks| stacks.push(coroutine.into_stack()));
}

/// Makes the runs within `work` quicker. Expressions grow the stack whenever it seems to be past
/// the thread's limit, as any stack mapped later does, so this puts the limit beyond a set of them.
pub(super) fn with_spare_stacks<T>(work: impl FnOnce() -> T) -> T {
    const STACKS: usize = 128;
    let stacks = std::iter::repeat_with(|| DefaultStack::new(STACK_BYTES).unwrap());
    SPARE_STACKS.set(stacks.take(STACKS).collect());
    stacker::grow(4 * STACKS * STACK_BYTES, work)
}

//! The course of one run: set up, storm, heal, conclude.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use lockstep_storage::Commit;

use super::client::{self, Abandoned, Session};
use super::generate::Kind;
use super::host::Host;
use super::referee::Tally;
use super::scenario::{Blow, LEASE, Scenario};
use super::scheduler::{OUTSIDE, ProcessId};
use super::world::{World, keys_of};
use crate::keyspace::Space;
use crate::{Control, Job, Node, Options};

/// How often the director may cause an outage or meddle with a job.
const ROUND: Duration = Duration::from_millis(20);
const STORM_MAX_ROUNDS: u32 = 40;
const HEALING_MAX_ROUNDS: u32 = 1000;
const TRANSACTIONS_MAX: u32 = 80;
/// So many nodes have a client that changes the schema.
const MIGRATORS: usize = 2;

/// Plays a scenario. A failure says what went wrong.
pub(super) fn simulate(scenario: Scenario) -> Result<Tally, String> {
    let world = Arc::new(World::new(scenario));
    let mut director = Director {
        world: Arc::clone(&world),
        members: Vec::new(),
        processes: OUTSIDE,
        budget: Arc::default(),
    };
    world.scheduler.run(move || director.direct())?;
    Ok(world.referee.lock().tally.clone())
}

struct Director {
    world: Arc<World>,
    members: Vec<Member>,
    processes: ProcessId,
    budget: Arc<Budget>,
}

/// One run of a node.
struct Member {
    host: Host,
    /// Set once it has reached the store.
    node: Arc<std::sync::OnceLock<Arc<Node>>>,
    /// Each of its clients holds a clone while it is in a transaction.
    busy: Arc<()>,
}

/// How many of each the clients have begun.
#[derive(Default)]
struct Budget {
    transactions: AtomicU32,
    migrations: AtomicU32,
}

impl Director {
    fn direct(&mut self) {
        let world = Arc::clone(&self.world);
        self.members = (0..world.scenario.nodes).map(|place| self.start_node(place)).collect();
        self.wait_until("the nodes start", |it| {
            it.members.iter().all(|it| it.node.get().is_some())
        });
        self.transact(Session::set_up);

        world.set_stormy(true);
        for _ in 0..STORM_MAX_ROUNDS {
            world.scheduler.sleep(ROUND);
            self.cause_outage();
            self.meddle();
            if self.budget.migrations.load(Relaxed) >= world.scenario.migrations
                && self.unfinished_jobs().is_empty()
            {
                break;
            }
        }
        world.set_stormy(false);
        world.trace(format_args!("the storm is over"));

        world.outlast_trouble();
        self.settle();
        self.transact(|session| session.change(&[Kind::AddIndex]));
        self.settle();
        world.referee.lock().conclude();
    }

    fn start_node(&mut self, place: usize) -> Member {
        self.processes += 1;
        let (world, budget) = (Arc::clone(&self.world), Arc::clone(&self.budget));
        let member = Member {
            host: Host::new(&world, self.processes),
            node: Arc::default(),
            busy: Arc::default(),
        };
        let (host, slot, busy) =
            (member.host.clone(), Arc::clone(&member.node), Arc::downgrade(&member.busy));
        self.world.scheduler.spawn(host.process, move || {
            let node = slot.get_or_init({
                let node = boot(&world, &host);
                || node
            });
            for migrates in [false].into_iter().chain((place < MIGRATORS).then_some(true)) {
                let (inner, node, budget, busy) =
                    (Arc::clone(&world), Arc::clone(node), Arc::clone(&budget), busy.clone());
                world
                    .scheduler
                    .spawn(host.process, move || serve(&inner, &node, migrates, &budget, &busy));
            }
        });
        member
    }

    /// Runs a transaction that must commit, on a node that is alive.
    fn transact<'a>(&'a self, work: impl FnOnce(Session<'a>) -> Result<(), Abandoned>) {
        let node = self.members.iter().rev().find_map(|member| member.node.get()).unwrap();
        let committed = Session::begin(&self.world, node, None).and_then(work);
        assert!(committed.is_ok(), "a transaction failed with no fault and no rival");
    }

    fn cause_outage(&mut self) {
        let world = Arc::clone(&self.world);
        if !world.strikes(world.scenario.faults.outage) {
            return;
        }
        let place = world.dice.roll(0..self.members.len());
        let (member, length) =
            (&self.members[place], world.trouble(LEASE.mul_f64(world.dice.roll(0.1..3.0))));
        let process = member.host.process;
        match world.dice.roll(0..6) {
            0..2 => {
                world.trace(format_args!("process {process} freezes for {length:?}"));
                world.scheduler.freeze(process, length);
            }
            2 => {
                world.trace(format_args!("process {process} is cut off for {length:?}"));
                member.host.cut_off(length);
            }
            roll => {
                let stopping = member.node.get().cloned().filter(|_| roll == 3);
                world.trace(format_args!(
                    "process {process} ends; in good order: {}",
                    stopping.is_some()
                ));
                self.end_process(process, stopping);
                self.members[place] = self.start_node(place);
            }
        }
    }

    fn end_process(&self, process: ProcessId, stopping: Option<Arc<Node>>) {
        let world = Arc::clone(&self.world);
        self.world.scheduler.spawn(OUTSIDE, move || {
            stopping.inspect(|node| node.shutdown());
            world.scheduler.kill(process);
        });
    }

    /// Nothing stays paused for long, so that most jobs end within the storm.
    fn meddle(&self) {
        let World { dice, scenario, .. } = &*self.world;
        for job in self.unfinished_jobs() {
            let control = match self.world.strikes(scenario.faults.meddling) {
                true => dice.pick([Control::Pause, Control::Cancel, Control::Throttle(Some(50))]),
                false => (job.status() == crate::Status::Paused).then_some(Control::Resume),
            };
            let member = dice.pick(&self.members).unwrap();
            if let Some((control, node)) = control.zip(member.node.get().cloned()) {
                self.world.trace(format_args!("job {}: {control:?}", job.id));
                self.world
                    .scheduler
                    .spawn(member.host.process, move || drop(node.control_job(job.id, control)));
            }
        }
    }

    fn unfinished_jobs(&self) -> Vec<Job> {
        self.world.referee.lock().inspector.unfinished_jobs()
    }

    fn settle(&self) {
        self.wait_until("every job and transaction ends", |director| {
            director.meddle();
            let is_idle = |member: &Member| {
                Arc::strong_count(&member.busy) == 1
                    || self.world.scheduler.is_dead(member.host.process)
            };
            director.members.iter().all(is_idle) && director.unfinished_jobs().is_empty()
        });
    }

    fn wait_until(&self, what: &str, has_happened: impl Fn(&Director) -> bool) {
        for _ in 0..HEALING_MAX_ROUNDS {
            self.world.scheduler.sleep(ROUND);
            if has_happened(self) {
                return;
            }
        }
        panic!("it never happens that {what}: {:#?}", self.unfinished_jobs());
    }
}

fn boot(world: &Arc<World>, host: &Host) -> Arc<Node> {
    let (host, scenario) = (Arc::new(host.clone()), &world.scenario);
    let options = Options {
        name: host.process.to_string(),
        lease: LEASE,
        batch_rows: scenario.batch_rows,
        ..Options::default()
    };
    let open = || Node::open(host.clone(), host.clone(), options.clone());
    let node = std::iter::repeat_with(open).flatten().next().unwrap();
    if let Some(sabotage) = scenario.sabotage {
        node.sabotage.set(sabotage).unwrap();
    }
    let world = Arc::clone(world);
    node.set_replanner(Box::new(move |_, origin, txn| client::replan(&world, origin, txn)));
    node.start_upkeep();
    node
}

/// A client's life: one transaction after another, for as long as the storm and the budget last.
fn serve(
    world: &World,
    node: &Arc<Node>,
    migrates: bool,
    budget: &Budget,
    busy: &std::sync::Weak<()>,
) {
    let (begun, most, pause_micros) = match migrates {
        true => (&budget.migrations, world.scenario.migrations, 40_000),
        false => (&budget.transactions, TRANSACTIONS_MAX, 20_000),
    };
    let mut retry = None;
    loop {
        world.scheduler.sleep(world.dice.micros(0..pause_micros));
        if !world.is_stormy() {
            continue;
        }
        if begun.fetch_add(1, Relaxed) >= most {
            return;
        }
        let _busy = busy.upgrade();
        let work = if migrates { Session::migrate } else { Session::work };
        retry = Session::begin(world, node, retry).and_then(work).err().and_then(|it| it.0);
    }
}

/// Counts the steps of jobs during the storm, and deals the scenario's blow after the one it names.
pub(super) fn aim_strike(world: &Arc<World>, process: ProcessId, commit: &Commit) {
    if !(world.is_stormy() && keys_of(commit).any(|key| key[0] == Space::Job as u8)) {
        return;
    }
    let mut referee = world.referee.lock();
    referee.tally.job_steps += 1;
    let Some(strike) = world.scenario.strike.filter(|it| it.after_steps == referee.tally.job_steps)
    else {
        return;
    };
    world.trace(format_args!("{strike:?}"));
    match strike.blow {
        Blow::Crash => world.scheduler.kill(process),
        Blow::Cancel => referee.inspector.cancel_jobs(),
    }
}

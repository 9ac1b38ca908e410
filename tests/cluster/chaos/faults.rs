//! The processes, and what befalls them. Each node reaches the store through a proxy of its own.

use std::thread;
use std::time::{Duration, Instant};

use lockstep_tests::{Node, Process, Proxy, Signal, StoreServer, eventually};
use rand::RngExt;
use rand::rngs::StdRng;
use tempfile::TempDir;

use super::clients::Addresses;
use super::{Counts, NODES};

const LEASE: Duration = Duration::from_secs(1);

/// They strike in this order, so no signal is sent to a process that is gone.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    FreezeStore,
    KillStore,
    Stall(usize),
    Cut(usize),
    /// What the node sent reaches the store late, after the node has given up on the connection.
    StallAndCut(usize),
    FreezeNode(usize),
    KillNode(usize),
}

pub(super) struct Rig<'a> {
    nodes: Vec<Node>,
    proxies: Vec<Proxy>,
    store: StoreServer,
    folder: TempDir,
    addresses: &'a Addresses,
    random: StdRng,
}

impl<'a> Rig<'a> {
    pub(super) fn start(addresses: &'a Addresses, random: StdRng) -> Rig<'a> {
        let folder = TempDir::new().unwrap();
        let store = StoreServer::start(folder.path());
        let proxies = (0..NODES).map(|_| Proxy::start(store.address)).collect();
        let mut rig = Rig { nodes: Vec::new(), proxies, store, folder, addresses, random };
        rig.nodes = (0..NODES).map(|node| rig.start_node(node)).collect();
        rig
    }

    fn start_node(&self, node: usize) -> Node {
        let proxy = self.proxies[node].address;
        let started = Node::start(format!("lockstep://{proxy}"), LEASE);
        self.addresses.0.lock().unwrap()[node] = Some(started.url.clone());
        started
    }

    /// Strikes with one or two faults at a time, and leaves everything healed.
    pub(super) fn misbehave_until(&mut self, end: Instant, counts: &Counts) {
        while Instant::now() < end {
            self.pause(LEASE * 3 / 2);
            let mut faults: Vec<_> =
                (0..self.random.random_range(1..=2)).map(|_| self.pick()).collect();
            faults.sort_unstable();
            faults.dedup();
            faults.iter().for_each(|&fault| counts.add(self.strike(fault)));
            self.pause(LEASE * 2);
            self.heal(&faults);
        }
    }

    fn pause(&mut self, longest: Duration) {
        thread::sleep(longest.mul_f64(self.random.random()));
    }

    /// The first node is never killed, so that a leak would show in its memory.
    fn pick(&mut self) -> Fault {
        let node = self.random.random_range(0..NODES);
        match self.random.random_range(0..10) {
            0 => Fault::KillStore,
            1 => Fault::FreezeStore,
            2 => Fault::Stall(node),
            3 => Fault::Cut(node),
            4 => Fault::StallAndCut(node),
            5 | 6 => Fault::FreezeNode(node),
            _ => Fault::KillNode(self.random.random_range(1..NODES)),
        }
    }

    fn strike(&mut self, fault: Fault) -> &'static str {
        match fault {
            Fault::KillStore => {
                kill(&mut self.store.process);
                self.proxies.iter().for_each(Proxy::cut);
                "fault: store killed"
            }
            Fault::FreezeStore => {
                self.store.process.signal(Signal::STOP);
                "fault: store frozen"
            }
            Fault::Stall(node) => {
                self.proxies[node].stall();
                "fault: link stalled"
            }
            Fault::Cut(node) => {
                self.proxies[node].cut();
                "fault: link cut"
            }
            Fault::StallAndCut(node) => {
                self.proxies[node].stall();
                self.pause(LEASE / 4);
                self.proxies[node].cut();
                "fault: link stalled, then cut"
            }
            Fault::FreezeNode(node) => {
                self.nodes[node].process.signal(Signal::STOP);
                "fault: node frozen"
            }
            Fault::KillNode(node) => {
                self.addresses.0.lock().unwrap()[node] = None;
                kill(&mut self.nodes[node].process);
                "fault: node killed"
            }
        }
    }

    fn heal(&mut self, faults: &[Fault]) {
        if faults.contains(&Fault::KillStore) {
            self.store = StoreServer::start(self.folder.path());
        }
        self.store.process.signal(Signal::CONT);
        self.proxies.iter().for_each(|proxy| proxy.open(self.store.address));
        for node in 0..NODES {
            if faults.contains(&Fault::KillNode(node)) {
                self.nodes[node] = self.start_node(node);
            }
            self.nodes[node].process.signal(Signal::CONT);
        }
    }

    fn processes(&self) -> impl Iterator<Item = &Process> {
        self.nodes.iter().map(|node| &node.process).chain([&self.store.process])
    }

    /// Every node serves again, nothing has panicked, and the data obeys the schema.
    pub(super) fn check(&mut self) {
        for node in &self.nodes {
            eventually("each node serves again", || node.is_serving());
        }
        self.processes().for_each(assert_no_panic);
        self.nodes[self.random.random_range(0..NODES)].verify();
    }

    pub(super) fn footprint(&self) -> String {
        let memory: Vec<_> = self.processes().map(Process::resident_megabytes).collect();
        let file_bytes = self.folder.path().join("data.redb").metadata().unwrap().len();
        format!(
            "MB resident in the nodes and the store {memory:?}, in the file {}",
            file_bytes >> 20
        )
    }
}

fn kill(process: &mut Process) {
    assert!(process.is_running(), "a process ended by itself:\n{}", process.log());
    assert_no_panic(process);
    process.kill();
}

fn assert_no_panic(process: &Process) {
    assert!(!process.log().contains("panicked"), "{}", process.log());
}

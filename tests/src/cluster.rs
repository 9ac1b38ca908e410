//! Nodes and stores, each with a data folder that lasts as long as it does.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::ops::Deref;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;

use crate::{Connection, Process, lockstep};

const ANY_PORT: &str = "127.0.0.1:0";
const DEFAULT_LEASE: Duration = Duration::from_secs(10);

/// If it holds the URL of an etcd cluster, each [`Cluster`] runs there, under a prefix of its own.
pub const ETCD_VARIABLE: &str = "LOCKSTEP_TEST_ETCD";

/// The command for a node on `store` and a free port, to which a test may add flags.
pub fn serve(store: impl AsRef<OsStr>) -> Command {
    let mut command = lockstep();
    command.args(["serve", "--listen", ANY_PORT, "--store"]).arg(store);
    command
}

/// A `lockstep serve` process that is ready for clients.
pub struct Node {
    pub process: Process,
    /// Names the user and the database `postgres`.
    pub url: String,
}

impl Node {
    /// Starts a node on `store`, which is a folder or a URL.
    pub fn start(store: impl AsRef<OsStr>, lease: Duration) -> Node {
        Node::when_ready(Node::launch(store, lease))
    }

    /// As [`Node::start`], without waiting for it.
    pub fn launch(store: impl AsRef<OsStr>, lease: Duration) -> Process {
        Process::start(serve(store).arg(format!("--lease={}ms", lease.as_millis())))
    }

    pub fn when_ready(process: Process) -> Node {
        Node { url: process.next_url(), process }
    }

    pub fn address(&self) -> SocketAddr {
        self.url.split(['@', '/']).find_map(|part| part.parse().ok()).unwrap()
    }

    pub fn connect(&self) -> Connection {
        self.connect_to("postgres")
    }

    pub fn connect_to(&self, database: &str) -> Connection {
        Connection::open(self.url.parse::<postgres::Config>().unwrap().dbname(database))
    }

    pub fn is_serving(&self) -> bool {
        let connection = Connection::try_open(&self.url.parse().unwrap());
        connection.and_then(|mut it| it.try_rows("SELECT 1 FROM lockstep.leases")).is_ok()
    }

    /// Asserts that `lockstep verify` finds every database consistent.
    #[track_caller]
    pub fn verify(&self) {
        let output = lockstep().args(["verify", &self.url]).output().unwrap();
        let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success() && report.contains("postgres: consistent"), "{report}");
    }
}

/// One node on the embedded store.
pub struct Standalone {
    pub node: Node,
    pub folder: TempDir,
}

impl Standalone {
    pub fn start() -> Standalone {
        let folder = TempDir::new().unwrap();
        Standalone { node: Node::start(folder.path(), DEFAULT_LEASE), folder }
    }

    /// Kills the node if it is running, and starts another on the same data and a new port.
    pub fn restart(&mut self) {
        self.node.process.kill();
        self.node = Node::start(self.folder.path(), DEFAULT_LEASE);
    }
}

impl Deref for Standalone {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

/// A `lockstep store` process that is ready for nodes.
pub struct StoreServer {
    pub process: Process,
    pub address: SocketAddr,
}

impl StoreServer {
    pub fn start(folder: &Path) -> StoreServer {
        let (process, url) = start_store(folder, ANY_PORT);
        StoreServer { process, address: url.trim_start_matches("lockstep://").parse().unwrap() }
    }
}

/// A store server and its nodes.
pub struct Cluster {
    pub nodes: Vec<Node>,
    pub store_url: String,
    /// With its data. `None` for a store that someone else runs.
    server: Option<(Process, TempDir)>,
    lease: Duration,
}

impl Cluster {
    pub fn start(nodes: usize) -> Cluster {
        Cluster::with_lease(nodes, DEFAULT_LEASE)
    }

    /// The nodes start together, on an empty store.
    pub fn with_lease(nodes: usize, lease: Duration) -> Cluster {
        if let Ok(etcd) = std::env::var(ETCD_VARIABLE) {
            return Cluster::join(format!("{etcd}/{:x}", rand::random::<u64>()), nodes, lease);
        }
        let folder = TempDir::new().unwrap();
        let listen = format!("127.0.0.1:{}", crate::ports::spare_port(10_000..20_000));
        let (store, store_url) = start_store(folder.path(), &listen);
        Cluster { server: Some((store, folder)), ..Cluster::join(store_url, nodes, lease) }
    }

    /// On a store that is already running.
    pub fn on(store_url: &str, nodes: usize) -> Cluster {
        Cluster::join(store_url.to_owned(), nodes, DEFAULT_LEASE)
    }

    fn join(store_url: String, nodes: usize, lease: Duration) -> Cluster {
        let launched: Vec<_> = (0..nodes).map(|_| Node::launch(&store_url, lease)).collect();
        let nodes = launched.into_iter().map(Node::when_ready).collect();
        Cluster { nodes, store_url, server: None, lease }
    }

    pub fn store(&mut self) -> &mut Process {
        &mut self.server.as_mut().expect("there is no store server").0
    }

    pub fn connect(&self, node: usize) -> Connection {
        self.nodes[node].connect()
    }

    /// Kills the node if it is running, and starts another in its place, on a new port.
    pub fn restart_node(&mut self, node: usize) {
        self.nodes[node].process.kill();
        self.nodes[node] = Node::start(&self.store_url, self.lease);
    }

    /// Kills the store if it is running, and starts it again on the same data and port.
    pub fn restart_store(&mut self) {
        let (store, folder) = self.server.as_mut().expect("there is no store server");
        store.kill();
        (*store, _) = start_store(folder.path(), self.store_url.trim_start_matches("lockstep://"));
    }
}

fn start_store(folder: &Path, listen: &str) -> (Process, String) {
    let store =
        Process::start(lockstep().args(["store", "--listen", listen, "--data"]).arg(folder));
    let url = store.next_url();
    (store, url)
}

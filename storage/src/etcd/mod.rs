//! The store on an etcd cluster at its default settings. Revisions are the timestamps.
//!
//! `layout` names the keys. A `snapshot` reads at one revision. A `commit` is one transaction made
//! of its `conditions` and `writes`, and `sweep` keeps the bookkeeping and the history small.

mod client;
mod commit;
mod conditions;
mod layout;
mod messages;
mod reservations;
mod snapshot;
mod sweep;
mod writes;

use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;

use self::client::Client;
use self::layout::{Area, Layout, damaged, decode_versions, encode_versions};
use self::messages::{Compare, Op, Txn};
use self::snapshot::{EtcdSnapshot, MAX_OPS, entry};
use crate::{
    Commit, Entry, Error, KeyRange, Outcome, Reservation, ReservationId, Result, Snapshot, Store,
    Timestamp, Versions,
};

const FORMAT: &str = "1";
const SWEEP_PERIOD: Duration = Duration::from_secs(30);

/// How to reach an etcd cluster.
#[derive(Clone)]
pub struct EtcdOptions {
    /// Each as `HOST:PORT`.
    pub members: Vec<String>,
    /// What all of the store's keys begin with.
    pub prefix: String,
    pub tls: Option<EtcdTls>,
    /// A user's name and password.
    pub credentials: Option<(String, String)>,
    /// How long a call keeps trying while no member can serve it.
    pub patience: Duration,
    /// Whether it sweeps by itself. Otherwise only [`EtcdStore::sweep`] does.
    pub sweeps: bool,
}

/// Certificates and keys, in PEM.
#[derive(Clone)]
pub struct EtcdTls {
    pub authority: Vec<u8>,
    /// The node's own certificate and key, if etcd asks for one.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

/// A replicated store.
pub struct EtcdStore(Arc<Etcd>);

struct Etcd {
    client: Client,
    layout: Layout,
    /// Those that no commit is using.
    receipts: Mutex<Vec<commit::Receipt>>,
    /// The ids of reservations that have ended.
    spare_turns: Mutex<Vec<ReservationId>>,
    sweeper: Mutex<sweep::Sweeper>,
}

impl EtcdStore {
    /// Sets the store up if it is new. One of a newer format is refused untouched.
    pub fn open(options: &EtcdOptions) -> Result<EtcdStore> {
        let etcd = Arc::new(Etcd {
            client: Client::new(options)?,
            layout: Layout::new(&options.prefix),
            receipts: Mutex::default(),
            spare_turns: Mutex::default(),
            sweeper: Mutex::default(),
        });
        etcd.set_up()?;
        if options.sweeps {
            let sweeping = Arc::downgrade(&etcd);
            let thread = std::thread::Builder::new().name("etcd sweep".into());
            thread
                .spawn(move || keep_sweeping(&sweeping))
                .map_err(|error| Error::Unusable(error.to_string()))?;
        }
        Ok(EtcdStore(etcd))
    }

    /// Sweeps now, as it does by itself every 30 seconds. A snapshot outlives ten sweeps.
    pub fn sweep(&self) -> Result<()> {
        self.0.sweeper.lock().sweep(&self.0)
    }
}

fn keep_sweeping(etcd: &Weak<Etcd>) {
    loop {
        std::thread::sleep(SWEEP_PERIOD);
        let Some(etcd) = etcd.upgrade() else { return };
        if let Err(error) = EtcdStore(etcd).sweep() {
            tracing::warn!("cannot sweep etcd: {error}");
        }
    }
}

impl Etcd {
    fn set_up(&self) -> Result<()> {
        let key = self.layout.key(Area::Format, &[]);
        let read = || Op::get(key.clone());
        // Read first, so that a node can start while etcd refuses writes.
        let mut format =
            self.client.txn(&Txn::of(vec![read()]))?.into_reads().next().and_then(entry);
        if format.is_none() {
            let versions = Op::put(self.layout.versions(), encode_versions(Versions::default()));
            let create = Txn {
                compare: vec![Compare::written_at(key.clone(), 0)],
                success: vec![Op::put(key.clone(), FORMAT.into()), versions, read()],
                failure: vec![read()],
            };
            format = self.client.txn(&create)?.into_reads().next().and_then(entry);
        }
        match format.ok_or_else(damaged)?.value {
            format if format == FORMAT => Ok(()),
            format => Err(Error::Unusable(format!(
                "the store in etcd has format {}, and this release knows only format {FORMAT}",
                format.escape_ascii()
            ))),
        }
    }

    fn snapshot_with(
        self: &Arc<Etcd>,
        keys: &[Bytes],
    ) -> Result<(EtcdSnapshot, Vec<Option<Entry>>)> {
        let (first, rest) = keys.split_at(keys.len().min(MAX_OPS - 1));
        let gets = first.iter().map(|key| Op::get(self.layout.key(Area::Data, key)));
        let response = self
            .client
            .txn(&Txn::of([Op::get(self.layout.versions())].into_iter().chain(gets).collect()))?;
        let revision = response.revision();
        let mut entries = response.into_reads().map(entry);
        let versions = decode_versions(&entries.next().flatten().ok_or_else(damaged)?.value)?;
        let snapshot = EtcdSnapshot { etcd: Arc::clone(self), revision, versions };
        let entries = entries.chain(snapshot.get_many(rest)?).collect();
        Ok((snapshot, entries))
    }
}

impl Store for EtcdStore {
    fn snapshot_with(&self, keys: &[Bytes]) -> Result<(Arc<dyn Snapshot>, Vec<Option<Entry>>)> {
        let (snapshot, entries) = self.0.snapshot_with(keys)?;
        Ok((Arc::new(snapshot), entries))
    }

    fn commit(&self, commit: Commit) -> Result<Outcome> {
        commit::Attempt::commit(&self.0, commit)
    }

    fn reserve(&self, ranges: &[KeyRange], hold: Duration) -> Result<Box<dyn Reservation>> {
        Ok(Box::new(reservations::Turn::take(&self.0, ranges, hold)?))
    }

    fn watch(&self, range: &KeyRange, since: Timestamp, timeout: Duration) -> Result<()> {
        let layout = &self.0.layout;
        let marks =
            (!range.is_empty()).then(|| [layout.span(Area::Marks, range), layout.all(Area::Wide)]);
        let spans = marks.into_iter().flatten().chain([layout.all(Area::Versions)]);
        self.0.client.watch(spans.collect(), since, timeout);
        Ok(())
    }
}

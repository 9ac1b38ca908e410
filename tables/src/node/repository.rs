//! The schema repository (§4.5): the newest version a node has, and those that commits still use.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Deref;
use std::sync::Arc;

use bytes::Bytes;
use lockstep_catalog::{Catalog, Oid, Phase, Stored, VersionRecord};
use lockstep_storage::{Commit, Direction, Fetched, KeyRange, Snapshot, Versions, VersionsChange};
use lockstep_values::{Error, Result, SqlState};
use parking_lot::{Mutex, RwLock};

use super::Node;
use crate::error::Sql;
use crate::keyspace::{self, Space};

#[derive(Default)]
pub(super) struct Repository {
    newest: RwLock<Arc<Catalog>>,
    /// For each version, how many commits are being translated or sent under it.
    in_flight: Mutex<BTreeMap<u64, usize>>,
}

/// A schema version that the node's lease goes on covering until this is dropped.
pub(crate) struct Pinned<'a> {
    repository: &'a Repository,
    catalog: Arc<Catalog>,
}

impl Deref for Pinned<'_> {
    type Target = Arc<Catalog>;

    fn deref(&self) -> &Arc<Catalog> {
        &self.catalog
    }
}

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        let mut in_flight = self.repository.in_flight.lock();
        let count = in_flight.entry(self.catalog.version()).or_insert(1);
        *count -= 1;
        if *count == 0 {
            in_flight.remove(&self.catalog.version());
        }
    }
}

/// The latest version in `snapshot`, reading only what has changed since `known`.
pub(crate) fn load_catalog(snapshot: &dyn Snapshot, known: &Catalog) -> Result<Catalog> {
    let latest = snapshot.versions().latest;
    let missed = KeyRange {
        start: Space::Version.key(known.version() + 1),
        end: Space::Version.key(latest + 1),
    };
    let records = match known.version() {
        0 => Vec::new(),
        _ => keyspace::records::<VersionRecord>(snapshot, &missed)?,
    };
    if known.version() + records.len() as u64 != latest {
        let objects = keyspace::records::<Stored>(snapshot, &Space::Object.range())?;
        let objects = objects.into_iter().map(|(stored, _)| (stored.object.id(), Some(stored)));
        return Ok(Catalog::default().advanced(latest, objects));
    }
    load_changes(snapshot, known, records.into_iter().map(|(record, _)| record))
}

/// `records` are those of all the versions in `snapshot` after `known`.
fn load_changes(
    snapshot: &dyn Snapshot,
    known: &Catalog,
    records: impl IntoIterator<Item = VersionRecord>,
) -> Result<Catalog> {
    let ids: BTreeSet<Oid> = records.into_iter().flat_map(|record| record.objects).collect();
    let keys: Vec<Bytes> = ids.iter().map(|id| Space::Object.key(*id)).collect();
    let mut changes = Vec::new();
    for (id, entry) in ids.into_iter().zip(snapshot.get_many(&keys).sql()?) {
        changes.push((id, entry.map(|entry| keyspace::decode(&entry.value)).transpose()?));
    }
    Ok(known.advanced(snapshot.versions().latest, changes))
}

impl Node {
    /// Publishes the first version, unless some node has.
    pub(super) fn set_up_store(&self) -> Result<()> {
        let snapshot = self.snapshot()?;
        if snapshot.versions().latest > 0 {
            return Ok(());
        }
        if keyspace::first_pair(&*snapshot, &keyspace::everything(), Direction::Forward)?.is_some()
        {
            let message = "the store holds an unfinished restore; run the restore again";
            return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message));
        }
        let objects = Catalog::first_objects();
        let record = VersionRecord {
            version: 1,
            objects: objects.iter().map(|stored| stored.object.id()).collect(),
            job: None,
            phase: Phase::Public,
            visible: true,
            published_at: self.environment.wall_time(),
        };
        let puts = objects.iter().map(|stored| Space::Object.put(stored.object.id(), stored));
        let new = Versions { latest: 1, visible: 1, floor: 1 };
        self.commit(Commit {
            writes: puts.chain([Space::Version.put(1u64, &record)]).collect::<Result<_>>()?,
            versions: Some(VersionsChange { expected: Versions::default(), new }),
            ..Commit::default()
        })?;
        Ok(())
    }

    /// The newest version that this node has loaded.
    pub fn catalog(&self) -> Arc<Catalog> {
        Arc::clone(&self.repository.newest.read())
    }

    /// The newest version in the store.
    pub fn current_catalog(&self) -> Result<Arc<Catalog>> {
        self.catch_up(&*self.snapshot()?)
    }

    /// The three version numbers, and the history of versions, oldest first.
    pub fn versions(&self) -> Result<(Versions, Vec<VersionRecord>)> {
        let snapshot = self.snapshot()?;
        let records = keyspace::records(&*snapshot, &Space::Version.range())?;
        Ok((snapshot.versions(), records.into_iter().map(|(record, _)| record).collect()))
    }

    /// The latest version of `snapshot`, or a newer one.
    pub(crate) fn catch_up(&self, snapshot: &dyn Snapshot) -> Result<Arc<Catalog>> {
        let known = self.catalog();
        if known.version() >= snapshot.versions().latest {
            return Ok(known);
        }
        Ok(self.install(load_catalog(snapshot, &known)?))
    }

    /// A version that shows all that is visible in `snapshot` and was not fenced then. It may
    /// still be one behind the latest.
    pub(crate) fn catch_up_with_visible(&self, snapshot: &dyn Snapshot) -> Result<Arc<Catalog>> {
        let (known, versions) = (self.catalog(), snapshot.versions());
        if known.version() >= versions.visible.max(versions.floor) {
            return Ok(known);
        }
        self.catch_up(snapshot)
    }

    /// A snapshot, and exactly its latest version.
    pub(crate) fn latest(&self) -> Result<(Arc<dyn Snapshot>, Arc<Catalog>)> {
        self.latest_with(&[]).map(|((snapshot, _), catalog)| (snapshot, catalog))
    }

    /// As [`Node::latest`], reading `keys` in the same round trip.
    pub(crate) fn latest_with(&self, keys: &[Bytes]) -> Result<(Fetched, Arc<Catalog>)> {
        loop {
            let (snapshot, entries) = self.store.snapshot_with(keys).sql()?;
            let catalog = self.catch_up(&*snapshot)?;
            if catalog.version() == snapshot.versions().latest {
                return Ok(((snapshot, entries), catalog));
            }
        }
    }

    /// A snapshot, and its latest version or a newer one. The next version's record comes with the
    /// snapshot, since every change waits for each node to load it.
    pub(super) fn look_for_next(&self) -> Result<(Arc<dyn Snapshot>, Arc<Catalog>)> {
        let known = self.catalog();
        let next = known.version() + 1;
        let (snapshot, mut entries) =
            self.store.snapshot_with(&[Space::Version.key(next)]).sql()?;
        let is_wanted = snapshot.versions().latest == next && next > 1;
        if let Some(entry) = entries.pop().flatten().filter(|_| is_wanted) {
            self.install(load_changes(&*snapshot, &known, [keyspace::decode(&entry.value)?])?);
        }
        Ok((Arc::clone(&snapshot), self.catch_up(&*snapshot)?))
    }

    /// Adopts a version unless a newer one is loaded, and returns the newest.
    pub(crate) fn install(&self, catalog: Catalog) -> Arc<Catalog> {
        let mut newest = self.repository.newest.write();
        if catalog.version() > newest.version() {
            *newest = Arc::new(catalog);
        }
        Arc::clone(&newest)
    }

    pub(crate) fn pin(&self) -> Pinned<'_> {
        let mut in_flight = self.repository.in_flight.lock();
        let catalog = self.catalog();
        *in_flight.entry(catalog.version()).or_default() += 1;
        Pinned { repository: &self.repository, catalog }
    }

    /// The oldest version under which this node may yet send a commit.
    pub(crate) fn oldest_version_in_use(&self) -> u64 {
        let in_flight = self.repository.in_flight.lock();
        in_flight.keys().next().copied().unwrap_or_else(|| self.catalog().version())
    }
}

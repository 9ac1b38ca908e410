//! The log, the layers and the data file together: recovery, writing, and checkpoints.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use redb::StorageBackend;

use super::file::{Base, DataFile, Head, Opener};
use super::layer::Layer;
use super::log::{Log, Salt};
use super::snapshot::Layered;
use super::writer::{Prepared, Writer};
use crate::{Error, Outcome, Result};

pub(super) struct Engine {
    /// Locked in this order.
    checkpointer: Mutex<Checkpointer>,
    /// `None` once closed.
    writer: Mutex<Option<Writer>>,
    current: RwLock<Arc<Layered>>,
}

struct Checkpointer {
    file: DataFile,
    /// The log that the writer is not using.
    spare: Log,
    salt: Salt,
    /// The head that the frozen layer ends with, until the data file holds it.
    frozen_at: Option<Head>,
    needs_reopening: bool,
}

fn unavailable(error: std::io::Error) -> Error {
    Error::Unavailable(error.to_string())
}

fn closed() -> Error {
    Error::Unavailable("it is shutting down".into())
}

/// The commits that follow `head` in the logs. It moves `head` past them.
fn replay(logs: [&Log; 2], head: &mut Head, salt: Salt) -> Result<Layer> {
    let mut groups = logs[0].read(salt).map_err(unavailable)?;
    groups.extend(logs[1].read(salt).map_err(unavailable)?);
    groups.retain(|group| group.after >= head.timestamp);
    groups.sort_by_key(|group| group.after);
    let mut layer = Layer::default();
    for group in groups {
        if group.after != head.timestamp {
            let missing = head.timestamp + 1;
            return Err(Error::Unusable(format!("the redo log is damaged at commit {missing}")));
        }
        for (versions, effects) in group.commits {
            *head = Head { timestamp: head.timestamp + 1, versions };
            layer.apply(effects, head.timestamp);
        }
    }
    Ok(layer)
}

impl Engine {
    /// Moves what the logs hold into the data file, so that it is durable before anyone reads it.
    pub(super) fn recover(opener: Opener, logs: [Box<dyn StorageBackend>; 2]) -> Result<Engine> {
        let file = DataFile::open(opener)?;
        let [first, second] = logs.map(|log| Log::open(log).map_err(unavailable));
        let (mut log, mut spare) = (first?, second?);
        let (head, layer) = match file.head()? {
            Some((mut head, salt)) => {
                let layer = replay([&log, &spare], &mut head, salt)?;
                (head, layer)
            }
            None => Default::default(),
        };
        let salt = rand::random();
        let base = file.absorb(&layer, (head, salt), drop)?;
        log.rewind();
        spare.rewind();
        let checkpointer =
            Checkpointer { file, spare, salt, frozen_at: None, needs_reopening: false };
        let current = Layered { head, active: Layer::default(), frozen: Arc::default(), base };
        Ok(Engine {
            checkpointer: Mutex::new(checkpointer),
            writer: Mutex::new(Some(Writer::new(log, salt, head.timestamp))),
            current: RwLock::new(Arc::new(current)),
        })
    }

    /// The newest durable state.
    pub(super) fn current(&self) -> Arc<Layered> {
        self.current.read().clone()
    }

    fn publish(&self, change: impl FnOnce(&Layered) -> Layered) {
        let mut current = self.current.write();
        let next = Arc::new(change(&current));
        // Freed after the lock is, so that readers do not wait for that.
        let _previous = std::mem::replace(&mut *current, next);
        drop(current);
    }

    fn publish_base(&self, base: Arc<Base>) {
        self.publish(|current| Layered { base, ..current.clone() });
    }

    pub(super) fn write(&self, group: &mut [Prepared]) -> Result<Vec<Outcome>> {
        let mut writer = self.writer.lock();
        let mut next = Layered::clone(&self.current());
        let outcomes = writer.as_mut().ok_or_else(closed)?.write(group, &mut next)?;
        // A checkpoint may have moved on meanwhile.
        self.publish(|now| Layered { frozen: now.frozen.clone(), base: now.base.clone(), ..next });
        Ok(outcomes)
    }

    /// Freezes the active layer and writes it to the data file, or finishes a checkpoint that
    /// failed. It calls `frozen` once there is room for commits, and returns the spent layer.
    pub(super) fn checkpoint(&self, frozen: impl FnOnce()) -> Result<Arc<Layer>> {
        let checkpointer = &mut *self.checkpointer.lock();
        let head = match checkpointer.frozen_at {
            Some(head) => head,
            None => self.freeze(&mut checkpointer.spare)?,
        };
        checkpointer.frozen_at = Some(head);
        frozen();
        self.reopen_if_needed(checkpointer)?;
        let layer = self.current().frozen.clone();
        let advance = |base| self.publish_base(base);
        match checkpointer.file.absorb(&layer, (head, checkpointer.salt), advance) {
            Ok(base) => self.publish(|now| Layered { base, frozen: Arc::default(), ..now.clone() }),
            Err(error) => {
                checkpointer.needs_reopening = true;
                return self.reopen_if_needed(checkpointer).and(Err(error));
            }
        }
        checkpointer.frozen_at = None;
        checkpointer.spare.rewind();
        Ok(layer)
    }

    fn freeze(&self, spare: &mut Log) -> Result<Head> {
        let mut writer = self.writer.lock();
        let log = &mut writer.as_mut().ok_or_else(closed)?.log;
        log.settle().map_err(unavailable)?;
        std::mem::swap(log, spare);
        self.publish(|now| Layered {
            active: Layer::default(),
            frozen: Arc::new(now.active.clone()),
            ..now.clone()
        });
        Ok(self.current().head)
    }

    fn reopen_if_needed(&self, checkpointer: &mut Checkpointer) -> Result<()> {
        if checkpointer.needs_reopening {
            self.publish_base(checkpointer.file.reopen()?);
            checkpointer.needs_reopening = false;
        }
        Ok(())
    }

    /// Later commits and checkpoints fail. What the logs hold is left for the next start.
    pub(super) fn close(&self) {
        let mut checkpointer = self.checkpointer.lock();
        *self.writer.lock() = None;
        (checkpointer.frozen_at, checkpointer.needs_reopening) = (None, false);
        checkpointer.file.close();
    }
}

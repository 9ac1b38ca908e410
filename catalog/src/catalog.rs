//! One schema version: every element in its state, and the part that SQL sees.

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use crate::{Access, Database, Namespace, Object, Oid, Phase, Schema, State};

/// An object as the store holds it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stored {
    pub object: Object,
    pub state: State,
    /// The version that last changed what SQL sees of it.
    pub revision: u64,
    /// A transaction that began before this version cannot commit if it used the table.
    #[serde(default)]
    pub barrier: u64,
}

/// What one schema version changed. A node that is behind loads only these objects.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VersionRecord {
    pub version: u64,
    pub objects: Vec<Oid>,
    pub job: Option<u64>,
    pub phase: Phase,
    /// Whether it changed what SQL sees.
    pub visible: bool,
    /// Microseconds since the Unix epoch, by its publisher's clock.
    pub published_at: i64,
}

/// A schema version.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    version: u64,
    stored: OrdMap<Oid, Stored>,
    all: Schema,
    public: Schema,
}

impl Catalog {
    /// What a new store holds: the database `postgres` and its schema `public`, under
    /// PostgreSQL's own OIDs.
    pub fn first_objects() -> Vec<Stored> {
        let database = Database {
            id: 5,
            name: "postgres".into(),
            settings: vec![],
            comment: None,
            access: Access::default(),
        };
        let public = Namespace {
            id: 2200,
            database: database.id,
            name: "public".into(),
            temporary: None,
            comment: Some("standard public schema".into()),
            access: Access::of_public_schema(),
        };
        [database.into(), public.into()]
            .map(|object| Stored { object, state: State::Public, revision: 1, barrier: 0 })
            .into()
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    /// What SQL sees. It stays the same [`Schema`] until a version changes that.
    pub fn public(&self) -> &Schema {
        &self.public
    }

    /// Every element, in whatever state. Names here may clash, so find things by id.
    pub fn all(&self) -> &Schema {
        &self.all
    }

    pub fn stored(&self, id: Oid) -> Option<&Stored> {
        self.stored.get(&id)
    }

    pub fn stored_objects(&self) -> impl Iterator<Item = &Stored> {
        self.stored.values()
    }

    /// The catalog of a later version, in which these objects are different or absent.
    pub fn advanced(
        &self,
        version: u64,
        changes: impl IntoIterator<Item = (Oid, Option<Stored>)>,
    ) -> Catalog {
        let mut next = Catalog { version, ..self.clone() };
        for (id, stored) in changes {
            let Some(stored) = stored else {
                next.stored.remove(&id);
                next.all.remove(id);
                next.public.remove(id);
                continue;
            };
            if !stored.state.is_public() {
                next.public.remove(id);
            } else if self.public_revision(id) != Some(stored.revision) {
                next.public.put(match &stored.object {
                    Object::Table(table) => table.public_part().into(),
                    other => other.clone(),
                });
            }
            next.all.put(stored.object.clone());
            next.stored.insert(id, stored);
        }
        next
    }

    pub(crate) fn public_revision(&self, id: Oid) -> Option<u64> {
        self.stored(id).filter(|stored| stored.state.is_public()).map(|stored| stored.revision)
    }
}

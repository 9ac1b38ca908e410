//! Schema elements, their states, and the steps between two schemas (F1 §3).
//!
//! A [`Catalog`] is one schema version: every element in whatever [`State`] it is in. SQL sees only
//! its public part, a [`Schema`]. DDL edits a copy of that, and [`plan`] compares the two and gives
//! the [`Step`]s that lead safely from one to the other. Nothing here touches the store.

mod access;
mod catalog;
mod constraint;
mod index;
mod lease;
mod object;
mod plan;
mod role;
mod schema;
mod state;
mod table;

pub use access::{Access, Grant, Privileges};
pub use catalog::{Catalog, Stored, VersionRecord};
pub use constraint::{Action, Constraint, Deferral, ForeignKey, Rule, Unique, UniqueForm};
pub use index::{Index, KeyPart};
pub use lease::{Lease, LeaseObserver, NodeId};
pub use object::{
    ColumnRef, Database, EnumLabel, EnumType, Namespace, Object, Sequence, SessionRef, View,
    ViewColumn, ViewSource,
};
pub use plan::{
    Edit, Footprint, Garbage, Phase, Plan, Reorganization, RowUse, Step, Transition, plan,
};
pub use role::{Membership, Role};
pub use schema::{NameKind, Schema};
pub use state::{Heading, State};
pub use table::{Column, DEFAULT_LOCK, Fill, Identity, Lock, Table};

/// Names an object or an element. Ids are unique across all kinds and databases, are never reused,
/// and serve as PostgreSQL's OIDs. They are even, which leaves an enum room for its array type.
pub type Oid = u32;

/// A source of unused ids.
pub type NewId<'a> = &'a mut dyn FnMut() -> lockstep_values::Result<Oid>;

/// Ids below this are PostgreSQL's own, or belong to the first database.
pub const FIRST_ID: Oid = 16384;

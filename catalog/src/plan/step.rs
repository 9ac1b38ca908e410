//! The steps of a plan.

use serde::{Deserialize, Serialize};

use crate::Oid;

/// Every step begins only when no version but the latest can commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Step {
    /// Publishes one schema version.
    Publish(Transition),
    /// Stores the transaction's rows of the tables that only it can see.
    WriteAhead,
    Reorganize(Reorganization),
    /// Nothing dropped is enforced any more: the client hears, and other jobs may take the tables.
    Release,
    /// Removes the pairs of what was dropped.
    Reclaim,
}

/// A schema version, named for what it does to the elements of the change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Transition {
    /// Added tables, columns, indexes and locks become delete-only.
    DeleteOnly,
    /// Additions become write-only, and moving columns get dual coverage. An element that relies
    /// on another being complete waits for a later round, counted from one.
    WriteOnly { round: u8 },
    /// Additions become public, renames apply, and what is dropped is hidden.
    Switch,
    /// Dropped constraints become absent, and other dropped elements delete-only.
    Retire,
    /// In place of the switch: added constraints become absent, and other additions delete-only.
    WalkBack,
    /// What has been reclaimed becomes absent.
    Absent { walked_back: bool },
}

/// A pass over a table's rows (§4.4).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reorganization {
    /// Gives each row its required columns, and propagates the timestamps of its locks.
    Rewrite { table: Oid },
    /// Gives each row its entries in these indexes.
    Backfill { table: Oid, indexes: Vec<Oid> },
    /// Looks for a row that breaks one of these constraints.
    Validate { table: Oid, constraints: Vec<Oid> },
}

impl Reorganization {
    pub fn table(&self) -> Oid {
        match self {
            Reorganization::Rewrite { table }
            | Reorganization::Backfill { table, .. }
            | Reorganization::Validate { table, .. } => *table,
        }
    }

    /// Indexes read the filled columns, and validation reads the indexes.
    pub(super) fn order(&self) -> u8 {
        match self {
            Reorganization::Rewrite { .. } => 0,
            Reorganization::Backfill { .. } => 1,
            Reorganization::Validate { .. } => 2,
        }
    }
}

/// Where a job is, as operators see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    DeleteOnly,
    WriteOnly,
    Backfill,
    Validate,
    Public,
    Reclaim,
    Absent,
}

impl Phase {
    pub const ALL: [Phase; 7] = [
        Phase::DeleteOnly,
        Phase::WriteOnly,
        Phase::Backfill,
        Phase::Validate,
        Phase::Public,
        Phase::Reclaim,
        Phase::Absent,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Phase::DeleteOnly => "delete_only",
            Phase::WriteOnly => "write_only",
            Phase::Backfill => "backfill",
            Phase::Validate => "validate",
            Phase::Public => "public",
            Phase::Reclaim => "reclaim",
            Phase::Absent => "absent",
        }
    }

    pub fn named(name: &str) -> Option<Phase> {
        Phase::ALL.into_iter().find(|phase| phase.name() == name)
    }
}

//! Ways to break the protocol, by which the simulator shows that it would notice. Only a test
//! build can switch one on.

use std::sync::Arc;

use lockstep_catalog::{Catalog, Object};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sabotage {
    NoDeleteOnly,
    NoWriteOnly,
    NoBackfill,
    NoFence,
    /// Reorganizations begin before every node enforces the write-only version.
    EarlyValidation,
    /// Claim 8.
    NoDualCoverage,
    /// Claim 9.
    NoPropagation,
}

/// The version as a writer would take it that moves only a column's old lock.
pub(crate) fn without_dual_coverage(catalog: &Catalog) -> Arc<Catalog> {
    let objects = catalog.stored_objects().cloned().map(|mut stored| {
        if let Object::Table(table) = &mut stored.object {
            Arc::make_mut(table).columns.iter_mut().for_each(|column| column.next_lock = None);
        }
        (stored.object.id(), Some(stored))
    });
    Arc::new(catalog.advanced(catalog.version(), objects))
}

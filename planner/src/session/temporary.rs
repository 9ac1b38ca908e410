//! Drops temporary schemas: at the end of their session, or later if it was lost with its node.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;

use lockstep_catalog::{Oid, SessionRef};
use lockstep_tables::Origin;
use lockstep_values::{Result, quote_identifier};

use super::{Registry, background};

const REMOVAL_ATTEMPTS: usize = 3;
/// A node that was only frozen for fewer lease periods than this keeps its sessions' tables.
const PERIODS_UNTIL_ABANDONED: u32 = 6;

pub(super) fn removal(schema: &str) -> String {
    format!("DROP SCHEMA IF EXISTS {} CASCADE", quote_identifier(schema))
}

/// For a session that has ended.
pub(super) fn remove(
    registry: &Arc<Registry>,
    database: Oid,
    schema: &str,
    pid: i32,
) -> Result<()> {
    let origin = Origin { database, statement: removal(schema), ..Origin::default() };
    let attempt = || {
        let mut transaction = registry.node.begin()?;
        if transaction.schema().database(database).is_some() {
            background::run(registry, &origin, pid, &mut transaction)?;
        }
        Ok(transaction.commit(&())?)
    };
    (1..REMOVAL_ATTEMPTS).fold(attempt(), |outcome, _| outcome.or_else(|_| attempt()))
}

/// Sweeps once in each lease period, for as long as there is a registry.
pub(super) fn start_sweeper(registry: &Arc<Registry>) -> std::io::Result<()> {
    let (period, registry) = (registry.node.statistics().lease_period, Arc::downgrade(registry));
    let keep_sweeping = move || {
        let mut absences = BTreeMap::new();
        while let Some(registry) = registry.upgrade().filter(|it| !it.is_draining()) {
            if let Err(error) = sweep(&registry, &mut absences) {
                tracing::warn!(%error, "cannot drop the temporary tables of lost sessions");
            }
            drop(registry);
            thread::sleep(period);
        }
    };
    let thread = thread::Builder::new().name("temporary".to_owned());
    thread.stack_size(crate::fusion::STACK_BYTES).spawn(keep_sweeping).map(drop)
}

/// `absences` has, for each temporary schema, how many sweeps in a row have missed its session.
fn sweep(registry: &Arc<Registry>, absences: &mut BTreeMap<Oid, u32>) -> Result<()> {
    let (node, earlier) = (&registry.node, std::mem::take(absences));
    let catalog = node.catalog();
    let schema = catalog.public();
    let inside = schema.databases().flat_map(|database| schema.dependents(database.id));
    let namespaces = inside.filter_map(|object| schema.namespace(object.id()));
    let temporary: Vec<_> = namespaces.filter_map(|it| Some((it, it.temporary?))).collect();
    let leases = if temporary.is_empty() { Vec::new() } else { node.leases()? };
    let is_alive = |session: SessionRef| match session.node == node.id() {
        true => registry.find(session.pid).is_some(),
        false => leases.iter().any(|lease| lease.node == session.node),
    };
    for (namespace, _) in temporary.into_iter().filter(|(_, session)| !is_alive(*session)) {
        match earlier.get(&namespace.id).map_or(1, |count| count + 1) {
            count @ ..=PERIODS_UNTIL_ABANDONED => _ = absences.insert(namespace.id, count),
            _ => remove(registry, namespace.database, &namespace.name, 0)?,
        }
    }
    Ok(())
}

//! Sessions, and what they hold: settings, prepared statements, cursors and advisory locks.

use lockstep_values::Result;

use crate::password;
use crate::session::Context;
use crate::system::functions::host;
use crate::system::rows::{Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] =
    &[STAT_ACTIVITY, SETTINGS, PREPARED_STATEMENTS, CURSORS, LOCKS];

/// Shown in place of another role's text.
pub(in crate::system) const HIDDEN: &str = "<insufficient privilege>";

/// The sessions of this node.
const STAT_ACTIVITY: Declaration = Declaration::view(
    "pg_stat_activity",
    "datid oid, datname name, pid int4, leader_pid int4, usesysid oid, usename name,
     application_name text, client_addr inet, client_hostname text, client_port int4,
     backend_start timestamptz, xact_start timestamptz, query_start timestamptz,
     state_change timestamptz, wait_event_type text, wait_event text, state text, backend_xid xid,
     backend_xmin xid, query_id int8, query text, backend_type text",
)
.filled_by(activity);

fn activity(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    for it in context.sessions().activity() {
        let database = context.schema().database_named(&it.database);
        let is_waiting = it.resting.is_some();
        let mut row = rows.add();
        set!(row, datid: database.map(|database| database.id), datname: &*it.database, pid: it.pid,
            usesysid: it.role, usename: &*it.user, application_name: &*it.application_name,
            query: HIDDEN);
        if !context.authority().may_watch(it.role) {
            continue;
        }
        let query = if password::may_be_in(&it.query) { password::WITHHELD } else { &it.query };
        set!(row, client_addr: host(it.address)?,
            client_port: it.address.map(|address| address.port()), backend_start: it.session_start,
            xact_start: it.transaction_start, query_start: it.query_start,
            state_change: it.query_start.unwrap_or(it.session_start),
            wait_event_type: is_waiting.then_some("Client"),
            wait_event: is_waiting.then_some("ClientRead"), state: it.state(), query: query,
            backend_type: "client backend");
    }
    Ok(())
}

const SETTINGS: Declaration = Declaration::view(
    "pg_settings",
    "name text, setting text, unit text, category text, short_desc text, extra_desc text,
     context text, vartype text, source text, min_val text, max_val text, enumvals text[],
     boot_val text, reset_val text, sourcefile text, sourceline int4, pending_restart bool = f",
)
.filled_by(|context, rows| {
    for it in context.all_settings() {
        let source = match &it.setting {
            value if *value != it.reset_value => "session",
            value if *value != it.boot_value => "client",
            _ => "default",
        };
        let (min, max) = it.range.unzip();
        set!(rows.add(), name: it.name, setting: it.setting, unit: it.unit,
            short_desc: it.description, context: if it.is_fixed { "internal" } else { "user" },
            vartype: it.kind, source: source, min_val: min, max_val: max,
            enumvals: Some(it.choices.to_vec()).filter(|choices| !choices.is_empty()),
            boot_val: it.boot_value, reset_val: it.reset_value);
    }
    Ok(())
});

const PREPARED_STATEMENTS: Declaration = Declaration::view(
    "pg_prepared_statements",
    "name text, statement text, prepare_time timestamptz, parameter_types regtype[], from_sql bool,
     generic_plans int8, custom_plans int8",
)
.filled_by(|context, rows| {
    for it in context.prepared_statements() {
        set!(rows.add(), name: it.name, statement: &*it.statement, prepare_time: it.prepare_time,
            parameter_types: Vec::from_iter(&it.parameter_types), from_sql: it.from_sql);
    }
    Ok(())
});

const CURSORS: Declaration = Declaration::view(
    "pg_cursors",
    "name text, statement text, is_holdable bool, is_binary bool, is_scrollable bool,
     creation_time timestamptz",
)
.filled_by(|context, rows| {
    for it in context.cursors() {
        set!(rows.add(), name: it.name, statement: &*it.statement, is_holdable: it.is_holdable,
            is_binary: it.is_binary, is_scrollable: it.is_scrollable,
            creation_time: it.creation_time);
    }
    Ok(())
});

/// The advisory locks held on every node. Statements take no others.
const LOCKS: Declaration = Declaration::view(
    "pg_locks",
    "locktype text = advisory, database oid, relation oid, page int4, tuple int2, virtualxid text,
     transactionid xid, classid oid, objid oid, objsubid int2, virtualtransaction text, pid int4,
     mode text, granted bool = t, fastpath bool = f, waitstart timestamptz",
)
.filled_by(|context, rows| {
    for (node, lock) in context.node().advisory_locks()? {
        set!(rows.add(), database: lock.database, classid: (lock.key >> 32) as u32,
            objid: lock.key as u32, objsubid: if lock.is_pair { 2 } else { 1 },
            virtualtransaction: format!("{node}/{}", lock.pid), pid: lock.pid,
            mode: if lock.shared { "ShareLock" } else { "ExclusiveLock" });
    }
    Ok(())
});

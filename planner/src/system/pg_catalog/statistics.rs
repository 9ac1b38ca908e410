//! The statistics views. They list the objects, but nothing counts accesses, so the counters are
//! NULL.

use crate::bind::Names;
use crate::system::rows::set;
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[
    STAT_DATABASE,
    STAT_USER_TABLES,
    STAT_USER_TABLES.alias("pg_stat_all_tables"),
    STAT_USER_INDEXES,
    STAT_USER_INDEXES.alias("pg_stat_all_indexes"),
    STATIO_USER_TABLES,
    STATIO_USER_TABLES.alias("pg_statio_all_tables"),
];

const STAT_DATABASE: Declaration = Declaration::view(
    "pg_stat_database",
    "datid oid, datname name, numbackends int4, xact_commit int8, xact_rollback int8,
     blks_read int8, blks_hit int8, tup_returned int8, tup_fetched int8, tup_inserted int8,
     tup_updated int8, tup_deleted int8, conflicts int8, temp_files int8, temp_bytes int8,
     deadlocks int8, checksum_failures int8, checksum_last_failure timestamptz,
     blk_read_time float8, blk_write_time float8, session_time float8, active_time float8,
     idle_in_transaction_time float8, sessions int8, sessions_abandoned int8, sessions_fatal int8,
     sessions_killed int8, stats_reset timestamptz",
)
.filled_by(|context, rows| {
    let sessions = context.sessions().activity();
    for database in context.schema().databases() {
        set!(rows.add(), datid: database.id, datname: &database.name,
            numbackends: sessions.iter().filter(|it| *it.database == database.name).count());
    }
    Ok(())
});

const STAT_USER_TABLES: Declaration = Declaration::view(
    "pg_stat_user_tables",
    "relid oid, schemaname name, relname name, seq_scan int8, seq_tup_read int8, idx_scan int8,
     idx_tup_fetch int8, n_tup_ins int8, n_tup_upd int8, n_tup_del int8, n_tup_hot_upd int8,
     n_live_tup int8, n_dead_tup int8, n_mod_since_analyze int8, n_ins_since_vacuum int8,
     last_vacuum timestamptz, last_autovacuum timestamptz, last_analyze timestamptz,
     last_autoanalyze timestamptz, vacuum_count int8, autovacuum_count int8, analyze_count int8,
     autoanalyze_count int8",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for table in names.tables() {
        set!(rows.add(), relid: table.id, schemaname: names.namespace_name(table.namespace),
            relname: &table.name, n_live_tup: context.node().estimate_rows(table));
    }
    Ok(())
});

const STAT_USER_INDEXES: Declaration = Declaration::view(
    "pg_stat_user_indexes",
    "relid oid, indexrelid oid, schemaname name, relname name, indexrelname name, idx_scan int8,
     idx_tup_read int8, idx_tup_fetch int8",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for (table, index) in names.indexes() {
        set!(rows.add(), relid: table.id, indexrelid: index.id,
            schemaname: names.namespace_name(table.namespace), relname: &table.name,
            indexrelname: &index.name);
    }
    Ok(())
});

const STATIO_USER_TABLES: Declaration = Declaration::view(
    "pg_statio_user_tables",
    "relid oid, schemaname name, relname name, heap_blks_read int8, heap_blks_hit int8,
     idx_blks_read int8, idx_blks_hit int8, toast_blks_read int8, toast_blks_hit int8,
     tidx_blks_read int8, tidx_blks_hit int8",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for table in names.tables() {
        set!(rows.add(), relid: table.id, schemaname: names.namespace_name(table.namespace),
            relname: &table.name);
    }
    Ok(())
});

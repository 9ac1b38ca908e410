//! Every setting that the server knows.

use super::kind::Kind::{self, Bool, Choice, Fixed, Names, Pinned, Real, Text};
use super::kind::Unit;

pub(super) struct Definition {
    pub name: &'static str,
    /// As SHOW spells it.
    pub default: &'static str,
    pub kind: Kind,
    pub description: &'static str,
}

/// The settings whose every change the client is told of.
pub(super) const REPORTED: [&str; 14] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "search_path",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

const fn integer(min: i64, max: i64) -> Kind {
    Kind::Integer { min, max, unit: Unit::None }
}

const MAX: i64 = i32::MAX as i64;
const COUNT: Kind = integer(0, MAX);
const DURATION: Kind = Kind::Integer { min: 0, max: MAX, unit: Unit::Milliseconds };
const MEMORY: Kind = Kind::Integer { min: 64, max: MAX, unit: Unit::Kilobytes };
const ISOLATION: Kind =
    Choice(&["serializable", "repeatable read", "read committed", "read uncommitted"]);
const MESSAGE_LEVEL: Kind = Choice(&[
    "debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "info", "notice", "warning",
    "error",
]);
const INTERVAL_STYLE: Kind = Choice(&["postgres", "postgres_verbose", "sql_standard", "iso_8601"]);
const COMMIT_LEVEL: Kind = Choice(&["local", "remote_write", "remote_apply", "on", "off"]);
const REPLICATION_ROLE: Kind = Choice(&["origin", "replica", "local"]);
const PLAN_CACHE_MODE: Kind = Choice(&["auto", "force_generic_plan", "force_custom_plan"]);

const FACT: &str = "A fact about the server.";
const HINT: &str = "Accepted for compatibility. It has no effect.";

macro_rules! definitions {
    ($($name:literal = $default:literal, $kind:expr, $description:expr;)*) => {
        &[$(Definition { name: $name, default: $default, kind: $kind, description: $description }),*]
    };
}

pub(super) static DEFINITIONS: &[Definition] = definitions! {
    "lockstep.detach" = "off", Bool, "Return from a schema change once its job is recorded.";
    "lockstep.direct" = "on", Bool, "Run statements that touch few rows without DataFusion.";
    "lockstep.max_query_memory" = "1GB", Fixed, "The most that lockstep.query_memory can give.";
    "lockstep.pause_at" = "", Text, "The phase at which this session's jobs pause.";
    "lockstep.query_memory" = "1GB", MEMORY, "The most memory that one query may use.";
    "lockstep.replay" = "on", Bool, "Replay a transaction block that has met a conflict.";

    "application_name" = "", Text, "The client's name for itself.";
    "bytea_output" = "hex", Choice(&["escape", "hex"]), "How bytea is shown.";
    "client_encoding" = "UTF8", Text, "The client's character set.";
    "client_min_messages" = "notice", MESSAGE_LEVEL, "The lowest level of message to send.";
    "DateStyle" = "ISO, MDY", Text, "How dates are shown, and the order of day and month.";
    "default_transaction_deferrable" = "off", Bool, HINT;
    "default_transaction_isolation" = "read committed", ISOLATION, "Every level is serializable.";
    "default_transaction_read_only" = "off", Bool, "Whether new transactions refuse to write.";
    "extra_float_digits" = "1", integer(-15, 3), "Above zero, floats are shown exactly.";
    "idle_in_transaction_session_timeout" = "0", DURATION, "Ends a session idle in a transaction.";
    "idle_session_timeout" = "0", DURATION, "Ends a session idle outside a transaction.";
    "IntervalStyle" = "postgres", INTERVAL_STYLE, "How intervals are shown.";
    "lock_timeout" = "0", DURATION, "The longest wait for an advisory lock.";
    "role" = "none", Text, "The current role.";
    "search_path" = "\"$user\", public", Names, "The schemas in which names are looked up.";
    "session_replication_role" = "origin", REPLICATION_ROLE, "Foreign keys are always enforced.";
    "session_authorization" = "", Text, "The session's user.";
    "statement_timeout" = "0", DURATION, "Cancels a statement that runs for longer.";
    "TimeZone" = "UTC", Text, "The zone in which times are read and shown.";
    "transaction_deferrable" = "off", Bool, HINT;
    "transaction_isolation" = "read committed", ISOLATION, "Every level is serializable.";
    "transaction_read_only" = "off", Bool, "Whether this transaction refuses to write.";
    "transaction_timeout" = "0", DURATION, "Ends a session whose transaction lasts longer.";

    "array_nulls" = "on", Pinned, FACT;
    "default_with_oids" = "off", Pinned, FACT;
    "quote_all_identifiers" = "off", Pinned, FACT;
    "standard_conforming_strings" = "on", Pinned, FACT;
    "transform_null_equals" = "off", Pinned, FACT;
    "block_size" = "8192", Fixed, FACT;
    "fsync" = "on", Fixed, FACT;
    "in_hot_standby" = "off", Fixed, FACT;
    "integer_datetimes" = "on", Fixed, FACT;
    "is_superuser" = "on", Fixed, FACT;
    "lc_collate" = "C", Fixed, FACT;
    "lc_ctype" = "C.UTF-8", Fixed, FACT;
    "max_connections" = "", Fixed, FACT;
    "max_function_args" = "100", Fixed, FACT;
    "max_identifier_length" = "63", Fixed, FACT;
    "max_index_keys" = "32", Fixed, FACT;
    "max_prepared_transactions" = "0", Fixed, FACT;
    "server_encoding" = "UTF8", Fixed, FACT;
    "server_version" = "15.0", Fixed, FACT;
    "server_version_num" = "150000", Fixed, FACT;
    "ssl" = "off", Fixed, FACT;

    "backslash_quote" = "safe_encoding", Choice(&["safe_encoding", "on", "off"]), HINT;
    "check_function_bodies" = "on", Bool, HINT;
    "client_connection_check_interval" = "0", DURATION, HINT;
    "constraint_exclusion" = "partition", Choice(&["partition", "on", "off"]), HINT;
    "cpu_index_tuple_cost" = "0.005", Real, HINT;
    "cpu_operator_cost" = "0.0025", Real, HINT;
    "cpu_tuple_cost" = "0.01", Real, HINT;
    "cursor_tuple_fraction" = "0.1", Real, HINT;
    "deadlock_timeout" = "1s", DURATION, HINT;
    "default_statistics_target" = "100", integer(1, 10_000), HINT;
    "default_table_access_method" = "heap", Choice(&["heap"]), HINT;
    "default_tablespace" = "", Text, HINT;
    "default_text_search_config" = "pg_catalog.english", Text, HINT;
    "default_toast_compression" = "pglz", Choice(&["pglz", "lz4"]), HINT;
    "effective_cache_size" = "4GB", MEMORY, HINT;
    "effective_io_concurrency" = "16", integer(0, 1000), HINT;
    "enable_async_append" = "on", Bool, HINT;
    "enable_bitmapscan" = "on", Bool, HINT;
    "enable_gathermerge" = "on", Bool, HINT;
    "enable_hashagg" = "on", Bool, HINT;
    "enable_hashjoin" = "on", Bool, HINT;
    "enable_incremental_sort" = "on", Bool, HINT;
    "enable_indexonlyscan" = "on", Bool, HINT;
    "enable_indexscan" = "on", Bool, HINT;
    "enable_material" = "on", Bool, HINT;
    "enable_memoize" = "on", Bool, HINT;
    "enable_mergejoin" = "on", Bool, HINT;
    "enable_nestloop" = "on", Bool, HINT;
    "enable_parallel_append" = "on", Bool, HINT;
    "enable_parallel_hash" = "on", Bool, HINT;
    "enable_partition_pruning" = "on", Bool, HINT;
    "enable_partitionwise_aggregate" = "off", Bool, HINT;
    "enable_partitionwise_join" = "off", Bool, HINT;
    "enable_seqscan" = "on", Bool, HINT;
    "enable_sort" = "on", Bool, HINT;
    "enable_tidscan" = "on", Bool, HINT;
    "escape_string_warning" = "on", Bool, HINT;
    "from_collapse_limit" = "8", integer(1, MAX), HINT;
    "geqo" = "on", Bool, HINT;
    "hash_mem_multiplier" = "2", Real, HINT;
    "jit" = "off", Bool, HINT;
    "join_collapse_limit" = "8", integer(1, MAX), HINT;
    "lc_messages" = "C", Text, HINT;
    "lc_monetary" = "C", Text, HINT;
    "lc_numeric" = "C", Text, HINT;
    "lc_time" = "C", Text, HINT;
    "log_min_duration_statement" = "-1", Text, HINT;
    "log_min_error_statement" = "error", Text, HINT;
    "log_min_messages" = "warning", Text, HINT;
    "log_statement" = "none", Choice(&["none", "ddl", "mod", "all"]), HINT;
    "maintenance_work_mem" = "64MB", MEMORY, HINT;
    "max_parallel_maintenance_workers" = "2", integer(0, 1024), HINT;
    "max_parallel_workers" = "8", integer(0, 1024), HINT;
    "max_parallel_workers_per_gather" = "2", integer(0, 1024), HINT;
    "parallel_setup_cost" = "1000", Real, HINT;
    "parallel_tuple_cost" = "0.1", Real, HINT;
    "password_encryption" = "scram-sha-256", Choice(&["md5", "scram-sha-256"]), HINT;
    "plan_cache_mode" = "auto", PLAN_CACHE_MODE, HINT;
    "random_page_cost" = "4", Real, HINT;
    "restrict_nonsystem_relation_kind" = "", Text, HINT;
    "row_security" = "on", Bool, HINT;
    "seq_page_cost" = "1", Real, HINT;
    "synchronize_seqscans" = "on", Bool, HINT;
    "synchronous_commit" = "on", COMMIT_LEVEL, "Every commit is durable, whatever this says.";
    "tcp_keepalives_count" = "0", COUNT, HINT;
    "tcp_keepalives_idle" = "0", COUNT, HINT;
    "tcp_keepalives_interval" = "0", COUNT, HINT;
    "tcp_user_timeout" = "0", DURATION, HINT;
    "temp_buffers" = "8MB", MEMORY, HINT;
    "temp_tablespaces" = "", Names, HINT;
    "work_mem" = "4MB", MEMORY, HINT;
    "xmlbinary" = "base64", Choice(&["base64", "hex"]), HINT;
    "xmloption" = "content", Choice(&["content", "document"]), HINT;
};

pub(super) fn find(name: &str) -> Option<&'static Definition> {
    DEFINITIONS.iter().find(|definition| definition.name.eq_ignore_ascii_case(name))
}

//! The `lockstep` schema, through which operators watch and steer schema changes.
//!
//! These views show the cluster as it is now, not as of the transaction's snapshot. Those about
//! jobs, elements and locks keep to the current database.

use lockstep_catalog::{Catalog, Heading, Object, Oid, State, Stored, Table};
use lockstep_tables::{Control, Job, RowHandle};
use lockstep_values::datetime::Interval;
use lockstep_values::function::{self, Registry, columns};
use lockstep_values::{Call, Error, Result, Type, Value};

use super::functions::{context, record};
use super::objects::LOCKSTEP;
use super::pg_catalog::HIDDEN;
use super::rows::{Rows, set};
use super::table::Declaration;
use crate::bind::Names;
use crate::bind::error;
use crate::session::{Context, role_of};

pub(super) const TABLES: &[Declaration] = &[JOBS, ELEMENTS, LOCKS, LEASES, VERSIONS];

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    let breach =
        columns(&[("clause", Int4), ("table_name", Text), ("element", Text), ("detail", Text)]);
    r.set("verify", [], breach, verify).volatile().in_schema(LOCKSTEP.name);
    let controls: [(_, function::ScalarFn); 3] = [
        ("pause_job", |call| control(call, Control::Pause)),
        ("resume_job", |call| control(call, Control::Resume)),
        ("cancel_job", |call| control(call, Control::Cancel)),
    ];
    for (name, body) in controls {
        r.scalar(name, [Int8], Bool, body).volatile().in_schema(LOCKSTEP.name);
    }
    r.scalar("throttle_job", [Int8, Int8], Bool, throttle)
        .param_names(&["id", "rows_per_second"])
        .called_on_null()
        .volatile()
        .in_schema(LOCKSTEP.name);
    r.scalar("row_key", [Bytea], Bytea, row_key).in_schema(LOCKSTEP.name);
}

/// What `ctid` shows: the part of a scan's row handle that identifies the row.
fn row_key(call: &Call) -> Result<Value> {
    let handle = RowHandle::from_value(call.arg(0));
    Ok(handle.map_err(|error| Error::invalid_parameter(error.message()))?.key().into())
}

fn verify(call: &Call) -> Result<function::Rows> {
    let context = context(call)?;
    context.authority().require_superuser("run the verifier")?;
    let breaches = context.node().verify(Names::of(context).database, call.env)?;
    function::rows(breaches.into_iter().map(|it| {
        record([i64::from(it.clause).into(), it.table.into(), it.element.into(), it.detail.into()])
    }))
}

/// False if the job is past the point at which it could obey.
fn control(call: &Call, control: Control) -> Result<Value> {
    let Some(id) = call.arg(0).as_int() else { return Ok(Value::Null) };
    let id = u64::try_from(id).map_err(|_| Error::invalid_parameter("job ids are not negative"))?;
    let context = context(call)?;
    let authority = context.authority();
    let is_own = |job: &Job| job.id == id && authority.acts_for(role_of(job));
    let is_in_the_way = || {
        let owns = |id: &Oid| {
            context
                .schema()
                .get(*id)
                .is_some_and(|it| authority.owns(it) && !matches!(it, Object::Role(_)))
        };
        Ok::<_, Error>(
            control == Control::Cancel && context.node().objects_held_by(id)?.iter().any(owns),
        )
    };
    if !(authority.is_superuser() || context.node().jobs()?.iter().any(is_own) || is_in_the_way()?)
    {
        return Err(error!(INSUFFICIENT_PRIVILEGE, "must be the role that began job {id}"));
    }
    Ok(context.node().control_job(id, control)?.into())
}

/// Zero or NULL lifts the limit.
fn throttle(call: &Call) -> Result<Value> {
    let rate = u64::try_from(call.arg(1).as_int().unwrap_or(0))
        .map_err(|_| Error::invalid_parameter("rows_per_second must not be negative"))?;
    control(call, Control::Throttle(Some(rate).filter(|rate| *rate > 0)))
}

const JOBS: Declaration = Declaration::view(
    "jobs",
    "id int8, statement text, status text, phase text, rows_done int8, rows_total int8, node text,
     error text, rows_per_second int8",
)
.filled_by(|context, rows| {
    let database = Names::of(context).database;
    for job in context.node().jobs()?.iter().filter(|job| job.origin.database == database) {
        let is_shown = context.authority().acts_for(role_of(job));
        let shown = |text: String| if is_shown { text } else { HIDDEN.to_owned() };
        set!(rows.add(), id: job.id, statement: shown(job.origin.statement.clone()), status: job.status().name(),
            phase: job.phase.map(|phase| phase.name()), rows_done: job.rows_done,
            rows_total: job.rows_total, node: &job.node, error: job.error.as_ref().map(explain).map(shown),
            rows_per_second: job.throttle);
    }
    Ok(())
});

/// The detail is what names an offending row.
fn explain(error: &Error) -> String {
    match error.detail() {
        Some(detail) => format!("{error}: {detail}"),
        None => error.to_string(),
    }
}

const ELEMENTS: Declaration = Declaration::view(
    "elements",
    "schema_name name, table_name name, kind text, name name, state text, heading text, id oid",
)
.filled_by(elements);

fn elements(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let catalog = context.node().current_catalog()?;
    for (schema_name, Stored { object, state, .. }) in stored_objects(context, &catalog) {
        let table = object.as_table();
        let whole = (object.kind_name(), object.name(), *state, object.id());
        for (kind, name, own, id) in
            std::iter::once(whole).chain(table.into_iter().flat_map(|it| parts(it)))
        {
            // A part is no more public than its table.
            let state = if own.is_public() { *state } else { own };
            let heading = state.heading().map(|heading| match heading {
                Heading::Adding => "adding",
                Heading::Dropping => "dropping",
            });
            set!(rows.add(), schema_name: schema_name, table_name: table.map(|table| &table.name),
                kind: kind, name: name, state: state.name(), heading: heading, id: id);
        }
    }
    Ok(())
}

/// The kind, name, state and id of each element of a table.
fn parts(table: &Table) -> impl Iterator<Item = (&'static str, &str, State, Oid)> {
    let columns = table.columns.iter().map(|it| ("column", &*it.name, it.state, it.id));
    columns
        .chain(table.named_indexes().map(|it| ("index", &*it.name, it.state, it.id)))
        .chain(table.constraints.iter().map(|it| ("constraint", &*it.name, it.state, it.id)))
        .chain(table.locks.iter().map(|it| ("lock", &*it.name, it.state, it.id)))
}

/// What the current database's schemas hold, in any state, each with its schema's name.
fn stored_objects<'a>(
    context: &Context,
    catalog: &'a Catalog,
) -> impl Iterator<Item = (&'a str, &'a Stored)> + use<'a> {
    let namespaces = catalog.all().dependents(Names::of(context).database);
    namespaces.flat_map(|namespace: &Object| {
        let objects = catalog.all().dependents(namespace.id());
        objects.filter_map(|object| Some((namespace.name(), catalog.stored(object.id())?)))
    })
}

/// During dual coverage a column is listed under both its locks.
const LOCKS: Declaration = Declaration::view(
    "locks",
    "schema_name name, table_name name, name name, columns text[], state text",
)
.filled_by(|context, rows| {
    let catalog = context.node().current_catalog()?;
    for (schema_name, stored) in stored_objects(context, &catalog) {
        let Some(table) = stored.object.as_table().filter(|_| stored.state.is_public()) else {
            continue;
        };
        for lock in &table.locks {
            let covered = table.columns.iter().filter(|column| {
                column.state.is_public() && column.covering_locks().any(|id| id == lock.id)
            });
            set!(rows.add(), schema_name: schema_name, table_name: &table.name, name: &lock.name,
                columns: Vec::from_iter(covered.map(|column| &column.name)),
                state: lock.state.name());
        }
    }
    Ok(())
});

const LEASES: Declaration = Declaration::view(
    "leases",
    "node text, node_id int8, version int8, period interval, renewed_at timestamptz",
)
.filled_by(|context, rows| {
    for lease in context.node().leases()? {
        let period = Interval::from_micros(lease.period.as_micros() as i64);
        set!(rows.add(), node: lease.name, node_id: lease.node, version: lease.version,
            period: Value::from(period), renewed_at: lease.renewed_at);
    }
    Ok(())
});

const VERSIONS: Declaration = Declaration::view(
    "versions",
    "version int8, job int8, phase text, visible bool, may_commit bool, published_at timestamptz",
)
.filled_by(|context, rows| {
    let (versions, history) = context.node().versions()?;
    for it in history {
        set!(rows.add(), version: it.version, job: it.job, phase: it.phase.name(),
            visible: it.visible, may_commit: it.version >= versions.floor,
            published_at: it.published_at);
    }
    Ok(())
});

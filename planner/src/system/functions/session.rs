//! The session's identity and settings, other sessions, and sleeping.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use lockstep_values::array::Array;
use lockstep_values::datetime;
use lockstep_values::function::Registry;
use lockstep_values::{BareEnv, Call, Env, Error, Result, SqlState, Type, Value, text};

use super::{context, names, oid};
use crate::session::Context;
use crate::system::objects::PG_CATALOG;

/// How soon a sleeping statement notices that it was cancelled.
const SLEEP_SLICE: Duration = Duration::from_millis(10);

/// PostgreSQL's number for UTF-8, the encoding of every database.
const UTF8: i64 = 6;

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    for name in ["current_user", "current_role", "user", "getpgusername"] {
        r.scalar(name, [], Name, |call| Ok(context(call)?.current_user().into())).stable();
    }
    r.scalar("session_user", [], Name, |call| Ok(context(call)?.session_user().into())).stable();
    for name in ["current_database", "current_catalog"] {
        r.scalar(name, [], Name, |call| Ok(context(call)?.database().into())).stable();
    }
    r.scalar("current_schema", [], Name, |call| Ok(path(call, false)?.first().copied().into()))
        .stable();
    r.scalar("current_schemas", [Bool], Name.array(), schemas).stable();
    r.scalar("pg_my_temp_schema", [], Oid, temp_schema).stable();
    r.scalar("pg_is_other_temp_schema", [Oid], Bool, |call| {
        Ok(names(call)?.is_foreign_temporary(oid(call, 0)?).into())
    })
    .stable();
    r.scalar("current_query", [], Text, |call| Ok(context(call)?.sql().into())).volatile();
    r.scalar("version", [], Text, version).stable();
    r.scalar("pg_trigger_depth", [], Int4, |_| Ok(0.into())).stable();
    r.scalar("pg_is_in_recovery", [], Bool, |_| Ok(false.into())).stable();

    r.scalar("current_setting", [Text], Text, setting).stable();
    r.scalar("current_setting", [Text, Bool], Text, setting).stable();
    r.scalar("set_config", [Text, Text, Bool], Text, set_config).volatile().called_on_null();
    r.scalar("setseed", [Float8], Void, set_seed).volatile();
    r.scalar("pg_client_encoding", [], Name, |call| known_setting(call, "client_encoding"))
        .stable();
    r.scalar("getdatabaseencoding", [], Name, |call| known_setting(call, "server_encoding"))
        .stable();
    r.scalar("pg_encoding_to_char", [Int4], Name, |call| {
        Ok(if call.int(0)? == UTF8 { "UTF8" } else { "" }.into())
    });
    r.scalar("pg_char_to_encoding", [Name], Int4, |call| {
        let name = call.str(0)?.replace(['-', '_'], "");
        Ok(if name.eq_ignore_ascii_case("UTF8") { UTF8 } else { -1 }.into())
    });

    r.scalar("pg_backend_pid", [], Int4, |call| Ok(context(call)?.pid().into())).stable();
    r.scalar("inet_client_addr", [], Inet, |call| host(context(call)?.address())).stable();
    r.scalar("inet_client_port", [], Int4, |call| {
        Ok(context(call)?.address().map(|address| i32::from(address.port())).into())
    })
    .stable();
    r.scalar("pg_cancel_backend", [Int4], Bool, |call| {
        signal(call, |it, pid| it.sessions().cancel(pid))
    })
    .volatile();
    r.scalar("pg_terminate_backend", [Int4], Bool, |call| {
        signal(call, |it, pid| it.sessions().terminate(pid))
    })
    .volatile();

    r.scalar("pg_sleep", [Float8], Void, |call| sleep(call, call.float(0)?)).volatile();
    r.scalar("pg_sleep_for", [Interval], Void, |call| {
        sleep(call, call.interval(0)?.span() as f64 / 1e6)
    })
    .volatile();
    r.scalar("pg_sleep_until", [TimestampTz], Void, |call| {
        let now = datetime::from_unix(call.env.clock_time());
        sleep(call, call.timestamp(0)?.saturating_sub(now) as f64 / 1e6)
    })
    .volatile();
}

pub(super) fn void() -> Result<Value> {
    Ok(Value::text(""))
}

pub(in crate::system) fn host(address: Option<SocketAddr>) -> Result<Value> {
    let parse = |address: SocketAddr| text::parse(&Type::Inet, &address.ip().to_string(), &BareEnv);
    address.map_or(Ok(Value::Null), parse)
}

/// The schemas of the search path that exist.
fn path<'a>(call: &Call<'a>, with_implicit: bool) -> Result<Vec<&'a str>> {
    let names = names(call)?;
    let is_listed = |name: &str| names.search_path.iter().any(|listed| listed == name);
    let mut path = Vec::new();
    for name in names.path() {
        let is_implicit = match name {
            _ if name == names.temp_schema => !is_listed("pg_temp"),
            _ => name == PG_CATALOG.name && !is_listed(name),
        };
        if (with_implicit || !is_implicit) && !path.contains(&name) {
            path.push(name);
        }
    }
    Ok(path)
}

fn schemas(call: &Call) -> Result<Value> {
    Ok(Array::from(Vec::from_iter(path(call, call.bool(0)?)?.into_iter().map(Value::from))).into())
}

fn temp_schema(call: &Call) -> Result<Value> {
    let names = names(call)?;
    Ok(names.namespace_oid(names.temp_schema).unwrap_or(0).into())
}

/// Clients read the version from the words that PostgreSQL's own text begins with.
fn version(call: &Call) -> Result<Value> {
    let reported = context(call)?.setting("server_version").unwrap_or_default();
    let (ours, machine) = (env!("CARGO_PKG_VERSION"), std::env::consts::ARCH);
    Ok(format!("PostgreSQL {reported} (Lockstep {ours}) on {machine}, {}-bit", usize::BITS).into())
}

fn known_setting(call: &Call, name: &str) -> Result<Value> {
    Ok(context(call)?.setting(name).into())
}

fn setting(call: &Call) -> Result<Value> {
    let (name, may_be_missing) = (call.str(0)?, call.arg(1).is_true());
    match known_setting(call, name)? {
        Value::Null if !may_be_missing => Err(Error::new(
            SqlState::UNDEFINED_OBJECT,
            format!("unrecognized configuration parameter \"{name}\""),
        )),
        value => Ok(value),
    }
}

fn set_config(call: &Call) -> Result<Value> {
    let name = call.arg(0).as_str().ok_or_else(|| {
        Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "SET requires parameter name")
    })?;
    Ok(context(call)?.set_config(name, call.arg(1).as_str(), call.arg(2).is_true())?.into())
}

fn set_seed(call: &Call) -> Result<Value> {
    let seed = call.float(0)?;
    if !(-1.0..=1.0).contains(&seed) {
        let message = format!("setseed parameter {seed} is out of allowed range [-1,1]");
        return Err(Error::invalid_parameter(message));
    }
    context(call)?.set_seed(seed);
    void()
}

fn signal(call: &Call, send: fn(&Context, i32) -> bool) -> Result<Value> {
    let (context, pid) = (context(call)?, call.int(0)? as i32);
    let role = context.sessions().role_of(pid);
    role.map_or(Ok(()), |role| context.authority().require_signal(role))?;
    let was_found = role.is_some() && send(context, pid);
    if !was_found {
        let message = format!("PID {pid} is not a session on this node");
        context.warning(Error::new(SqlState::WARNING, message));
    }
    // The session may have signalled itself.
    context.check_interrupt()?;
    Ok(was_found.into())
}

fn sleep(call: &Call, seconds: f64) -> Result<Value> {
    let length = Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX);
    let start = Instant::now();
    while let Some(left) = length.checked_sub(start.elapsed()) {
        call.env.check_interrupt()?;
        std::thread::sleep(left.min(SLEEP_SLICE));
    }
    void()
}

//! Advisory lock functions (manual §9.28.10). The session keeps the locks.

use lockstep_values::function::{Registry, ScalarFn};
use lockstep_values::{Call, Result, Type, Value};

use super::context;
use super::session::void;
use crate::session::AdvisoryKey;
use crate::session::AdvisoryMode::{self, Exclusive, Shared};
use crate::session::AdvisoryScope::{self, Session, Transaction};

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, Int4, Int8, Void};
    let functions: [(_, _, ScalarFn); 10] = [
        ("pg_advisory_lock", Void, |c| lock(c, Exclusive, Session)),
        ("pg_advisory_lock_shared", Void, |c| lock(c, Shared, Session)),
        ("pg_advisory_xact_lock", Void, |c| lock(c, Exclusive, Transaction)),
        ("pg_advisory_xact_lock_shared", Void, |c| lock(c, Shared, Transaction)),
        ("pg_try_advisory_lock", Bool, |c| try_lock(c, Exclusive, Session)),
        ("pg_try_advisory_lock_shared", Bool, |c| try_lock(c, Shared, Session)),
        ("pg_try_advisory_xact_lock", Bool, |c| try_lock(c, Exclusive, Transaction)),
        ("pg_try_advisory_xact_lock_shared", Bool, |c| try_lock(c, Shared, Transaction)),
        ("pg_advisory_unlock", Bool, |c| unlock(c, Exclusive)),
        ("pg_advisory_unlock_shared", Bool, |c| unlock(c, Shared)),
    ];
    for (name, returns, body) in functions {
        r.scalar(name, [Int8], returns.clone(), body).volatile();
        r.scalar(name, [Int4, Int4], returns, body).volatile();
    }
    r.scalar("pg_advisory_unlock_all", [], Void, unlock_all).volatile();
}

fn key(call: &Call) -> Result<AdvisoryKey> {
    Ok(match call.arg(1).as_int() {
        Some(second) => AdvisoryKey::Pair(call.int(0)? as i32, second as i32),
        None => AdvisoryKey::Single(call.int(0)?),
    })
}

fn lock(call: &Call, mode: AdvisoryMode, scope: AdvisoryScope) -> Result<Value> {
    context(call)?.advisory_lock(key(call)?, mode, scope, true)?;
    void()
}

fn try_lock(call: &Call, mode: AdvisoryMode, scope: AdvisoryScope) -> Result<Value> {
    Ok(context(call)?.advisory_lock(key(call)?, mode, scope, false)?.into())
}

fn unlock(call: &Call, mode: AdvisoryMode) -> Result<Value> {
    Ok(context(call)?.advisory_unlock(key(call)?, mode)?.into())
}

fn unlock_all(call: &Call) -> Result<Value> {
    context(call)?.advisory_unlock_all()?;
    void()
}

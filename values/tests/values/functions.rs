//! Properties of every entry in the registry.

use std::collections::HashSet;

use lockstep_values::cast::Cast;
use lockstep_values::function::{self, Body};
use lockstep_values::{BareEnv, Callee, Coercion, Result, SqlState, Type, Value, stored};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::samples;

/// An outcome is an error for the client, or a value of the declared type.
fn check(outcome: Result<Value>, ty: &Type, context: &dyn std::fmt::Debug) {
    match outcome {
        Err(error) => assert_ne!(error.state(), SqlState::INTERNAL_ERROR, "{context:?}: {error}"),
        Ok(Value::Null) => {}
        Ok(value) => {
            let mut bytes = Vec::new();
            stored::encode(&value, &mut bytes);
            assert_eq!(stored::decode(ty, &bytes), Ok(value), "{context:?}");
        }
    }
}

#[test]
fn no_signature_is_declared_twice() {
    let mut seen = HashSet::new();
    for function in function::all() {
        assert!(seen.insert((function.name, &function.params)), "{function:?}");
    }
}

#[test]
fn a_stored_call_finds_its_function_again() {
    for callee in samples::callees() {
        let bytes = postcard::to_stdvec(&callee).unwrap();
        assert_eq!(postcard::from_bytes::<Callee>(&bytes).unwrap(), callee);
    }
}

#[test]
fn functions_give_their_declared_type_or_an_error() {
    let mut rng = StdRng::seed_from_u64(3);
    for callee in samples::callees() {
        for args in samples::arguments(callee.arg_types(), 40, &mut rng) {
            let args: Vec<&Value> = args.iter().collect();
            let outcomes = match callee.function().body {
                Body::Scalar(_) | Body::Comparison(_) => vec![callee.call(&args, &BareEnv)],
                Body::Set(_) => match callee.rows(&args, &BareEnv) {
                    Ok(rows) => rows.take(5).collect(),
                    Err(error) => vec![Err(error)],
                },
                Body::Aggregate(_) | Body::Window(_) => break,
            };
            for outcome in outcomes {
                check(outcome, callee.returns(), &(&callee, &args));
            }
        }
    }
}

#[test]
fn casts_give_their_target_type_or_an_error() {
    let types = samples::types();
    for from in &types {
        for cast in types.iter().filter_map(|to| Cast::find(from, to, -1, Coercion::Explicit)) {
            for value in samples::values(from) {
                check(cast.apply(&value, &BareEnv), cast.to(), &(&cast, &value));
            }
        }
    }
}

fn aggregate(callee: &Callee, parts: &[&[Vec<Value>]]) -> Result<Value> {
    let mut whole = callee.accumulator()?;
    for rows in parts {
        let mut part = callee.accumulator()?;
        rows.iter().try_for_each(|row| part.update(row, &BareEnv))?;
        whole.merge(&part.state())?;
    }
    whole.finish(&BareEnv)
}

#[test]
fn an_aggregate_is_the_same_however_its_rows_are_split() {
    let mut rng = StdRng::seed_from_u64(4);
    let is_moderate = |value: &Value| value.as_float().is_none_or(|float| float.abs() < 1e3);
    for callee in samples::callees().filter(|callee| callee.accumulator().is_ok()) {
        for _ in 0..10 {
            let mut rows = samples::arguments(callee.arg_types(), 6, &mut rng);
            rows.retain(|row| row.iter().all(is_moderate));
            let (first, second) = rows.split_at(rows.len() / 2);
            match (aggregate(&callee, &[&rows]), aggregate(&callee, &[first, &[], second])) {
                (Ok(Value::Float(whole)), Ok(Value::Float(split))) => {
                    let tolerance = 1e-4 * whole.abs().max(1.0);
                    assert!((whole - split).abs() <= tolerance, "{callee:?} {rows:?}");
                }
                (Ok(whole), Ok(split)) => assert_eq!(whole, split, "{callee:?} {rows:?}"),
                (whole, split) => check(whole.and(split), callee.returns(), &(&callee, &rows)),
            }
        }
    }
}

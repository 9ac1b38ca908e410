//! Evaluating, folding and storing expressions.

use lockstep_values::{BareEnv, Coercion, Comparison, Expr, Type, Value};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

fn add(left: Expr, right: Expr) -> Expr {
    Expr::operator("+", vec![left, right], &BareEnv).unwrap()
}

fn random_integer(rng: &mut StdRng, depth: u32) -> Expr {
    let below = depth.saturating_sub(1);
    let mut part = || random_integer(rng, below);
    if depth == 0 {
        return match rng.random_range(0..6) {
            0 => Expr::null(Type::Int4),
            column @ (1 | 2) => Expr::column(column - 1, Type::Int4),
            int => Expr::constant(int as i64 - 3, Type::Int4),
        };
    }
    let (a, b, c) = (part(), part(), Box::new(part()));
    match rng.random_range(0..7) {
        0 => add(a, b),
        1 => Expr::Coalesce(vec![a, b, *c]),
        2 => Expr::Greatest(vec![a, b]),
        3 => Expr::NullIf { left: Box::new(a), right: c },
        4 => Expr::Case { operand: Some(c.clone()), branches: vec![(a, b)], otherwise: c },
        5 => {
            Expr::Case { operand: None, branches: vec![(random_test(rng, below), a)], otherwise: c }
        }
        _ => random_test(rng, below).cast(&Type::Int4, -1, Coercion::Explicit, &BareEnv).unwrap(),
    }
}

fn random_test(rng: &mut StdRng, depth: u32) -> Expr {
    let below = depth.saturating_sub(1);
    let (a, b) = (random_integer(rng, below), random_integer(rng, below));
    match rng.random_range(0..if depth == 0 { 4 } else { 7 }) {
        0 => Expr::compare(Comparison::ALL[rng.random_range(0..6)], a, b),
        1 => Expr::IsNull { arg: Box::new(a), negated: rng.random() },
        2 => Expr::InList { arg: Box::new(a), list: vec![b; rng.random_range(1..12)] },
        3 => {
            let array = Expr::Array { elements: vec![b], ty: Type::Int4.array() };
            Expr::quantified("=", rng.random(), a, array, &BareEnv).unwrap()
        }
        4 => Expr::Not(Box::new(random_test(rng, below))),
        5 => Expr::and([random_test(rng, below), random_test(rng, below)]),
        _ => Expr::or([random_test(rng, below), random_test(rng, below)]),
    }
}

#[test]
fn folding_and_storing_keep_an_expressions_meaning() {
    let mut rng = StdRng::seed_from_u64(5);
    let values = [Value::Null, Value::Int(0), Value::Int(1)];
    for _ in 0..500 {
        let expr = random_test(&mut rng, 3);
        let folded = expr.clone().fold(&BareEnv).unwrap();
        let stored: Expr = postcard::from_bytes(&postcard::to_stdvec(&folded).unwrap()).unwrap();
        assert_eq!(stored, folded);
        for row in values.iter().flat_map(|a| values.iter().map(|b| vec![a.clone(), b.clone()])) {
            assert_eq!(stored.eval(&row, &BareEnv), expr.eval(&row, &BareEnv), "{expr:?} {row:?}");
        }
    }
}

#[test]
fn equal_numbers_of_different_scale_are_different_constants() {
    assert_ne!(Expr::number("1.0").unwrap(), Expr::number("1.00").unwrap());
}

#[test]
fn a_written_cast_equals_an_implied_one_unless_it_cuts() {
    let cast = |typmod, coercion| {
        Expr::column(0, Type::Text).cast(&Type::Varchar, typmod, coercion, &BareEnv).unwrap()
    };
    assert_eq!(cast(-1, Coercion::Explicit), cast(-1, Coercion::Implicit));
    assert_ne!(cast(7, Coercion::Explicit), cast(7, Coercion::Assignment));
}

#[test]
fn a_deep_expression_runs_on_a_small_stack() {
    const DEPTH: i64 = 2000;
    let one = || Expr::constant(1, Type::Int4);
    let sum = (0..DEPTH).fold(one(), |sum, _| add(sum, one()));
    let run = || (sum.eval_constant(&BareEnv), sum.columns().len());
    let outcome = std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(64 << 10).spawn_scoped(scope, run).unwrap().join()
    });
    assert_eq!(outcome.unwrap(), (Ok(Value::Int(DEPTH + 1)), 0));
}

//! Bounds that a filter puts on integers, dates and timestamps. A cursor tests them on a row's
//! stored bytes, and so need not decode most of the rows that the filter would refuse.

use std::ops::RangeInclusive;

use lockstep_tables::Cursor;
use lockstep_values::{Comparison, Expr, Type, Value, datetime};

use super::Frame;
use crate::optimize::Scan;

/// A shorter scan would not repay looking for bounds.
const MIN_ROWS: f64 = 100.0;

pub(super) fn apply(scan: &Scan, cursor: &mut Cursor, frame: &Frame<'_>) {
    let terms = match scan.filter.as_ref().filter(|_| scan.examined >= MIN_ROWS) {
        Some(Expr::And(terms)) => terms.as_slice(),
        Some(term) => std::slice::from_ref(term),
        None => return,
    };
    for term in terms {
        let Expr::Compare { op, left, right } = term else { continue };
        let found =
            bounds(left, *op, right, frame).or_else(|| bounds(right, op.flipped(), left, frame));
        let Some((id, bounds)) = found else { continue };
        if let Some((position, _)) = scan.columns.iter().find(|(_, column)| column.id == id) {
            cursor.screen(*position, bounds);
        }
    }
}

/// A column, and bounds that hold every stored number of it for which the comparison is true.
fn bounds(
    column: &Expr,
    op: Comparison,
    operand: &Expr,
    frame: &Frame<'_>,
) -> Option<(usize, RangeInclusive<i64>)> {
    let operand = Some(operand.without_relabel())
        .filter(|it| matches!(it, Expr::Const { .. } | Expr::Param { .. }))?;
    let (id, limit) = match (column.without_relabel(), frame.eval(operand).ok()?) {
        (Expr::Column { index, ty }, Value::Int(limit)) if ty.is_integer() => (index, limit),
        (Expr::Column { index, ty: Type::Date }, Value::Date(days)) => (index, days.into()),
        (Expr::Column { index, ty: Type::Timestamp }, Value::Timestamp(limit))
        | (Expr::Column { index, ty: Type::TimestampTz }, Value::TimestampTz(limit)) => {
            (index, limit)
        }
        (Expr::Cast { arg, .. }, Value::Timestamp(micros))
            if let Expr::Column { index, ty: Type::Date } = &**arg
                && ![i64::MIN, i64::MAX].contains(&micros) =>
        {
            (index, micros.div_euclid(datetime::DAY))
        }
        _ => return None,
    };
    let bounds = match op {
        Comparison::Eq => limit..=limit,
        Comparison::Lt | Comparison::Le => i64::MIN..=limit,
        Comparison::Gt | Comparison::Ge => limit..=i64::MAX,
        Comparison::Ne => return None,
    };
    Some((*id, bounds))
}

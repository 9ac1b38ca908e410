//! Which parts of an index can hold the rows that pass some conditions.

use lockstep_catalog::Oid;
use lockstep_values::cast::Cast;
use lockstep_values::function::Body;
use lockstep_values::{Coercion, Comparison, Expr, Type};

use super::estimate::UNKNOWN_ELEMENTS;
use super::predicate::is_record;

/// Ranges of one index. Their ends are computed each time the scan starts.
#[derive(Debug, Clone)]
pub(crate) struct Path {
    pub index: Oid,
    pub backward: bool,
    /// The values of the index's first keys.
    pub prefix: Vec<Restriction<Point>>,
    /// What must hold of the key after those.
    pub spans: Vec<Restriction<Span>>,
    /// The conditions that all this came from, for `EXPLAIN`.
    pub conditions: Vec<Expr>,
}

/// What a condition says of one key of an index.
#[derive(Debug, Clone)]
pub(crate) struct Restriction<T> {
    pub test: T,
    /// If the operands are of a wider type than the key, the cast that gives a value of the key's
    /// type next to theirs. The range then includes that value, and the condition is tested again.
    pub narrow: Option<Cast>,
}

#[derive(Debug, Clone)]
pub(crate) enum Point {
    Null,
    /// Equal to one of these.
    OneOf(Vec<Expr>),
    /// Equal to an element of this array.
    ElementOf(Expr),
}

#[derive(Debug, Clone)]
pub(crate) enum Span {
    NotNull,
    /// An inequality. With several operands it compares that many keys, as a row.
    Compare(Comparison, Vec<Expr>),
    /// Starts with what this `LIKE` pattern starts with.
    Like(Expr),
    StartsWith(Expr),
}

impl Path {
    /// The whole of an index.
    pub(super) fn whole(index: Oid) -> Path {
        let (prefix, spans, conditions) = (Vec::new(), Vec::new(), Vec::new());
        Path { index, backward: false, prefix, spans, conditions }
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.prefix.is_empty() && self.spans.is_empty()
    }

    pub(super) fn operands_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let points = self.prefix.iter_mut().flat_map(|point| match &mut point.test {
            Point::Null => &mut [],
            Point::OneOf(operands) => operands.as_mut_slice(),
            Point::ElementOf(array) => std::slice::from_mut(array),
        });
        points.chain(self.spans.iter_mut().flat_map(|span| match &mut span.test {
            Span::NotNull => &mut [],
            Span::Compare(_, operands) => operands.as_mut_slice(),
            Span::Like(text) | Span::StartsWith(text) => std::slice::from_mut(text),
        }))
    }
}

impl Point {
    /// How many values it is expected to stand for.
    pub(super) fn count(&self) -> f64 {
        match self {
            Point::Null => 1.0,
            Point::OneOf(operands) => operands.len() as f64,
            Point::ElementOf(_) => UNKNOWN_ELEMENTS,
        }
    }

    pub(crate) fn is_single(&self) -> bool {
        matches!(self, Point::Null) || matches!(self, Point::OneOf(one) if one.len() == 1)
    }
}

/// A condition in the form that an index on its subject could serve.
pub(super) struct Candidate<'e> {
    pub subject: &'e Expr,
    /// In a comparison of rows, the subjects after the first.
    pub further: Vec<&'e Expr>,
    pub test: Test,
    pub narrow: Option<Cast>,
}

pub(super) enum Test {
    Point(Point),
    Span(Span),
}

impl<'e> Candidate<'e> {
    /// `is_operand` says whether an expression can be computed before the scan starts.
    pub(super) fn of(
        condition: &'e Expr,
        is_operand: &mut dyn FnMut(&Expr) -> bool,
    ) -> Option<Candidate<'e>> {
        let mut further = Vec::new();
        let (subject, test) = match condition {
            Expr::Compare { op, left, right } if is_operand(right) => (&**left, test(*op, right)?),
            Expr::Compare { op, left, right } if is_operand(left) => {
                (&**right, test(op.flipped(), left)?)
            }
            Expr::CompareRows { op, pairs }
                if !matches!(op, Comparison::Eq | Comparison::Ne)
                    && pairs.iter().all(|(_, operand)| is_operand(operand)) =>
            {
                further.extend(pairs.iter().skip(1).map(|(subject, _)| subject.without_relabel()));
                let operands = pairs.iter().map(|(_, operand)| operand.clone()).collect();
                (&pairs.first()?.0, Test::Span(Span::Compare(*op, operands)))
            }
            Expr::IsNull { arg, negated } if !is_record(arg) => (
                &**arg,
                if *negated { Test::Span(Span::NotNull) } else { Test::Point(Point::Null) },
            ),
            Expr::Call { callee, args } => match (callee.name(), args.as_slice()) {
                (_, [text, _]) if *text.ty() == Type::Bpchar || !text.ty().is_string() => {
                    return None;
                }
                ("~~", [text, pattern]) if is_operand(pattern) => {
                    (text, Test::Span(Span::Like(pattern.clone())))
                }
                ("starts_with" | "^@", [text, start]) if is_operand(start) => {
                    (text, Test::Span(Span::StartsWith(start.clone())))
                }
                _ => return None,
            },
            _ => {
                let (subject, point) = membership(condition, is_operand)?;
                (subject, Test::Point(point))
            }
        };
        let (subject, narrow) = unwiden(subject.without_relabel());
        Some(Candidate { subject, further, test, narrow })
    }

    /// Whether the rows within its range are exactly those that pass the condition.
    pub(super) fn is_exact(&self) -> bool {
        self.narrow.is_none()
            && self.further.is_empty()
            && !matches!(self.test, Test::Span(Span::Like(_) | Span::StartsWith(_)))
    }
}

fn test(op: Comparison, operand: &Expr) -> Option<Test> {
    match op {
        Comparison::Ne => None,
        Comparison::Eq => Some(Test::Point(Point::OneOf(vec![operand.clone()]))),
        _ => Some(Test::Span(Span::Compare(op, vec![operand.clone()]))),
    }
}

/// A condition that its subject is one of several values.
fn membership<'e>(
    condition: &'e Expr,
    is_operand: &mut dyn FnMut(&Expr) -> bool,
) -> Option<(&'e Expr, Point)> {
    match condition {
        Expr::Column { .. } => Some((condition, Point::OneOf(vec![Expr::boolean(true)]))),
        Expr::Not(arg) => Some((arg, Point::OneOf(vec![Expr::boolean(false)]))),
        Expr::InList { arg, list } if list.iter().all(&mut *is_operand) => {
            Some((arg, Point::OneOf(list.clone())))
        }
        Expr::InSet { arg, set } => {
            let constant = |value| Expr::constant(Clone::clone(value), arg.ty().clone());
            Some((arg, Point::OneOf(set.values().iter().map(constant).collect())))
        }
        Expr::Quantified { op, all: false, arg, array }
            if matches!(op.function().body, Body::Comparison(Comparison::Eq))
                && is_operand(array) =>
        {
            Some((arg, Point::ElementOf((**array).clone())))
        }
        Expr::Or(branches) => {
            let (mut subject, mut operands) = (None, Vec::new());
            for branch in branches {
                let Expr::Compare { op: Comparison::Eq, left, right } = branch else { return None };
                if *subject.get_or_insert(left) != left || !is_operand(right) {
                    return None;
                }
                operands.push((**right).clone());
            }
            Some((subject?, Point::OneOf(operands)))
        }
        _ => None,
    }
}

/// Looks through a cast that keeps the order and loses nothing, and gives the cast back.
fn unwiden(subject: &Expr) -> (&Expr, Option<Cast>) {
    use Type::{Date, Float8, Int2, Int4, Int8, Numeric, Timestamp};
    if let Expr::Cast { arg, cast } = subject
        && cast.typmod() < 0
        && let (Int2 | Int4 | Int8, Numeric) | (Int2 | Int4, Float8) | (Date, Timestamp) =
            (cast.from(), cast.to())
        && let Some(back) = Cast::find(cast.to(), cast.from(), -1, Coercion::Explicit)
    {
        return (arg.without_relabel(), Some(back));
    }
    (subject, None)
}

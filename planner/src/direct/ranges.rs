//! Computes the ranges of an index that a path stands for, given the values of its operands.

use std::ops::Bound;

use lockstep_catalog::Index;
use lockstep_tables::IndexRange;
use lockstep_values::cast::Cast;
use lockstep_values::{Comparison, Result, Value};

use super::Frame;
use crate::optimize::{Path, Point, Restriction, Span};

/// One end of a range, over one key or several.
#[derive(Clone, Copy)]
struct Edge<'v> {
    values: &'v [Value],
    inclusive: bool,
}

/// The ranges of `path`, in the order in which to read them.
pub(super) fn of_path(path: &Path, index: &Index, frame: &Frame<'_>) -> Result<Vec<IndexRange>> {
    if path.is_whole() {
        return Ok(vec![IndexRange::all(index)]);
    }
    let mut prefixes = vec![Vec::new()];
    for point in &path.prefix {
        let values = point_values(point, frame)?;
        let extended = |prefix: &Vec<Value>, value| [prefix, std::slice::from_ref(value)].concat();
        prefixes = prefixes.iter().flat_map(|p| values.iter().map(|v| extended(p, v))).collect();
    }
    let mut limits = Vec::new();
    for span in &path.spans {
        add_limits(span, frame, &mut limits)?;
    }
    if limits.iter().any(|(_, values)| values[0].is_null()) {
        return Ok(Vec::new());
    }
    let (lower, upper) = tightest(&limits);
    let mut ranges = Vec::new();
    for mut prefix in prefixes {
        if limits.is_empty() && !path.spans.is_empty() {
            ranges.push(IndexRange::not_null(index, &prefix));
        } else {
            add_ranges(index, &mut prefix, lower, upper, &mut ranges);
        }
    }
    ranges.sort();
    if path.backward {
        ranges.reverse();
    }
    Ok(ranges)
}

/// The distinct values that a key may have.
fn point_values(point: &Restriction<Point>, frame: &Frame<'_>) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    match &point.test {
        Point::Null => return Ok(vec![Value::Null]),
        Point::OneOf(operands) => frame.eval_into(operands, &mut values)?,
        Point::ElementOf(array) => {
            if let Some(array) = frame.eval(array)?.as_array() {
                values.extend_from_slice(array.elements());
            }
        }
    }
    if let Some(cast) = &point.narrow {
        values = values.iter().filter_map(|value| narrowed(cast, value, frame)).collect();
    }
    values.retain(|value| !value.is_null());
    values.sort_unstable();
    values.dedup();
    Ok(values)
}

/// `None` if the key's type has no value anywhere near.
fn narrowed(cast: &Cast, value: &Value, frame: &Frame<'_>) -> Option<Value> {
    cast.apply(value, frame.execution).ok()
}

fn add_limits(
    span: &Restriction<Span>,
    frame: &Frame<'_>,
    limits: &mut Vec<(Comparison, Vec<Value>)>,
) -> Result<()> {
    let start = match &span.test {
        Span::NotNull => return Ok(()),
        Span::Compare(op, operands) => {
            let mut values = Vec::new();
            frame.eval_into(operands, &mut values)?;
            let inclusive = if is_lower(*op) { Comparison::Ge } else { Comparison::Le };
            limits.extend(match &span.narrow {
                Some(cast) => narrowed(cast, &values[0], frame).map(|near| (inclusive, vec![near])),
                None => Some((*op, values)),
            });
            return Ok(());
        }
        Span::Like(pattern) => frame.eval(pattern)?.as_str().map(literal_start),
        Span::StartsWith(start) => frame.eval(start)?.as_str().map(str::to_owned),
    };
    let end = start.as_deref().and_then(after_all_starting_with);
    limits.push((Comparison::Ge, vec![start.into()]));
    limits.extend(end.map(|end| (Comparison::Lt, vec![end.into()])));
    Ok(())
}

/// What every string that matches a `LIKE` pattern starts with.
fn literal_start(pattern: &str) -> String {
    let (mut start, mut characters) = (String::new(), pattern.chars());
    while let Some(character) = characters.next() {
        match character {
            '%' | '_' => break,
            '\\' => start.extend(characters.next()),
            _ => start.push(character),
        }
    }
    start
}

/// The first string after all those that start with `start`, if there is one.
fn after_all_starting_with(start: &str) -> Option<String> {
    start.char_indices().rev().find_map(|(at, character)| {
        let next = (character..=char::MAX).nth(1)?;
        Some(format!("{}{next}", &start[..at]))
    })
}

fn is_lower(op: Comparison) -> bool {
    matches!(op, Comparison::Gt | Comparison::Ge)
}

/// The lower and upper ends that cut off the most. A comparison of rows is tested again later, so
/// it may lose to a comparison of the first key alone, but never win a tie against one.
fn tightest(limits: &[(Comparison, Vec<Value>)]) -> (Option<Edge<'_>>, Option<Edge<'_>>) {
    let edges = |lower: bool| {
        limits.iter().filter(move |(op, _)| is_lower(*op) == lower).map(|(op, values)| Edge {
            values,
            inclusive: matches!(op, Comparison::Ge | Comparison::Le),
        })
    };
    let excludes = |edge: &Edge<'_>| !edge.inclusive && edge.values.len() == 1;
    (
        edges(true).max_by_key(|edge| (&edge.values[0], excludes(edge), edge.values.len())),
        edges(false).min_by_key(|edge| (&edge.values[0], !excludes(edge))),
    )
}

impl<'v> Edge<'v> {
    /// What it says of the further keys, in the rows whose first key is equal to its own.
    fn rest(self) -> Option<Edge<'v>> {
        (self.values.len() > 1).then(|| Edge { values: &self.values[1..], ..self })
    }

    /// What it says of the first key, leaving out the rows that `rest` decides.
    fn bound(edge: Option<Edge<'v>>) -> Bound<&'v Value> {
        match edge {
            Some(Edge { values: [only], inclusive: true }) => Bound::Included(only),
            Some(edge) => Bound::Excluded(&edge.values[0]),
            None => Bound::Unbounded,
        }
    }
}

/// Adds the ranges that begin with `equal` and go on between `lower` and `upper`.
fn add_ranges(
    index: &Index,
    equal: &mut Vec<Value>,
    lower: Option<Edge<'_>>,
    upper: Option<Edge<'_>>,
    ranges: &mut Vec<IndexRange>,
) {
    if lower.into_iter().chain(upper).any(|edge| edge.values[0].is_null()) {
        return;
    }
    let mut within = |edge: Edge<'_>, lower, upper, ranges: &mut Vec<IndexRange>| {
        equal.push(edge.values[0].clone());
        add_ranges(index, equal, lower, upper, ranges);
        equal.pop();
    };
    if let (Some(low), Some(high)) = (lower, upper)
        && low.values[0] >= high.values[0]
    {
        let admits_first = |edge: Edge<'_>| edge.inclusive || edge.rest().is_some();
        if low.values[0] == high.values[0] && admits_first(low) && admits_first(high) {
            within(low, low.rest(), high.rest(), ranges);
        }
        return;
    }
    if let Some(low) = lower.filter(|low| low.rest().is_some()) {
        within(low, low.rest(), None, ranges);
    }
    if let Some(high) = upper.filter(|high| high.rest().is_some()) {
        within(high, None, high.rest(), ranges);
    }
    ranges.push(IndexRange::new(index, equal, Edge::bound(lower), Edge::bound(upper)));
}

//! Follows a JSON path through a document.

use super::{Method, Node, Operator, Step, is_suppressible};
use crate::json::tree::Kind;
use crate::json::{Jsonb, Object};
use crate::{Comparison, Env, Error, Numeric, Result, SqlState, Value};

/// Receives each item as it is found.
type Sink<'s> = dyn FnMut(&Jsonb) -> Result<()> + 's;

#[derive(Clone, Copy)]
pub(super) struct Evaluator<'a> {
    pub root: &'a Jsonb,
    /// `@`.
    pub current: &'a Jsonb,
    /// `last`.
    pub last: i64,
    pub variables: Option<&'a Object>,
    pub strict: bool,
    pub env: &'a dyn Env,
}

/// The steps that remain to be taken.
#[derive(Clone, Copy)]
struct Route<'a> {
    steps: &'a [Step],
    /// An item of the wrong shape is dropped, not an error: in lax mode, and after `.**`.
    forgiving: bool,
}

impl Route<'_> {
    fn misfit(self, state: SqlState, message: impl Into<String>) -> Result<()> {
        if self.forgiving { Ok(()) } else { Err(Error::new(state, message)) }
    }
}

/// `None` if the document caused an error.
fn absorb<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if is_suppressible(&error) => Ok(None),
        other => other.map(Some),
    }
}

impl Evaluator<'_> {
    /// With `unwraps`, lax mode takes an array's elements in its place.
    pub(super) fn collect(self, node: &Node, unwraps: bool, items: &mut Vec<Jsonb>) -> Result<()> {
        let mut size_bytes = 0;
        self.each(node, &mut |item| {
            items.extend_from_slice(if unwraps && !self.strict {
                item.as_elements()
            } else {
                std::slice::from_ref(item)
            });
            size_bytes += item.size_bytes();
            Value::check_size(size_bytes)
        })
    }

    fn items(self, node: &Node, unwraps: bool) -> Result<Vec<Jsonb>> {
        let mut items = Vec::new();
        self.collect(node, unwraps, &mut items).map(|()| items)
    }

    fn each(self, node: &Node, sink: &mut Sink<'_>) -> Result<()> {
        match node {
            Node::Root => sink(self.root),
            Node::Current => sink(self.current),
            Node::Last => sink(&Jsonb::Number(self.last.into())),
            Node::Literal(value) => sink(value),
            Node::Variable(name) => {
                sink(self.variables.and_then(|all| all.get(name)).ok_or_else(|| {
                    Error::new(
                        SqlState::UNDEFINED_OBJECT,
                        format!("could not find jsonpath variable \"{name}\""),
                    )
                })?)
            }
            Node::Access(base, steps) => self.each(base, &mut |item| {
                self.follow(item, Route { steps, forgiving: !self.strict }, sink)
            }),
            Node::Signed { negative, operand } => {
                self.items(operand, true)?.iter().try_for_each(|item| match item {
                    Jsonb::Number(number) if *negative => sink(&Jsonb::Number(number.neg())),
                    Jsonb::Number(_) => sink(item),
                    _ => Err(Error::new(
                        SqlState::SQL_JSON_NUMBER_NOT_FOUND,
                        "operand of unary jsonpath operator is not a numeric value",
                    )),
                })
            }
            Node::Binary(operator, left, right) if !node.is_predicate() => {
                sink(&Jsonb::Number(self.calculate(*operator, left, right)?))
            }
            _ => sink(&self.test(node)?.map_or(Jsonb::Null, Jsonb::Bool)),
        }
    }

    fn calculate(self, operator: Operator, left: &Node, right: &Node) -> Result<Numeric> {
        let (left, right) = (self.items(left, true)?, self.items(right, true)?);
        let ([Jsonb::Number(left)], [Jsonb::Number(right)]) = (&left[..], &right[..]) else {
            let message = format!(
                "operand of jsonpath operator {} is not a single numeric value",
                operator.symbol()
            );
            return Err(Error::new(SqlState::SINGLETON_SQL_JSON_ITEM_REQUIRED, message));
        };
        match operator {
            Operator::Add => left.add(right),
            Operator::Subtract => left.sub(right),
            Operator::Multiply => left.mul(right),
            Operator::Divide => left.div(right),
            _ => left.rem(right),
        }
    }

    fn follow(self, item: &Jsonb, route: Route<'_>, sink: &mut Sink<'_>) -> Result<()> {
        self.env.check_interrupt()?;
        let Some((step, steps)) = route.steps.split_first() else { return sink(item) };
        let unwraps = match step {
            Step::Member(_) | Step::AnyMember | Step::Filter(_) => !self.strict,
            Step::Method(method) => !self.strict && method.unwraps(),
            Step::AnyElement | Step::Elements(_) | Step::Descend(..) => false,
        };
        let items = if unwraps { item.as_elements() } else { std::slice::from_ref(item) };
        let rest = Route { steps, forgiving: route.forgiving || matches!(step, Step::Descend(..)) };
        items.iter().try_for_each(|item| {
            self.step(item, step, route, &mut |next| self.follow(next, rest, sink))
        })
    }

    fn step(self, item: &Jsonb, step: &Step, route: Route<'_>, sink: &mut Sink<'_>) -> Result<()> {
        match (step, item) {
            (Step::Member(key), Jsonb::Object(object)) => match object.get(key) {
                Some(value) => sink(value),
                None => route.misfit(
                    SqlState::SQL_JSON_MEMBER_NOT_FOUND,
                    format!("JSON object does not contain key \"{key}\""),
                ),
            },
            (Step::Member(_), _) => route.misfit(
                SqlState::SQL_JSON_MEMBER_NOT_FOUND,
                "jsonpath member accessor can only be applied to an object",
            ),
            (Step::AnyMember, Jsonb::Object(_)) => item.children().try_for_each(sink),
            (Step::AnyMember, _) => route.misfit(
                SqlState::SQL_JSON_OBJECT_NOT_FOUND,
                "jsonpath wildcard member accessor can only be applied to an object",
            ),
            (Step::AnyElement | Step::Elements(_) | Step::Method(Method::Size), _)
                if self.strict && item.kind() != Kind::Array =>
            {
                route.misfit(
                    SqlState::SQL_JSON_ARRAY_NOT_FOUND,
                    "jsonpath array accessor can only be applied to an array",
                )
            }
            (Step::AnyElement, _) => item.as_elements().iter().try_for_each(sink),
            (Step::Elements(ranges), _) => self.elements(item.as_elements(), ranges, route, sink),
            (Step::Descend(from, to), _) => descend(item, 0, (*from, *to), sink),
            (Step::Filter(predicate), _) => {
                match (Evaluator { current: item, ..self }).test(predicate)? {
                    Some(true) => sink(item),
                    _ => Ok(()),
                }
            }
            (Step::Method(method), _) => method.apply(item)?.iter().try_for_each(sink),
        }
    }

    fn elements(
        self,
        elements: &[Jsonb],
        ranges: &[(Node, Option<Node>)],
        route: Route<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let last = elements.len() as i64 - 1;
        let index = |node| Evaluator { last, ..self }.index(node);
        for (from, to) in ranges {
            let (from, to) = (index(from)?, index(to.as_ref().unwrap_or(from))?);
            if from < 0 || from > to || to > last {
                route.misfit(
                    SqlState::INVALID_SQL_JSON_SUBSCRIPT,
                    "jsonpath array subscript is out of bounds",
                )?;
            }
            (from.max(0)..=to.min(last))
                .try_for_each(|position| sink(&elements[position as usize]))?;
        }
        Ok(())
    }

    fn index(self, node: &Node) -> Result<i64> {
        let index = match &self.items(node, false)?[..] {
            [Jsonb::Number(number)] => {
                number.trunc(0)?.to_i64().filter(|&index| i32::try_from(index).is_ok())
            }
            _ => None,
        };
        index.ok_or_else(|| {
            Error::new(
                SqlState::INVALID_SQL_JSON_SUBSCRIPT,
                "jsonpath array subscript is not a single integer",
            )
        })
    }

    /// `None` is unknown.
    fn test(self, predicate: &Node) -> Result<Option<bool>> {
        Ok(match predicate {
            Node::Not(operand) => self.test(operand)?.map(|truth| !truth),
            Node::IsUnknown(operand) => Some(self.test(operand)?.is_none()),
            Node::Exists(operand) => {
                absorb(self.items(operand, false))?.map(|items| !items.is_empty())
            }
            Node::LikeRegex { operand, regex, .. } => {
                absorb(self.items(operand, true))?.and_then(|items| {
                    self.any(
                        items.iter().map(|item| item.as_str().map(|text| regex.is_match(text))),
                    )
                })
            }
            Node::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                let decisive = Some(*operator == Operator::Or);
                let left = self.test(left)?;
                let right = if left == decisive { left } else { self.test(right)? };
                if right == decisive { decisive } else { left.and(right) }
            }
            Node::Binary(operator, left, right) => self.test_pairs(*operator, left, right)?,
            _ => None,
        })
    }

    fn test_pairs(self, operator: Operator, left: &Node, right: &Node) -> Result<Option<bool>> {
        let Some(left) = absorb(self.items(left, true))? else { return Ok(None) };
        let Some(right) = absorb(self.items(right, operator != Operator::StartsWith))? else {
            return Ok(None);
        };
        let mut truths = Vec::new();
        for left in &left {
            self.env.check_interrupt()?;
            truths.push(self.any(right.iter().map(|right| match operator {
                Operator::Compare(comparison) => compare(comparison, left, right),
                _ => Some(left.as_str()?.starts_with(right.as_str()?)),
            })));
        }
        Ok(self.any(truths.into_iter()))
    }

    /// In lax mode one truth outweighs any unknown, and in strict mode the reverse.
    fn any(self, truths: impl Iterator<Item = Option<bool>>) -> Option<bool> {
        let weight = |truth: &Option<bool>| (*truth != Some(false), truth.is_none() == self.strict);
        truths.max_by_key(weight).unwrap_or(Some(false))
    }
}

/// Only scalars of one kind compare; null differs from all else.
fn compare(comparison: Comparison, left: &Jsonb, right: &Jsonb) -> Option<bool> {
    match (left.kind(), right.kind()) {
        (a, b) if a == b => a.is_scalar().then(|| comparison.holds(left.cmp(right))),
        (Kind::Null, _) | (_, Kind::Null) => Some(comparison == Comparison::Ne),
        _ => None,
    }
}

/// `.**{last}` alone means the leaves.
fn descend(item: &Jsonb, depth: u32, (from, to): (u32, u32), sink: &mut Sink<'_>) -> Result<()> {
    if depth >= from || (from == u32::MAX && depth > 0 && item.kind().is_scalar()) {
        sink(item)?;
    }
    item.children()
        .take_while(|_| depth < to)
        .try_for_each(|child| descend(child, depth + 1, (from, to), sink))
}

//! Regular expressions: the `~` operators, the `regexp_*` functions and `SIMILAR TO`.

mod compile;
mod similar;
mod syntax;

use std::ops::Range;
use std::sync::Arc;

use compile::{Flags, Pattern, compile};

use super::{count, length, offset};
use crate::array::Array;
use crate::function::{Registry, Rows, rows};
use crate::{Call, Env, Error, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Bool, Bpchar, Int4, Name, Text};
    for subject in [Text, Bpchar, Name] {
        r.family(
            &[subject, Text],
            &Bool,
            &[
                (&["~"], |c| Ok(is_match(c, Flags::default())?.into())),
                (&["!~"], |c| Ok((!is_match(c, Flags::default())?).into())),
                (&["~*"], |c| Ok(is_match(c, Flags::parse("i")?)?.into())),
                (&["!~*"], |c| Ok((!is_match(c, Flags::parse("i")?)?).into())),
            ],
        );
    }
    for params in [&[Text, Text][..], &[Text, Text, Text]] {
        r.scalar("regexp_like", params, Bool, |c| {
            Ok(is_match(c, flags(c, 2, "regexp_like")?)?.into())
        });
        r.scalar("regexp_match", params, Text.array(), first_match);
        r.set("regexp_matches", params, Text.array(), all_matches);
        r.set("regexp_split_to_table", params, Text, |c| rows(split(c, "regexp_split_to_table")?));
        r.scalar("regexp_split_to_array", params, Text.array(), |c| {
            Ok(Array::from(split(c, "regexp_split_to_array")?).into())
        });
    }
    r.scalar("regexp_replace", [Text, Text, Text, Text], Text, |c| replace(c, 1, None, 3));
    let params = [Text, Text, Text, Int4, Int4, Text];
    for arity in 3..=params.len() {
        r.scalar("regexp_replace", &params[..arity], Text, |c| {
            replace(c, parameter(c, 3, "start", 1)?, c.arg(4).as_int().map(|_| 4), 5)
        });
    }
    let searches: [(_, &[Type], _, crate::function::ScalarFn); 3] = [
        ("regexp_count", &[Text, Text, Int4, Text], Int4, count_matches),
        ("regexp_instr", &[Text, Text, Int4, Int4, Int4, Text, Int4], Int4, match_position),
        ("regexp_substr", &[Text, Text, Int4, Int4, Text, Int4], Text, match_text),
    ];
    for (name, params, returns, body) in searches {
        for arity in 2..=params.len() {
            r.scalar(name, &params[..arity], returns.clone(), body);
        }
    }
    r.scalar("substring", [Text, Text], Text, |c| extract(c.str(0)?, c.str(1)?, c.env));
    r.scalar("substring", [Text, Text, Text], Text, |c| {
        extract(c.str(0)?, &similar::translate(c.str(1)?, c.str(2)?)?, c.env)
    });
    for params in [&[Text][..], &[Text, Text]] {
        r.scalar("similar_to_escape", params, Text, |c| {
            Ok(similar::translate(c.str(0)?, c.arg(1).as_str().unwrap_or("\\"))?.into())
        });
    }
}

/// The flags at `index`, for a function that does not take `g`.
fn flags(call: &Call, index: usize, function: &str) -> Result<Flags> {
    let flags = Flags::parse(call.arg(index).as_str().unwrap_or_default())?;
    if flags.global {
        let message = format!("{function}() does not support the \"global\" option");
        return Err(Error::invalid_parameter(message));
    }
    Ok(flags)
}

/// An optional integer argument, whose default is also its least value.
fn parameter(call: &Call, index: usize, name: &str, least: i64) -> Result<usize> {
    match call.arg(index).as_int().unwrap_or(least) {
        value if value < least => Err(invalid_parameter(name, value)),
        value => Ok(count(value)),
    }
}

fn invalid_parameter(name: &str, value: i64) -> Error {
    Error::invalid_parameter(format!("invalid value for parameter \"{name}\": {value}"))
}

fn is_match(call: &Call, flags: Flags) -> Result<bool> {
    compile(call.str(1)?, flags)?.is_match(call.str(0)?)
}

/// Where a match and each of its groups lie, in bytes.
struct Match {
    whole: Range<usize>,
    groups: Vec<Option<Range<usize>>>,
}

impl Match {
    /// Group 0 is the whole match.
    fn group(&self, number: usize) -> Option<Range<usize>> {
        match number {
            0 => Some(self.whole.clone()),
            _ => self.groups.get(number - 1)?.clone(),
        }
    }

    /// Like `group`, but a pattern without groups counts as its own first group.
    fn part(&self, number: usize) -> Option<Range<usize>> {
        self.group(if self.groups.is_empty() && number == 1 { 0 } else { number })
    }

    fn to_array(&self, text: &str) -> Value {
        let parts = (1..=self.groups.len().max(1)).map(|n| self.part(n).map(|r| &text[r]).into());
        Array::from(parts.collect::<Vec<Value>>()).into()
    }
}

/// The successive matches in one text.
struct Search {
    pattern: Arc<Pattern>,
    /// Past the end of the text once there is nothing more to find.
    from: usize,
}

impl Search {
    /// For the text and pattern that are the first two arguments, from character `start` on.
    fn new(call: &Call, flags: Flags, start: usize) -> Result<Self> {
        let text = call.str(0)?;
        let is_past_end = start > 1 && start - 1 > count(length(text));
        let from = if is_past_end { usize::MAX } else { offset(text, start - 1) };
        Ok(Self { pattern: compile(call.str(1)?, flags)?, from })
    }

    fn next(&mut self, text: &str, env: &dyn Env) -> Result<Option<Match>> {
        env.check_interrupt()?;
        if self.from > text.len() {
            return Ok(None);
        }
        let captures = self.pattern.find(text, self.from)?;
        self.from = usize::MAX;
        let Some(captures) = captures else { return Ok(None) };
        let mut ranges = captures.iter().map(|group| group.map(|group| group.range()));
        let whole = ranges.next().flatten().unwrap_or_default();
        let step = text[whole.end..].chars().next().map_or(1, char::len_utf8);
        self.from = whole.end + if whole.is_empty() { step } else { 0 };
        Ok(Some(Match { whole, groups: ranges.collect() }))
    }

    /// The `n`th match from here, counting from 1.
    fn nth(&mut self, n: usize, text: &str, env: &dyn Env) -> Result<Option<Match>> {
        for _ in 1..n {
            if self.next(text, env)?.is_none() {
                break;
            }
        }
        self.next(text, env)
    }
}

fn extract(text: &str, pattern: &str, env: &dyn Env) -> Result<Value> {
    let found = Search { pattern: compile(pattern, Flags::default())?, from: 0 }.next(text, env)?;
    Ok(found.and_then(|found| found.part(1)).map(|range| &text[range]).into())
}

fn first_match(call: &Call) -> Result<Value> {
    let text = call.str(0)?;
    let found = Search::new(call, flags(call, 2, "regexp_match")?, 1)?.next(text, call.env)?;
    Ok(found.map(|found| found.to_array(text)).into())
}

fn all_matches(call: &Call) -> Result<Rows> {
    let flags = Flags::parse(call.arg(2).as_str().unwrap_or_default())?;
    let (mut search, text) = (Search::new(call, flags, 1)?, call.str(0)?.to_owned());
    let matches = std::iter::from_fn(move || {
        let found = search.next(&text, &crate::BareEnv).transpose()?;
        Some(found.map(|found| found.to_array(&text)))
    });
    Ok(Box::new(matches.take(if flags.global { usize::MAX } else { 1 })))
}

/// An empty match splits only between characters that no other match touches.
fn split(call: &Call, function: &str) -> Result<Vec<Value>> {
    let text = call.str(0)?;
    let mut search = Search::new(call, flags(call, 2, function)?, 1)?;
    let (mut parts, mut done) = (Vec::new(), 0);
    while let Some(Match { whole, .. }) = search.next(text, call.env)? {
        if whole.start < text.len() && whole.end > done {
            Value::check_size(parts.len() * size_of::<Value>())?;
            parts.push(text[done..whole.start].into());
            done = whole.end;
        }
    }
    parts.push(text[done..].into());
    Ok(parts)
}

/// `which` and `flags` are the positions of those arguments.
fn replace(call: &Call, start: usize, which: Option<usize>, flags: usize) -> Result<Value> {
    let (text, template) = (call.str(0)?, call.str(2)?);
    let flags = Flags::parse(call.arg(flags).as_str().unwrap_or_default())?;
    let which = match which {
        Some(index) => parameter(call, index, "n", 0)?,
        None => usize::from(!flags.global),
    };
    let mut search = Search::new(call, flags, start)?;
    let (mut out, mut done) = (String::new(), 0);
    while let Some(found) = search.nth(which, text, call.env)? {
        out.push_str(&text[done..found.whole.start]);
        expand(template, text, &found, &mut out)?;
        done = found.whole.end;
        if which > 0 {
            break;
        }
    }
    Ok((out + &text[done..]).into())
}

/// Writes a replacement, in which `\1` to `\9` are groups and `\&` is the whole match.
fn expand(mut template: &str, text: &str, found: &Match, out: &mut String) -> Result<()> {
    while let Some((literal, rest)) = template.split_once('\\') {
        let group = |number: u8| found.group(number.into()).map_or("", |range| &text[range]);
        let (inserted, used) = match rest.bytes().next() {
            Some(digit @ b'1'..=b'9') => (group(digit - b'0'), 1),
            Some(b'&') => (group(0), 1),
            next => ("\\", usize::from(next == Some(b'\\'))),
        };
        Value::check_size(out.len() + inserted.len())?;
        out.extend([literal, inserted]);
        template = &rest[used..];
    }
    out.push_str(template);
    Value::check_size(out.len())
}

fn count_matches(call: &Call) -> Result<Value> {
    let start = parameter(call, 2, "start", 1)?;
    let mut search = Search::new(call, flags(call, 3, "regexp_count")?, start)?;
    let mut matches = 0;
    while search.next(call.str(0)?, call.env)?.is_some() {
        matches += 1;
    }
    Ok(Value::Int(matches))
}

/// The part that the arguments `start`, `n`, and `subexpr` just after the flags, select.
fn select(call: &Call, function: &str, flags_index: usize) -> Result<Option<Range<usize>>> {
    let (start, n) = (parameter(call, 2, "start", 1)?, parameter(call, 3, "n", 1)?);
    let group = parameter(call, flags_index + 1, "subexpr", 0)?;
    let mut search = Search::new(call, flags(call, flags_index, function)?, start)?;
    Ok(search.nth(n, call.str(0)?, call.env)?.and_then(|found| found.part(group)))
}

fn match_position(call: &Call) -> Result<Value> {
    let wants_end = match call.arg(4).as_int().unwrap_or(0) {
        option @ (0 | 1) => option == 1,
        other => return Err(invalid_parameter("endoption", other)),
    };
    let Some(range) = select(call, "regexp_instr", 5)? else { return Ok(Value::Int(0)) };
    Ok(Value::Int(length(&call.str(0)?[..if wants_end { range.end } else { range.start }]) + 1))
}

fn match_text(call: &Call) -> Result<Value> {
    let text = call.str(0)?;
    Ok(select(call, "regexp_substr", 4)?.map(|range| &text[range]).into())
}

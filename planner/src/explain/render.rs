//! The text and JSON formats.

use std::time::Duration;

use serde::Serialize;
use serde_json::json;

use super::Options;
use super::item::{Actual, Detail, Item};
use crate::optimize::Engine;

fn engine_name(engine: Engine) -> &'static str {
    match engine {
        Engine::Direct => "direct",
        Engine::Fusion { parallel: false } => "DataFusion",
        Engine::Fusion { parallel: true } => "DataFusion, parallel",
    }
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

impl Actual {
    /// Milliseconds and rows for each run.
    fn averages(self) -> (f64, f64) {
        let runs = self.runs.max(1) as f64;
        (milliseconds(self.time) / runs, self.rows as f64 / runs)
    }
}

pub(super) fn text(plan: &Item, elapsed: Option<Duration>, options: &Options) -> Vec<String> {
    let mut lines = Vec::new();
    add_lines(plan, None, 0, options, &mut lines);
    lines.extend(elapsed.map(|time| format!("Execution Time: {:.3} ms", milliseconds(time))));
    lines
}

/// The engine is named at the top, and wherever it differs from the `parent`'s.
fn add_lines(
    item: &Item,
    parent: Option<Engine>,
    mut indent: usize,
    options: &Options,
    lines: &mut Vec<String>,
) {
    if let Some(name) = &item.subplan {
        lines.push(format!("{:indent$}{name}", ""));
        indent += 2;
    }
    let arrow = if parent.is_some() { "->  " } else { "" };
    lines.push(format!("{:indent$}{arrow}{}{}", "", item.title, figures(item, options)));
    indent += arrow.len() + 2;
    for (name, detail) in &item.details {
        let text = match detail {
            Detail::Text(text) => text.clone(),
            Detail::List(items) => items.join(", "),
        };
        lines.push(format!("{:indent$}{name}: {text}", ""));
    }
    if parent != Some(item.engine) {
        lines.push(format!("{:indent$}Executor: {}", "", engine_name(item.engine)));
    }
    for child in &item.children {
        add_lines(child, Some(item.engine), indent, options, lines);
    }
}

fn figures(item: &Item, options: &Options) -> String {
    let estimated = match options.costs {
        true => format!("  (cost=0.00..{:.2} rows={:.0})", item.cost, item.rows),
        false => String::new(),
    };
    let Some(actual) = item.actual else { return estimated };
    if actual.runs == 0 {
        return format!("{estimated} (never executed)");
    }
    let (time, rows) = actual.averages();
    let time = if options.timing { format!("time={time:.3} ") } else { String::new() };
    format!("{estimated} (actual {time}rows={rows:.2} loops={})", actual.runs)
}

/// A JSON object whose members keep their order.
struct Object(Vec<(&'static str, Member)>);

#[derive(Serialize)]
#[serde(untagged)]
enum Member {
    Plain(serde_json::Value),
    Object(Object),
    Objects(Vec<Object>),
}

impl Serialize for Object {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, member)| (name, member)))
    }
}

pub(super) fn json(plan: &Item, elapsed: Option<Duration>, options: &Options) -> String {
    let mut members = vec![("Plan", Member::Object(object(plan, options)))];
    members
        .extend(elapsed.map(|time| ("Execution Time", Member::Plain(json!(milliseconds(time))))));
    serde_json::to_string_pretty(&[Object(members)]).expect("every key is a string")
}

fn object(item: &Item, options: &Options) -> Object {
    let mut plain = vec![("Node Type", json!(item.node_type))];
    plain.extend(item.subplan.iter().map(|name| ("Subplan Name", json!(name))));
    plain.extend(item.facts.iter().map(|(name, fact)| (*name, json!(fact))));
    plain.push(("Executor", json!(engine_name(item.engine))));
    if options.costs {
        plain.push(("Total Cost", json!((item.cost * 100.0).round() / 100.0)));
        plain.push(("Plan Rows", json!(item.rows.round() as u64)));
    }
    if let Some(actual) = item.actual {
        let (time, rows) = actual.averages();
        plain.extend(options.timing.then(|| ("Actual Total Time", json!(time))));
        plain.extend([("Actual Rows", json!(rows)), ("Actual Loops", json!(actual.runs))]);
    }
    plain.extend(item.details.iter().map(|(name, detail)| match detail {
        Detail::Text(text) => (*name, json!(text)),
        Detail::List(items) => (*name, json!(items)),
    }));
    let mut members: Vec<_> =
        plain.into_iter().map(|(name, value)| (name, Member::Plain(value))).collect();
    if !item.children.is_empty() {
        let children = item.children.iter().map(|child| object(child, options));
        members.push(("Plans", Member::Objects(children.collect())));
    }
    Object(members)
}

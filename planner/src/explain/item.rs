//! A node of the plan as it is shown, whatever the format.

use std::time::Duration;

use lockstep_catalog::{Oid, Table};
use lockstep_values::quote_identifier;

use crate::optimize::{Engine, Insert, JoinKind};

pub(super) struct Item {
    pub node_type: &'static str,
    /// Its line in the text format, before the figures.
    pub title: String,
    /// What the title says, for the JSON format.
    pub facts: Vec<(&'static str, String)>,
    pub details: Vec<(&'static str, Detail)>,
    pub engine: Engine,
    pub rows: f64,
    pub cost: f64,
    pub actual: Option<Actual>,
    /// If it is a subquery or a common table expression of its parent, what it is called.
    pub subplan: Option<String>,
    pub children: Vec<Item>,
}

pub(super) enum Detail {
    Text(String),
    List(Vec<String>),
}

/// What a node did, over all its runs.
#[derive(Clone, Copy)]
pub(super) struct Actual {
    pub runs: u64,
    pub rows: u64,
    pub time: Duration,
}

impl Item {
    pub(super) fn new(engine: Engine) -> Item {
        Item {
            node_type: "Result",
            title: "Result".to_owned(),
            facts: Vec::new(),
            details: Vec::new(),
            engine,
            rows: 0.0,
            cost: 0.0,
            actual: None,
            subplan: None,
            children: Vec::new(),
        }
    }

    pub(super) fn call(&mut self, node_type: &'static str) {
        (self.node_type, self.title) = (node_type, node_type.to_owned());
    }

    /// As `call`, when there is more to say.
    pub(super) fn name(&mut self, node_type: &'static str) -> &mut Item {
        self.call(node_type);
        self
    }

    pub(super) fn on(&mut self, relation: &str, alias: &str) {
        self.title += &format!(" on {}", quote_identifier(relation));
        if alias != relation {
            self.title += &format!(" {}", quote_identifier(alias));
        }
        self.facts.extend([("Relation Name", relation.to_owned()), ("Alias", alias.to_owned())]);
    }

    pub(super) fn hashed(&mut self) -> &mut Item {
        self.name("Aggregate").title = "HashAggregate".to_owned();
        self.facts.push(("Strategy", "Hashed".to_owned()));
        self
    }

    pub(super) fn join(&mut self, method: &'static str, kind: JoinKind) {
        self.name(method).facts.push(("Join Type", format!("{kind:?}")));
        if kind != JoinKind::Inner {
            self.title = format!("{} {kind:?} Join", method.trim_end_matches(" Join"));
        }
    }

    pub(super) fn write(&mut self, operation: &str, table: &Table) {
        self.name("ModifyTable").title = operation.to_owned();
        self.facts.push(("Operation", operation.to_owned()));
        self.on(&table.name, &table.name);
    }

    pub(super) fn insert(&mut self, insert: &Insert) {
        self.write("Insert", &insert.table);
        if !insert.arbiters.is_empty() {
            let action = if insert.update.is_some() { "UPDATE" } else { "NOTHING" };
            self.text("Conflict Resolution", action.to_owned());
            let names = insert.arbiters.iter().map(|index| index_name(&insert.table, *index));
            self.list("Conflict Arbiter Indexes", names.collect());
        }
    }

    /// A second condition under one name is joined to the first.
    pub(super) fn text(&mut self, name: &'static str, text: String) {
        match self.details.iter_mut().find(|(other, _)| *other == name) {
            Some((_, Detail::Text(first))) => *first = format!("({first} AND {text})"),
            _ => self.details.push((name, Detail::Text(text))),
        }
    }

    pub(super) fn optional(&mut self, name: &'static str, text: Option<String>) {
        if let Some(text) = text {
            self.text(name, text);
        }
    }

    pub(super) fn list(&mut self, name: &'static str, items: Vec<String>) {
        self.details.push((name, Detail::List(items)));
    }
}

pub(super) fn index_name(table: &Table, index: Oid) -> String {
    table.index(index).map(|index| index.name.clone()).unwrap_or_default()
}

//! What each operator is called, and what is said about it.
//!
//! As in PostgreSQL, filters and projections have no nodes of their own, and a computed column is
//! shown as the expression that computes it.

use std::collections::BTreeSet;

use foldhash::HashMap;
use lockstep_catalog::Oid;
use lockstep_values::{Comparison, Expr, quote_identifier};

use super::item::{Actual, Detail, Item, index_name};
use crate::bind::Names;
use crate::direct::Execution;
use crate::optimize::{Aggregate, Engine, Node, Op, Path, Program, Reuse, Scan};
use crate::plan::{ColumnId, SetOpKind, SortKey};
use crate::system::Deparser;

/// A longer definition is not repeated wherever its column is read.
const MAX_DEFINITION_BYTES: usize = 500;

pub(super) struct Describer<'a> {
    execution: &'a Execution,
    program: &'a Program,
    verbose: bool,
    /// Whether columns are shown with their relations.
    qualifies: bool,
    /// The computed columns of the nodes described so far.
    definitions: HashMap<ColumnId, String>,
    /// Called by the node being described.
    called: BTreeSet<usize>,
    shown: BTreeSet<usize>,
}

impl<'a> Describer<'a> {
    pub(super) fn new(execution: &'a Execution, verbose: bool) -> Describer<'a> {
        let program = &*execution.program;
        let joins = |node: &Node| node.inputs.len() > 1;
        let several = program.queries().count() > 1 || program.main.root.any(&mut |n| joins(n));
        Describer {
            execution,
            program,
            verbose,
            qualifies: verbose || several,
            definitions: HashMap::default(),
            called: BTreeSet::new(),
            shown: BTreeSet::new(),
        }
    }

    pub(super) fn statement(mut self) -> Item {
        let mut plan = self.node(&self.program.main.root);
        for (at, cte) in self.program.ctes.values().enumerate() {
            let subplan = Some(format!("CTE {}", quote_identifier(&cte.name)));
            plan.children.insert(at, Item { subplan, ..self.node(&cte.query.root) });
        }
        plan
    }

    fn node(&mut self, node: &Node) -> Item {
        let mut children: Vec<Item> = node.inputs.iter().map(|input| self.node(input)).collect();
        let merges = matches!(node.op, Op::Project(_) | Op::Filter(_) | Op::With { .. });
        let mut item = match children.pop_if(|input| merges && input.engine == node.engine) {
            Some(input) => input,
            None => Item { children, ..Item::new(node.engine) },
        };
        (item.rows, item.cost) = (node.rows, node.cost);
        item.actual = self.actual(node).or(item.actual);
        self.operator(node, &mut item);
        if self.verbose {
            item.details.retain(|(name, _)| *name != "Output");
            let columns = node.columns.iter().map(|column| self.column(column.id)).collect();
            item.details.insert(0, ("Output", Detail::List(columns)));
        }
        self.add_subplans(node, &mut item);
        item
    }

    /// DataFusion's operators are measured only where their rows leave it.
    fn actual(&self, node: &Node) -> Option<Actual> {
        let (runs, rows, time) = self.execution.measures.as_ref()?[node.id].totals();
        (runs > 0 || node.engine == Engine::Direct).then_some(Actual { runs, rows, time })
    }

    fn add_subplans(&mut self, node: &Node, item: &mut Item) {
        for expr in node.op.clone().exprs_mut() {
            expr.walk(&mut |part| {
                if let Expr::Subquery { id, .. } = part {
                    self.called.insert(*id);
                }
            });
        }
        for id in std::mem::take(&mut self.called) {
            let Some(subquery) = self.program.subqueries.get(&id) else { continue };
            if self.shown.insert(id) {
                let once = if subquery.reuse == Reuse::Always { " (run once)" } else { "" };
                let subplan = Some(format!("SubPlan {}{once}", id + 1));
                item.children.push(Item { subplan, ..self.node(&subquery.query.root) });
            }
        }
    }

    fn operator(&mut self, node: &Node, item: &mut Item) {
        match &node.op {
            Op::Scan(scan) => self.scan(scan, item),
            Op::System { table, alias, .. } => item.name("Seq Scan").on(table.name, alias),
            Op::CteScan { cte, .. } => match self.program.ctes.get(cte) {
                Some(cte) => item.name("CTE Scan").on(&cte.name, &cte.name),
                None => item.call("WorkTable Scan"),
            },
            Op::Values { rows, .. } if rows.len() == 1 => {}
            Op::Values { .. } => item.call("Values Scan"),
            Op::Filter(predicate) => item.text("Filter", self.expr(predicate)),
            Op::Gate(condition) => item.text("One-Time Filter", self.expr(condition)),
            Op::Project(columns) => {
                columns.iter().for_each(|(id, e)| self.define(*id, self.expr(e)))
            }
            Op::With { .. } => {}
            Op::Expand { calls, .. } => {
                calls
                    .iter()
                    .for_each(|call| self.define(call.column.id, call.callee.name().into()));
                let unit =
                    matches!(&node.inputs[0].op, Op::Values { columns, .. } if columns.is_empty());
                match calls.first().filter(|_| unit) {
                    Some(call) => {
                        item.children.clear();
                        item.name("Function Scan").on(call.callee.name(), call.callee.name());
                    }
                    None => item.call("ProjectSet"),
                }
            }
            Op::Join { kind, keys, residual } => {
                item.join(if keys.is_empty() { "Nested Loop" } else { "Hash Join" }, *kind);
                item.optional("Hash Cond", self.equalities(keys));
                item.optional("Join Filter", residual.as_ref().map(|filter| self.expr(filter)));
            }
            Op::Loop { kind, condition } => {
                item.join("Nested Loop", *kind);
                item.optional("Join Filter", condition.as_ref().map(|filter| self.expr(filter)));
            }
            Op::Lookup { keys } => {
                item.name("Materialize").optional("Hash Cond", self.equalities(keys))
            }
            Op::Aggregate(aggregate) => self.aggregate(aggregate, item),
            Op::Window(window) => {
                item.call("WindowAgg");
                for (column, call) in &window.calls {
                    let args = self.list(&call.args).join(", ");
                    self.define(column.id, format!("{}({args}) OVER (?)", call.callee.name()));
                }
            }
            Op::Sort { keys, .. } => {
                item.name("Sort").list("Sort Key", keys.iter().map(|k| self.sort_key(k)).collect());
            }
            Op::Limit { .. } => item.call("Limit"),
            Op::Distinct(on) => item.hashed().list("Group Key", self.list(on)),
            Op::Append(_) => item.call("Append"),
            Op::SetOperation { kind, all, .. } => {
                let command = if *kind == SetOpKind::Except { "Except" } else { "Intersect" };
                let command = format!("{command}{}", if *all { " All" } else { "" });
                item.name("SetOp").title = format!("HashSetOp {command}");
                item.facts.push(("Command", command));
            }
            Op::Recursive { .. } => item.call("Recursive Union"),
            Op::Insert(insert) => item.insert(insert),
            Op::Update(update) => item.write("Update", &update.target.table),
            Op::Delete(target) => item.write("Delete", &target.table),
        }
    }

    fn scan(&self, scan: &Scan, item: &mut Item) {
        let table = &scan.table;
        match scan.paths.as_slice() {
            _ if scan.is_sequential() => {
                item.name("Seq Scan").on(&table.name, &scan.alias);
            }
            [path] => {
                let covered: Vec<Oid> =
                    table.index(path.index).into_iter().flat_map(|i| i.covered_columns()).collect();
                let covers = !covered.is_empty()
                    && scan.key.is_none()
                    && scan.columns.iter().all(|(at, _)| covered.contains(&table.columns[*at].id));
                self.path(if covers { "Index Only Scan" } else { "Index Scan" }, scan, path, item);
            }
            paths => {
                item.name("Index Union").on(&table.name, &scan.alias);
                for path in paths {
                    let mut branch =
                        Item { rows: item.rows, cost: item.cost, ..Item::new(item.engine) };
                    self.path("Index Scan", scan, path, &mut branch);
                    item.children.push(branch);
                }
            }
        }
        item.optional("Filter", scan.filter.as_ref().map(|filter| self.expr(filter)));
    }

    fn path(&self, node_type: &'static str, scan: &Scan, path: &Path, item: &mut Item) {
        let index = index_name(&scan.table, path.index);
        let direction = if path.backward { "Backward" } else { "Forward" };
        let backward = if path.backward { " Backward" } else { "" };
        item.name(node_type).title += &format!("{backward} using {}", quote_identifier(&index));
        item.facts.extend([("Scan Direction", direction.to_owned()), ("Index Name", index)]);
        item.on(&scan.table.name, &scan.alias);
        item.optional("Index Cond", self.conjunction(path.conditions.clone()));
    }

    fn aggregate(&mut self, aggregate: &Aggregate, item: &mut Item) {
        let keys = self.list(aggregate.keys.iter().map(|(_, key)| key));
        for ((id, _), key) in aggregate.keys.iter().zip(&keys) {
            self.define(*id, key.clone());
        }
        for (column, call) in &aggregate.calls {
            let args = if call.args.is_empty() {
                "*".to_owned()
            } else {
                self.list(&call.args).join(", ")
            };
            let distinct = if call.distinct { "DISTINCT " } else { "" };
            self.define(column.id, format!("{}({distinct}{args})", call.callee.name()));
        }
        match keys.is_empty() {
            true => item.name("Aggregate").facts.push(("Strategy", "Plain".to_owned())),
            false => item.hashed().list("Group Key", keys),
        }
    }

    fn define(&mut self, column: ColumnId, definition: String) {
        if definition.len() <= MAX_DEFINITION_BYTES {
            self.definitions.insert(column, definition);
        }
    }

    fn column(&self, id: ColumnId) -> String {
        if let Some(definition) = self.definitions.get(&id) {
            return definition.clone();
        }
        let label = &self.program.labels[id];
        match (quote_identifier(&label.relation), quote_identifier(&label.name)) {
            _ if label.name.is_empty() => "?column?".to_owned(),
            (relation, name) if self.qualifies && !label.relation.is_empty() => {
                format!("{relation}.{name}")
            }
            (_, name) => name.into_owned(),
        }
    }

    fn expr(&self, expr: &Expr) -> String {
        Deparser::new(Names::of(&self.execution.context)).planned(expr, &|id| self.column(id))
    }

    fn list<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Vec<String> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    fn conjunction(&self, terms: Vec<Expr>) -> Option<String> {
        (!terms.is_empty()).then(|| self.expr(&Expr::and(terms)))
    }

    fn equalities(&self, keys: &[(Expr, Expr)]) -> Option<String> {
        let equality = |(left, right)| Expr::compare(Comparison::Eq, left, right);
        self.conjunction(keys.iter().cloned().map(equality).collect())
    }

    fn sort_key(&self, key: &SortKey) -> String {
        let modifiers = match (key.descending, key.nulls_first) {
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS LAST",
        };
        format!("{}{modifiers}", self.expr(&key.expr))
    }
}

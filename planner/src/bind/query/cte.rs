//! `WITH`: defining common table expressions, referring to them, and inlining them (manual §7.8).

use std::convert::Infallible;
use std::ops::ControlFlow;

use lockstep_values::{Error, Expr, Result, Volatility};
use sqlparser::ast;

use super::{Output, Rows};
use crate::bind::Binder;
use crate::bind::error::{Locate, error, refuse};
use crate::bind::limits::check_entries;
use crate::bind::names::parts;
use crate::bind::scope::Item;
use crate::plan::{Command, Cte, CteId, Plan};
use crate::sql::{self, Name};

/// Each inlined expression adds to the height of the plan, so those after this many are not.
const MAX_INLINED: usize = 100;

/// A name that `WITH` has put in scope.
pub(in crate::bind) struct CommonTable {
    pub(super) name: String,
    pub(super) id: CteId,
    pub(super) role: Role,
    pub(super) outputs: Vec<Output>,
    pub(super) references: usize,
    /// The most levels that have been around a reference to it.
    deepest: usize,
}

pub(super) enum Role {
    Rows {
        /// They depend on an outer row.
        varying: bool,
    },
    /// A write with no `RETURNING`.
    NoRows,
    /// A recursive query whose first term is being bound.
    Starting,
    /// A recursive query's working table, defined at this depth of subqueries in expressions.
    Working { subquery_depth: usize },
}

/// A bound definition, and whether it may take the place of a single reference to it.
struct Definition {
    cte: Cte,
    inlinable: bool,
    is_recursive: bool,
}

impl Binder<'_> {
    /// Binds `body` with the expressions of `with` in scope.
    pub(super) fn with(
        &mut self,
        with: &ast::With,
        body: impl FnOnce(&mut Self) -> Result<Rows>,
    ) -> Result<Rows> {
        let (start, first_subquery) = (self.ctes.len(), self.subqueries.len());
        let mut definitions = Vec::new();
        for (written, is_recursive) in definition_order(with)? {
            let position = sql::position(written.alias.name.span);
            definitions.push(self.define(written, is_recursive).at(position)?);
        }
        let rows = body(self)?;
        let mut rows = self.compute_typed(rows);
        let mut kept: Vec<Cte> = Vec::new();
        for (Definition { cte, inlinable, is_recursive }, table) in
            definitions.into_iter().zip(self.ctes.split_off(start)).rev()
        {
            // Within a subquery, a recursion could be run again for each outer row.
            let inlinable = inlinable && !(is_recursive && table.deepest > self.outer.len() + 1);
            if cte.writes || (table.references > usize::from(inlinable)) {
                kept.push(cte);
            } else if table.references == 1 {
                let subqueries =
                    self.subqueries[first_subquery..].iter_mut().map(|it| &mut it.plan);
                let later = kept.iter_mut().map(|it| &mut it.plan);
                inline(cte, later.chain(subqueries).chain([&mut rows.input]));
            }
        }
        if !kept.is_empty() {
            kept.reverse();
            rows.input = Plan::With { ctes: kept, body: Box::new(rows.input) };
        }
        Ok(rows)
    }

    fn define(&mut self, written: &ast::Cte, is_recursive: bool) -> Result<Definition> {
        let ast::Cte { alias, query, from, materialized, closing_paren_token: _ } = written;
        refuse(&[(from.is_some(), "FROM after a common table expression")])?;
        let writes = is_write(&query.body);
        if writes && (!self.outer.is_empty() || self.spent.depth > 1) {
            let message =
                "WITH clause containing a data-modifying statement must be at the top level";
            return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
        }
        let (first, varying_scans) = (self.columns.len(), self.varying_scans);
        let first_subquery = self.subqueries.len();
        let rows = if is_recursive { self.recursive(alias, query)? } else { self.query(query)? };
        let has_rows = rows.returns_rows;
        let writes = writes || rows.command != Command::Select;
        let (plan, mut outputs) = self.project(rows)?;
        rename(&mut outputs, alias)?;
        let varying =
            self.varying_scans > varying_scans || !self.free_columns(&plan, first).is_empty();
        let role = if has_rows { Role::Rows { varying } } else { Role::NoRows };
        let id = self.enter_cte(&alias.name.value, role, outputs);
        let subqueries = &self.subqueries[first_subquery..];
        let inlinable = id < MAX_INLINED
            && !varying
            && *materialized != Some(ast::CteAsMaterialized::Materialized)
            && !subqueries.iter().map(|it| &it.plan).chain([&plan]).any(is_volatile);
        Ok(Definition {
            cte: Cte { id, name: alias.name.value.clone(), plan, writes },
            inlinable,
            is_recursive,
        })
    }

    pub(super) fn enter_cte(&mut self, name: &str, role: Role, outputs: Vec<Output>) -> CteId {
        let id = self.new_cte_id();
        self.ctes.push(CommonTable {
            name: name.to_owned(),
            id,
            role,
            outputs,
            references: 0,
            deepest: 0,
        });
        id
    }

    pub(in crate::bind) fn new_cte_id(&mut self) -> CteId {
        self.cte_count += 1;
        self.cte_count - 1
    }

    /// The rows of the common table expression with this name, if there is one.
    pub(super) fn cte_reference(&mut self, name: &Name) -> Result<Option<(Plan, Item)>> {
        let is_named = |table: &&mut CommonTable| name.schema.is_none() && table.name == name.name;
        let Some(table) = self.ctes.iter_mut().rev().find(is_named) else { return Ok(None) };
        table.references += 1;
        table.deepest = table.deepest.max(self.outer.len());
        let misplaced = |place| {
            error!(
                INVALID_RECURSION,
                "recursive reference to query \"{name}\" must not appear {place}"
            )
        };
        match table.role {
            Role::Rows { varying } => self.varying_scans += usize::from(varying),
            Role::NoRows => {
                let message = format!("WITH query \"{name}\" does not have a RETURNING clause");
                return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
            }
            Role::Starting => return Err(misplaced("within its non-recursive term")),
            Role::Working { subquery_depth } if subquery_depth < self.subquery_depth => {
                return Err(misplaced("within a subquery"));
            }
            Role::Working { .. } if table.references > 1 => {
                return Err(misplaced("more than once"));
            }
            Role::Working { .. } => self.varying_scans += 1,
        }
        let (cte, mut outputs, first) = (table.id, table.outputs.clone(), self.columns.len());
        for Output { column, .. } in &mut outputs {
            *column = self.column_for(&column.expr());
        }
        let columns = outputs.iter().map(|output| output.column.clone()).collect();
        let item = Item { name: Some(name.name.clone()), ..self.item_of(first, &outputs) };
        Ok(Some((Plan::CteScan { cte, columns }, item)))
    }
}

fn is_write(body: &ast::SetExpr) -> bool {
    use ast::SetExpr::{Delete, Insert, Merge, Update};
    matches!(body, Insert(_) | Update(_) | Delete(_) | Merge(_))
}

fn is_volatile(plan: &Plan) -> bool {
    let mut found = false;
    plan.each_expr(&mut |expr| {
        found |= matches!(expr, Expr::Call { callee, .. }
            if callee.volatility() == Volatility::Volatile);
    });
    found
}

/// Puts an expression's plan in the place of the one scan of it.
fn inline<'p>(cte: Cte, plans: impl Iterator<Item = &'p mut Plan>) {
    let mut source = Some(cte.plan);
    for plan in plans {
        plan.each_node_mut(&mut |node| {
            if let Plan::CteScan { cte: id, columns } = node
                && let Some(source) = source.take_if(|_| *id == cte.id)
            {
                let renamed =
                    columns.iter().zip(source.columns()).map(|(new, old)| (new.id, old.expr()));
                *node = source.project(renamed.collect());
            }
        });
    }
}

pub(super) fn rename(outputs: &mut [Output], alias: &ast::TableAlias) -> Result<()> {
    if alias.columns.len() > outputs.len() {
        let (name, available, specified) = (&alias.name.value, outputs.len(), alias.columns.len());
        return Err(error!(
            INVALID_COLUMN_REFERENCE,
            "WITH query \"{name}\" has {available} columns available but {specified} columns specified"
        ));
    }
    for (output, written) in outputs.iter_mut().zip(&alias.columns) {
        output.name.clone_from(&written.name.value);
    }
    Ok(())
}

/// The definitions, each after those that it names, with whether it names itself.
fn definition_order(with: &ast::With) -> Result<Vec<(&ast::Cte, bool)>> {
    let ctes = &with.cte_tables;
    check_entries("WITH lists", ctes.len())?;
    let mut index_of = foldhash::HashMap::default();
    for (index, ast::Ident { value: name, span, .. }) in
        ctes.iter().map(|it| &it.alias.name).enumerate()
    {
        if index_of.insert(name.as_str(), index).is_some() {
            let error =
                error!(DUPLICATE_ALIAS, "WITH query name \"{name}\" specified more than once");
            return Err(error.at(sql::position(*span)));
        }
    }
    if !with.recursive {
        return Ok(ctes.iter().map(|cte| (cte, false)).collect());
    }
    let needs: Vec<Vec<usize>> = ctes.iter().map(|cte| named_in(&cte.query, &index_of)).collect();
    let (mut order, mut placed) = (Vec::new(), vec![false; ctes.len()]);
    while order.len() < ctes.len() {
        let before = order.len();
        for (index, cte) in ctes.iter().enumerate() {
            if !placed[index] && needs[index].iter().all(|need| *need == index || placed[*need]) {
                placed[index] = true;
                order.push((cte, needs[index].contains(&index)));
            }
        }
        if order.len() == before {
            return Err(Error::unsupported("mutual recursion between WITH items"));
        }
    }
    Ok(order)
}

/// The definitions whose names `query` uses as tables.
fn named_in(query: &ast::Query, index_of: &foldhash::HashMap<&str, usize>) -> Vec<usize> {
    let mut found = Vec::new();
    let ControlFlow::<Infallible>::Continue(()) = ast::visit_relations(query, |name| {
        if let [name] = parts(name)[..] {
            found.extend(index_of.get(name));
        }
        ControlFlow::Continue(())
    });
    found
}

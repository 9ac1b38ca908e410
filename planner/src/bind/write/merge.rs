//! `MERGE`, as common table expressions: one joins the source to the target and picks each row's
//! `WHEN` clause, and one for each clause writes the rows that picked it.

use std::collections::HashMap;

use lockstep_catalog::Privileges;
use lockstep_values::{Comparison, Error, Expr, Result, Type};
use sqlparser::ast::{self, MergeAction, MergeClauseKind};

use super::insert::Listed;
use super::target::Target;
use super::update::Assignments;
use crate::bind::columns::substitute;
use crate::bind::error::{error, refuse, too_complex};
use crate::bind::query::Rows;
use crate::bind::{Binder, Clause};
use crate::plan::{
    Assignment, Column, ColumnId, Command, Cte, Delete, Insert, Join, JoinKind, Plan, SetOp,
    SetOpKind, Update,
};

const MAX_CLAUSES: usize = 100;

/// Which side of the join a clause needs a row from.
#[derive(Clone, Copy, PartialEq)]
enum Found {
    Both,
    SourceOnly,
    TargetOnly,
}

struct When {
    found: Found,
    condition: Option<Expr>,
    action: Option<Action>,
}

enum Action {
    Delete,
    Update(Vec<Assignment>),
    Insert(Vec<Expr>),
}

impl Action {
    fn privilege(&self) -> Privileges {
        match self {
            Action::Delete => Privileges::DELETE,
            Action::Update(_) => Privileges::UPDATE,
            Action::Insert(_) => Privileges::INSERT,
        }
    }

    /// Rows are removed before others are changed or added, which frees their unique keys.
    fn order(&self) -> u8 {
        match self {
            Action::Delete => 0,
            Action::Update(_) => 1,
            Action::Insert(_) => 2,
        }
    }
}

impl Binder<'_> {
    pub(in crate::bind) fn merge(&mut self, merge: &ast::Merge) -> Result<Rows> {
        let ast::Merge {
            merge_token: _,
            optimizer_hints: _,
            into: _,
            table,
            source,
            on,
            clauses,
            output,
        } = merge;
        refuse(&[(output.is_some(), "MERGE with RETURNING")])?;
        if clauses.len() > MAX_CLAUSES {
            return Err(too_complex("MERGE has too many WHEN clauses"));
        }
        let target = self.target_in(Command::Merge, table)?;
        let source = self.table_factor(source)?;
        self.level.scope.push(target.item.clone());
        self.check_distinct_names(0, self.level.scope.len() - 1)?;
        let on = self.condition(Clause::JoinOn, Some(on))?;
        let mut whens: Vec<When> = Vec::new();
        for clause in clauses {
            let when = self.when(&target, clause)?;
            if whens.iter().any(|other| other.found == when.found && other.condition.is_none()) {
                let message = "unreachable WHEN clause specified after unconditional WHEN clause";
                return Err(error!(SYNTAX_ERROR, "{message}"));
            }
            whens.push(when);
        }
        let source = self.finish_from(source, None);
        let (joined, choice) = self.choose_clauses(&target, source, on, &whens);
        let input = self.merge_writes(&target, joined, &choice, whens);
        Ok(Rows { input, targets: Vec::new(), command: Command::Merge, returns_rows: false })
    }

    /// Binds a clause with only the sides that it has a row from in scope.
    fn when(&mut self, target: &Target, clause: &ast::MergeClause) -> Result<When> {
        let ast::MergeClause { when_token: _, clause_kind, predicate, action } = clause;
        let found = match clause_kind {
            MergeClauseKind::Matched => Found::Both,
            MergeClauseKind::NotMatched | MergeClauseKind::NotMatchedByTarget => Found::SourceOnly,
            MergeClauseKind::NotMatchedBySource => Found::TargetOnly,
        };
        let hidden_target = self.level.scope.pop_if(|_| found == Found::SourceOnly);
        self.level.hidden = if found == Found::TargetOnly { self.level.scope.len() - 1 } else { 0 };
        let condition = self.condition(Clause::When, predicate.as_ref())?;
        let action = self.merge_action(target, action)?;
        self.needs
            .demand(&target.scan, action.as_ref().map_or(Privileges::NONE, Action::privilege));
        self.level.scope.extend(hidden_target);
        Ok(When { found, condition, action })
    }

    fn merge_action(&mut self, target: &Target, action: &MergeAction) -> Result<Option<Action>> {
        Ok(Some(match action {
            MergeAction::DoNothing { .. } => return Ok(None),
            MergeAction::Delete { .. } => Action::Delete,
            MergeAction::Update(ast::MergeUpdateExpr {
                update_token: _,
                kind: ast::MergeUpdateKind::Set(written),
                update_predicate: None,
                delete_predicate: None,
            }) => {
                let Assignments { shared, mut list } = self.assignments(target, written)?;
                list.iter_mut().for_each(|assignment| substitute(&mut assignment.value, &shared));
                Action::Update(list)
            }
            MergeAction::Insert(ast::MergeInsertExpr {
                insert_token: _,
                kind_token: _,
                columns,
                kind: ast::MergeInsertKind::Values(values),
                insert_predicate: None,
            }) if values.rows.len() == 1 => {
                let listed = Listed::new(target, columns, None)?;
                let values =
                    self.in_clause(Clause::Values, |it| it.row_values(&values.rows[0].content))?;
                Action::Insert(self.inserted_row(&listed, values)?)
            }
            _ => return Err(Error::unsupported("this form of action in MERGE")),
        }))
    }

    /// The join, and its column that holds the number of the clause that applies.
    fn choose_clauses(
        &mut self,
        target: &Target,
        source: Plan,
        on: Option<Expr>,
        whens: &[When],
    ) -> (Plan, Column) {
        let marker = self.new_column(Type::Bool);
        let source = source.extend(vec![(marker.id, Expr::boolean(true))]);
        let needs = |found| whens.iter().any(|when| when.found == found);
        let (kind, left, right) = match (needs(Found::SourceOnly), needs(Found::TargetOnly)) {
            (false, false) => (JoinKind::Inner, source, target.rows()),
            (true, false) => (JoinKind::Left, source, target.rows()),
            (false, true) => (JoinKind::Left, target.rows(), source),
            (true, true) => (JoinKind::Full, source, target.rows()),
        };
        let has = |column: &Column, negated| Expr::IsNull { arg: Box::new(column.expr()), negated };
        let branches = whens.iter().zip(0..).map(|(when, number)| {
            let sides = [
                has(&marker, when.found != Found::TargetOnly),
                has(&target.key, when.found != Found::SourceOnly),
            ];
            (Expr::and(sides.into_iter().chain(when.condition.clone())), clause_number(number))
        });
        let otherwise = Box::new(Expr::null(Type::Int4));
        let chosen = Expr::Case { operand: None, branches: branches.collect(), otherwise };
        let choice = self.column_for(&chosen);
        let join = Plan::Join(Join { kind, left: Box::new(left), right: Box::new(right), on });
        (join.extend(vec![(choice.id, chosen)]), choice)
    }

    /// A plan that gives a row for each row written.
    fn merge_writes(
        &mut self,
        target: &Target,
        joined: Plan,
        choice: &Column,
        whens: Vec<When>,
    ) -> Plan {
        let numbered = whens.into_iter().zip(0..);
        let mut actions: Vec<_> =
            numbered.filter_map(|(when, number)| Some((when.action?, number))).collect();
        actions.sort_by_key(|(action, _)| action.order());
        let (source, columns) = (self.new_cte_id(), joined.columns());
        let mut ctes =
            vec![Cte { id: source, name: "merge".to_owned(), plan: joined, writes: false }];
        let mut inputs =
            vec![Plan::Values { rows: Vec::new(), columns: vec![self.new_column(Type::Bool)] }];
        for (action, number) in actions {
            let copies: Vec<Column> =
                columns.iter().map(|it| self.column_for(&it.expr())).collect();
            let ids: HashMap<_, _> =
                columns.iter().zip(&copies).map(|(old, new)| (old.id, new.id)).collect();
            let rename = |expr: &Expr| expr.map_columns(|id| ids.get(&id).copied().unwrap_or(id));
            let is_chosen =
                Expr::compare(Comparison::Eq, rename(&choice.expr()), clause_number(number));
            let rows = Plan::CteScan { cte: source, columns: copies }.filter(is_chosen);
            let write = self.merge_write(target, action, rows, ids[&target.key.id], rename);
            let (id, plan) =
                (self.new_cte_id(), self.project_row(write, vec![Expr::boolean(true)]));
            ctes.push(Cte { id, name: format!("when {}", number + 1), plan, writes: true });
            inputs.push(Plan::CteScan { cte: id, columns: vec![self.new_column(Type::Bool)] });
        }
        let columns = vec![self.new_column(Type::Bool)];
        let body = match inputs.len() {
            1 => inputs.remove(0),
            _ => Plan::SetOp(SetOp { kind: SetOpKind::Union, all: true, inputs, columns }),
        };
        Plan::With { ctes, body: Box::new(body) }
    }

    fn merge_write(
        &mut self,
        target: &Target,
        action: Action,
        rows: Plan,
        key: ColumnId,
        rename: impl Fn(&Expr) -> Expr,
    ) -> Plan {
        let table = target.table().clone();
        match action {
            Action::Delete => {
                Plan::Delete(Delete { table, input: Box::new(rows), key, exclusive: true })
            }
            Action::Update(mut assignments) => {
                assignments.iter_mut().for_each(|it| it.value = rename(&it.value));
                let (input, columns) = (Box::new(rows), Vec::new());
                Plan::Update(Update { table, input, key, exclusive: true, assignments, columns })
            }
            Action::Insert(row) => {
                let input = self.project_row(rows, row.iter().map(rename).collect());
                let columns = self.table_columns(&table);
                Plan::Insert(Box::new(Insert { table, input, on_conflict: None, columns }))
            }
        }
    }
}

fn clause_number(number: i64) -> Expr {
    Expr::constant(number, Type::Int4)
}

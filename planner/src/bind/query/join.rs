//! Joins: their kinds, `ON`, `USING` and `NATURAL`, and lateral references (manual §7.2.1).

use lockstep_values::{Error, Expr, Result};
use sqlparser::ast::{self, JoinConstraint, JoinOperator};

use super::from::apply_alias;
use crate::bind::coerce::Operand;
use crate::bind::columns::close;
use crate::bind::error::{error, refuse};
use crate::bind::names::parts;
use crate::bind::scope::{Item, Named};
use crate::bind::{Binder, Clause};
use crate::plan::{ColumnId, Join, JoinKind, Lateral, Plan};

/// Which sides of a join keep their rows that have no match.
#[derive(Clone, Copy)]
struct Preserved {
    left: bool,
    right: bool,
}

/// Where the items of a join's two sides are in the scope, and where its columns start.
#[derive(Clone, Copy)]
struct Sides {
    left: usize,
    right: usize,
    first: ColumnId,
}

impl Binder<'_> {
    pub(super) fn joined_tables(&mut self, entry: &ast::TableWithJoins) -> Result<Plan> {
        let (left, first) = (self.level.scope.len(), self.columns.len());
        let mut plan = self.table_factor(&entry.relation)?;
        for join in &entry.joins {
            plan = self.join(plan, Sides { left, right: self.level.scope.len(), first }, join)?;
        }
        Ok(plan)
    }

    /// A join in brackets. An alias hides the names within it.
    pub(super) fn nested_join(
        &mut self,
        entry: &ast::TableWithJoins,
        alias: Option<&ast::TableAlias>,
    ) -> Result<Plan> {
        let (start, first) = (self.level.scope.len(), self.columns.len());
        let plan = self.joined_tables(entry)?;
        if let Some(alias) = alias {
            let columns = offered(&self.level.scope[start..]);
            columns.iter().try_for_each(|column| self.count_copy(&column.expr))?;
            for hidden in &mut self.level.scope[start..] {
                (hidden.name, hidden.offers_columns) = (None, false);
            }
            let mut item = self.new_item(first, columns);
            apply_alias(&mut item, alias)?;
            self.level.scope.push(item);
        }
        Ok(plan)
    }

    fn join(&mut self, left: Plan, sides: Sides, join: &ast::Join) -> Result<Plan> {
        let ast::Join { relation, global, join_operator } = join;
        refuse(&[(*global, "GLOBAL JOIN")])?;
        let (preserved, constraint) = classify(join_operator)?;
        let right_first = self.columns.len();
        self.bar(sides, preserved.right);
        let right = self.table_factor(relation)?;
        self.bar(sides, false);
        self.check_distinct_names(sides.left, sides.right)?;
        let right_end = self.level.scope.len();
        let on = self.join_condition(constraint, sides, preserved)?;
        for (index, item) in self.level.scope[..right_end].iter_mut().enumerate().skip(sides.left) {
            item.nullable |= if index < sides.right { preserved.right } else { preserved.left };
        }
        let kind = match (preserved.left, preserved.right) {
            (false, false) => JoinKind::Inner,
            (true, true) => JoinKind::Full,
            (true, false) => JoinKind::Left,
            (false, true) => {
                let (left, right) = (Box::new(right), Box::new(left));
                return Ok(Plan::Join(Join { kind: JoinKind::Left, left, right, on }));
            }
        };
        Ok(self.join_plans(kind, left, (right, right_first), on))
    }

    /// A right side that is kept whole cannot depend on a row of the left.
    fn bar(&mut self, sides: Sides, barred: bool) {
        self.level.scope[sides.left..sides.right].iter_mut().for_each(|item| item.barred = barred);
    }

    /// Joins laterally if the right side, whose columns start at the given id, reads the left.
    pub(in crate::bind) fn join_plans(
        &self,
        kind: JoinKind,
        left: Plan,
        (mut right, right_first): (Plan, ColumnId),
        on: Option<Expr>,
    ) -> Plan {
        let free = self.free_columns(&right, right_first);
        let mut args = Vec::new();
        if free.iter().any(|column| self.is_local(column.id)) && kind != JoinKind::Full {
            close(&mut right, &free, &mut args);
        }
        let join = Join { kind, left: Box::new(left), right: Box::new(right), on };
        if args.is_empty() { Plan::Join(join) } else { Plan::Lateral(Lateral { join, args }) }
    }

    fn join_condition(
        &mut self,
        constraint: &JoinConstraint,
        sides: Sides,
        preserved: Preserved,
    ) -> Result<Option<Expr>> {
        let (names, alias): (Vec<String>, _) = match constraint {
            JoinConstraint::None => return Ok(None),
            JoinConstraint::On(written) => {
                let bind = |binder: &mut Self| binder.condition(Clause::JoinOn, Some(written));
                return self.hiding(sides.left, Clause::JoinOn, bind);
            }
            JoinConstraint::Using(names) => (column_names(names)?, None),
            JoinConstraint::UsingAlias(names, alias) => (column_names(names)?, Some(alias)),
            JoinConstraint::Natural => {
                let (left, right) = self.side_columns(sides);
                let shared = |name: &String| right.iter().any(|column| column.name == *name);
                (left.into_iter().map(|column| column.name).filter(shared).collect(), None)
            }
        };
        self.using(&names, alias, sides, preserved)
    }

    fn side_columns(&self, sides: Sides) -> (Vec<Named>, Vec<Named>) {
        let scope = &self.level.scope;
        (offered(&scope[sides.left..sides.right]), offered(&scope[sides.right..]))
    }

    /// Equates the named columns, and makes the join offer each of them once, ahead of the rest.
    fn using(
        &mut self,
        names: &[String],
        alias: Option<&ast::Ident>,
        sides: Sides,
        preserved: Preserved,
    ) -> Result<Option<Expr>> {
        let (mut left, mut right) = self.side_columns(sides);
        let (mut merged, mut tests) = (Vec::<Named>::new(), Vec::new());
        for name in names {
            if merged.iter().any(|column| column.name == *name) {
                let message =
                    format!("column name \"{name}\" appears more than once in USING clause");
                return Err(error!(DUPLICATE_COLUMN, "{message}"));
            }
            let pair =
                [take_column(&mut left, name, "left")?, take_column(&mut right, name, "right")?];
            pair.iter().for_each(|side| self.mention(&side.expr, None));
            tests.push(self.operator("=", pair.to_vec())?);
            merged.push(Named { name: name.clone(), expr: self.merged_column(pair, preserved)? });
        }
        self.level.scope[sides.left..].iter_mut().for_each(|item| item.offers_columns = false);
        if let Some(alias) = alias {
            let item = self.new_item(sides.first, merged.clone());
            let name = Some(alias.value.clone());
            self.level.scope.push(Item { name, offers_columns: false, ..item });
        }
        let columns = [merged, left, right].concat();
        columns.iter().try_for_each(|column| self.count_copy(&column.expr))?;
        let item = self.new_item(sides.first, columns);
        self.level.scope.push(item);
        Ok((!tests.is_empty()).then(|| Expr::and(tests)))
    }

    fn merged_column(&mut self, pair: [Operand; 2], preserved: Preserved) -> Result<Expr> {
        let mut both = self.unify("JOIN/USING", pair.into())?;
        let is_plain = |expr: &Expr| matches!(expr, Expr::Column { .. });
        Ok(match (preserved.left, preserved.right) {
            (true, true) => Expr::Coalesce(both),
            (false, true) => both.swap_remove(1),
            (false, false) if !is_plain(&both[0]) && is_plain(&both[1]) => both.swap_remove(1),
            (_, false) => both.swap_remove(0),
        })
    }
}

fn classify(operator: &JoinOperator) -> Result<(Preserved, &JoinConstraint)> {
    use JoinOperator::*;
    let (left, right, constraint) = match operator {
        CrossJoin(none @ JoinConstraint::None) => {
            return Ok((Preserved { left: false, right: false }, none));
        }
        Join(constraint) | Inner(constraint) => (false, false, constraint),
        Left(constraint) | LeftOuter(constraint) => (true, false, constraint),
        Right(constraint) | RightOuter(constraint) => (false, true, constraint),
        FullOuter(constraint) => (true, true, constraint),
        _ => return Err(Error::unsupported("this kind of join")),
    };
    if *constraint == JoinConstraint::None {
        return Err(error!(SYNTAX_ERROR, "JOIN needs ON or USING, unless it is CROSS or NATURAL"));
    }
    Ok((Preserved { left, right }, constraint))
}

/// The columns that `*` gives for these items.
fn offered(items: &[Item]) -> Vec<Named> {
    items.iter().filter(|item| item.offers_columns).flat_map(|item| item.columns.clone()).collect()
}

fn column_names(written: &[ast::ObjectName]) -> Result<Vec<String>> {
    let plain = |name| match parts(name).as_slice() {
        [only] => Ok((*only).to_owned()),
        _ => Err(error!(SYNTAX_ERROR, "a column in USING cannot be qualified")),
    };
    written.iter().map(plain).collect()
}

fn take_column(columns: &mut Vec<Named>, name: &str, side: &str) -> Result<Operand> {
    let Some(index) = columns.iter().position(|column| column.name == name) else {
        return Err(error!(
            UNDEFINED_COLUMN,
            "column \"{name}\" specified in USING clause does not exist in {side} table"
        ));
    };
    let column = columns.remove(index);
    if columns.iter().any(|column| column.name == name) {
        return Err(error!(
            AMBIGUOUS_COLUMN,
            "common column name \"{name}\" appears more than once in {side} table"
        ));
    }
    Ok(column.expr.into())
}

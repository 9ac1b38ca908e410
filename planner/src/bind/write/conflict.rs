//! `ON CONFLICT`: which unique indexes it is about, and what it does.

use lockstep_catalog::{Constraint, Index, Oid, Privileges, UniqueForm};
use lockstep_values::{Error, Expr, Result, Type};
use sqlparser::ast;

use super::target::Target;
use super::update::Assignments;
use crate::bind::columns::substitute;
use crate::bind::error::error;
use crate::bind::scope::Item;
use crate::bind::{Binder, Clause};
use crate::plan::{ConflictUpdate, OnConflict};
use crate::sql::{self, Arbiter};

impl Binder<'_> {
    pub(super) fn on_conflict(
        &mut self,
        target: &Target,
        written: &ast::OnInsert,
    ) -> Result<OnConflict> {
        let ast::OnInsert::OnConflict(ast::OnConflict { conflict_target, action }) = written else {
            return Err(Error::unsupported("ON DUPLICATE KEY UPDATE"));
        };
        let update = match action {
            ast::OnConflictAction::DoNothing => None,
            ast::OnConflictAction::DoUpdate(update) => Some(update),
        };
        let constraints = match conflict_target.as_ref().map(sql::arbiter) {
            Some(Arbiter::Constraint(name)) => {
                self.needs.demand(&target.scan, Privileges::SELECT);
                vec![named_arbiter(target, name)?]
            }
            Some(Arbiter::Index { elements, predicate }) => {
                self.infer_arbiters(target, elements, predicate)?
            }
            None if update.is_none() => {
                target.table().uniques().map(|(constraint, _)| constraint).collect()
            }
            None => {
                return Err(error!(
                    SYNTAX_ERROR,
                    "ON CONFLICT DO UPDATE requires inference specification or constraint name"
                )
                .with_hint("For example, ON CONFLICT (column_name)."));
            }
        };
        let update = update.map(|update| self.conflict_update(target, update)).transpose()?;
        Ok(OnConflict { arbiters: immediate_indexes(&constraints)?, update })
    }

    /// The unique indexes on exactly these keys, of whose predicates the given one has every term.
    fn infer_arbiters<'t>(
        &mut self,
        target: &'t Target,
        elements: &[ast::Expr],
        predicate: Option<&ast::Expr>,
    ) -> Result<Vec<&'t Constraint>> {
        let table = target.table();
        let stored = |expr: Expr| {
            expr.map_columns(|id| target.index_of(id).map_or(0, |at| table.columns[at].id as usize))
        };
        self.level.scope.push(target.item.clone());
        self.level.clause = Clause::IndexExpression;
        let keys =
            elements.iter().map(|key| self.value(key).map(stored)).collect::<Result<Vec<_>>>()?;
        let predicate = self.condition(Clause::IndexPredicate, predicate)?.map(stored);
        self.level.scope.clear();
        let given: Vec<&Expr> = predicate.iter().flat_map(Expr::conjuncts).collect();
        let fits = |index: &Index| {
            index.keys.iter().all(|part| keys.contains(&part.expr))
                && keys.iter().all(|key| index.keys.iter().any(|part| part.expr == *key))
                && index
                    .predicate
                    .iter()
                    .flat_map(Expr::conjuncts)
                    .all(|term| given.contains(&term))
        };
        let fitting =
            table.uniques().filter(|(_, unique)| table.index(unique.index).is_some_and(fits));
        let found: Vec<_> = fitting.map(|(constraint, _)| constraint).collect();
        if found.is_empty() {
            return Err(error!(
                INVALID_COLUMN_REFERENCE,
                "there is no unique or exclusion constraint matching the ON CONFLICT specification"
            ));
        }
        Ok(found)
    }

    fn conflict_update(
        &mut self,
        target: &Target,
        written: &ast::DoUpdate,
    ) -> Result<ConflictUpdate> {
        let existing = target.scan.columns.iter().map(|(_, column)| column.clone()).collect();
        let excluded = self.target_row(target);
        self.needs.demand(&target.scan, Privileges::UPDATE);
        let proposed = Item {
            name: Some("excluded".to_owned()),
            relation: None,
            ..target.item_over(&excluded)
        };
        self.level.scope.extend([target.item.clone(), proposed]);
        let Assignments { shared, mut list } = self.assignments(target, &written.assignments)?;
        list.iter_mut().for_each(|assignment| substitute(&mut assignment.value, &shared));
        let filter = self.condition(Clause::Where, written.selection.as_ref())?;
        self.level.scope.clear();
        let updated = self.new_column(Type::Bool);
        Ok(ConflictUpdate { existing, excluded, assignments: list, filter, updated })
    }
}

fn named_arbiter<'t>(target: &'t Target, name: &str) -> Result<&'t Constraint> {
    let table = target.table();
    let is_declared = |constraint: &&Constraint| {
        let unique = constraint.index().and_then(|index| table.unique_on(index));
        constraint.name == name && unique.is_none_or(|(_, unique)| unique.form != UniqueForm::Index)
    };
    match table.constraints.iter().find(is_declared) {
        Some(constraint) if constraint.index().is_some() => Ok(constraint),
        Some(_) => Err(error!(
            WRONG_OBJECT_TYPE,
            "constraint in ON CONFLICT clause has no associated index"
        )),
        None => Err(error!(
            UNDEFINED_OBJECT,
            "constraint \"{name}\" for table \"{}\" does not exist", target.name
        )),
    }
}

fn immediate_indexes(constraints: &[&Constraint]) -> Result<Vec<Oid>> {
    if constraints.iter().any(|constraint| constraint.deferral.is_deferrable()) {
        return Err(error!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "ON CONFLICT does not support deferrable unique constraints/exclusion constraints as \
             arbiters"
        ));
    }
    Ok(constraints.iter().filter_map(|constraint| constraint.index()).collect())
}

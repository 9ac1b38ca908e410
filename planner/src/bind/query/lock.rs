//! `FOR UPDATE` and `FOR SHARE`.
//!
//! Transactions are optimistic, so no row is ever found locked: `NOWAIT` has nothing to fail on and
//! `SKIP LOCKED` nothing to skip.

use lockstep_catalog::Privileges;
use lockstep_values::Result;
use sqlparser::ast;

use super::relation::each_scan;
use super::stages::Stages;
use crate::bind::Binder;
use crate::bind::error::{Locate, error, name_position};
use crate::bind::names::parts;
use crate::bind::scope::Item;
use crate::plan::Plan;

impl Binder<'_> {
    /// Marks the scans in `from` that the clauses apply to.
    pub(super) fn lock(
        &mut self,
        from: &mut Plan,
        clauses: &[&ast::LockClause],
        stages: &Stages,
    ) -> Result<()> {
        for ast::LockClause { lock_type, of, nonblock: _ } in clauses {
            if let Some(obstacle) = self.lock_obstacle(stages) {
                let message = format!("FOR {lock_type} is not allowed with {obstacle}");
                return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
            }
            let items: Vec<&Item> = match of {
                Some(name) => vec![self.locked_item(name, lock_type).at(name_position(name))?],
                None => self
                    .level
                    .scope
                    .iter()
                    .filter(|item| item.name.is_some() || item.offers_columns)
                    .collect(),
            };
            let items: Vec<_> =
                items.iter().map(|item| (item.ids.clone(), item.nullable)).collect();
            let mut locks_any = false;
            for (ids, nullable) in items {
                let mut locks = false;
                each_scan(from, &ids, |scan| {
                    (scan.locked, locks) = (true, true);
                    self.needs.demand(scan, Privileges::UPDATE);
                });
                if locks && nullable {
                    return Err(error!(
                        FEATURE_NOT_SUPPORTED,
                        "FOR {lock_type} cannot be applied to the nullable side of an outer join"
                    ));
                }
                locks_any |= locks;
            }
            if locks_any {
                self.writes.get_or_insert(match lock_type {
                    ast::LockType::Update => "SELECT FOR UPDATE",
                    ast::LockType::Share => "SELECT FOR SHARE",
                });
            }
        }
        Ok(())
    }

    /// What makes the query's rows differ from those of its tables.
    fn lock_obstacle(&self, stages: &Stages) -> Option<&'static str> {
        let obstacles = [
            (stages.distinct.is_some(), "DISTINCT clause"),
            (stages.grouping.is_some(), "GROUP BY clause"),
            (stages.having.is_some(), "HAVING clause"),
            (!self.level.aggregates.is_empty(), "aggregate functions"),
            (!self.level.windows.is_empty(), "window functions"),
            (!self.level.set_calls.is_empty(), "set-returning functions in the target list"),
        ];
        obstacles.into_iter().find(|(present, _)| *present).map(|(_, name)| name)
    }

    fn locked_item(&self, name: &ast::ObjectName, strength: &ast::LockType) -> Result<&Item> {
        let [name] = parts(name)[..] else {
            return Err(error!(
                SYNTAX_ERROR,
                "FOR {strength} must specify unqualified relation names"
            ));
        };
        self.level.scope.iter().find(|item| item.name.as_deref() == Some(name)).ok_or_else(|| {
            error!(
                UNDEFINED_TABLE,
                "relation \"{name}\" in FOR {strength} clause not found in FROM clause"
            )
        })
    }
}

//! The privileges that a statement needs, gathered as its relations are opened.

use std::ops::Range;

use lockstep_catalog::Privileges;
use lockstep_values::Expr;

use super::{Binder, Relation};
use crate::authority::Need;
use crate::plan::{ColumnId, Scan};

/// One mention of a table, view or sequence.
struct Use {
    need: Need,
    is_view: bool,
    /// The columns made in opening it. A view's take in those of the relations below it.
    ids: Range<ColumnId>,
}

/// The target of a write needs SELECT only if the statement reads its columns.
struct Written {
    place: usize,
    ids: Range<ColumnId>,
}

#[derive(Default)]
pub(super) struct Needs {
    uses: Vec<Use>,
    written: Vec<Written>,
}

impl Needs {
    /// The place of the next use.
    pub(super) fn next_place(&self) -> usize {
        self.uses.len()
    }

    /// Makes the use at `place` a target, of which nothing is needed so far.
    pub(super) fn begin_write(&mut self, place: usize) {
        self.uses[place].need.privileges = Privileges::NONE;
        self.written.push(Written { place, ids: self.uses[place].ids.clone() });
    }

    /// Notes further columns that hold a row of the target at `place`.
    pub(super) fn add_row(&mut self, place: usize, ids: Range<ColumnId>) {
        self.written.push(Written { place, ids });
    }

    /// Demands privileges on the table of `scan`, and on each view through which it is reached.
    pub(super) fn demand(&mut self, scan: &Scan, privileges: Privileges) {
        let column = scan.columns.first().map(|(_, column)| column.id);
        for Use { need, is_view, ids } in &mut self.uses {
            if column.map_or(*is_view || need.relation == scan.table.id, |id| ids.contains(&id)) {
                need.privileges |= privileges;
            }
        }
    }

    pub(super) fn note_read(&mut self, expr: &Expr) {
        for Written { place, ids } in &self.written {
            // A view's computed column need not read any column at all.
            let is_computed = self.uses[*place].is_view && !matches!(expr, Expr::Column { .. });
            if is_computed || expr.columns().iter().any(|id| ids.contains(id)) {
                self.uses[*place].need.privileges |= Privileges::SELECT;
            }
        }
    }

    pub(super) fn finish(self) -> Vec<Need> {
        let or_select = |Use { need, .. }| match need.privileges {
            Privileges::NONE => Need { privileges: Privileges::SELECT, ..need },
            _ => need,
        };
        self.uses.into_iter().map(or_select).collect()
    }
}

impl Binder<'_> {
    /// Notes that the relation which `open` opens is read.
    pub(super) fn reading<T>(
        &mut self,
        relation: Relation<'_>,
        open: impl FnOnce(&mut Self) -> T,
    ) -> T {
        if matches!(relation, Relation::System(_) | Relation::Index(..)) {
            return open(self);
        }
        let role = self.views.last().map_or(self.names.role, |view| view.access.owner);
        let need = Need { role, relation: relation.oid(), privileges: Privileges::SELECT };
        let (place, first) = (self.needs.next_place(), self.columns.len());
        let is_view = matches!(relation, Relation::View(_));
        self.needs.uses.push(Use { need, is_view, ids: first..first });
        let opened = open(self);
        self.needs.uses[place].ids.end = self.columns.len();
        opened
    }
}

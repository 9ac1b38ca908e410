//! Equalities that follow from others. Given `a.x = b.x` and `b.x = c.x`, `a` can be joined to `c`
//! before either is joined to `b`.

use lockstep_values::{Comparison, Expr};

use super::JoinKind;
use super::graph::{Condition, Graph};

/// A larger class is left as it is, since its pairs grow with the square of its columns.
const MAX_COLUMNS: usize = 8;

impl Graph<'_> {
    /// Sorts the columns that are equated into classes, and equates every two in each. From then on,
    /// one equality of its class is enough to join a relation.
    pub(super) fn complete_equalities(&mut self) {
        if self.conditions.len() < 2 {
            return;
        }
        for (class, columns) in self.classes().iter().enumerate() {
            let owners = columns.iter().fold(0, |set, column| set | self.read_by(column));
            // Two columns of one relation would not have been equated when it is the first.
            if !(3..=MAX_COLUMNS).contains(&columns.len())
                || owners.count_ones() as usize != columns.len()
            {
                continue;
            }
            for (at, left) in columns.iter().enumerate() {
                columns[..at].iter().for_each(|right| self.equate(left, right, class));
            }
        }
    }

    fn classes(&self) -> Vec<Vec<Expr>> {
        let mut classes: Vec<Vec<Expr>> = Vec::new();
        for pair in self.conditions.iter().filter_map(|it| self.equated_columns(&it.term)) {
            let meets = |class: &mut Vec<Expr>| pair.iter().any(|column| class.contains(column));
            let mut class: Vec<Expr> = classes.extract_if(.., meets).flatten().collect();
            class.retain(|column| !pair.contains(&column));
            class.extend(pair.map(Expr::clone));
            classes.push(class);
        }
        classes
    }

    /// Only between columns of one type is equality sure to be transitive.
    fn equated_columns<'e>(&self, term: &'e Expr) -> Option<[&'e Expr; 2]> {
        let Expr::Compare { op: Comparison::Eq, left, right } = term else { return None };
        let is_inner_column = |operand: &Expr| {
            matches!(operand, Expr::Column { index, .. }
                if self.owner(*index).is_some_and(|at| self.relations[at].kind == JoinKind::Inner))
        };
        let operands = [&**left, &**right];
        (left.ty() == right.ty() && operands.into_iter().all(is_inner_column)).then_some(operands)
    }

    fn equate(&mut self, left: &Expr, right: &Expr, class: usize) {
        let equality = |a: &Expr, b: &Expr| Expr::compare(Comparison::Eq, a.clone(), b.clone());
        let (term, flipped) = (equality(left, right), equality(right, left));
        match self.conditions.iter_mut().find(|it| it.term == term || it.term == flipped) {
            Some(stated) => stated.class = Some(class),
            None => {
                let set = self.read_by(&term);
                self.conditions.push(Condition { term, set, class: Some(class), is_implied: true });
            }
        }
    }
}

/// Passes each item that has no class, and the first of each class.
pub(super) fn first_of_class() -> impl FnMut(Option<usize>) -> bool {
    let mut seen = Vec::new();
    move |class| {
        let is_first = class.is_none_or(|class| !seen.contains(&class));
        seen.extend(class.filter(|_| is_first));
        is_first
    }
}

//! Bounds on what binding builds. A short text can stand for a very large plan: `BETWEEN` repeats
//! its operand, `*` stands for many columns, and each of these doubles when it is nested.

use lockstep_values::{Env, Expr, Result, Type};

use super::Binder;
use super::error::{error, too_complex};

/// How deeply expressions, queries and views may nest, all counted together.
const MAX_DEPTH: usize = 2_000;
const MAX_COLUMNS: usize = 2_000_000;
const MAX_COPIED_NODES: usize = 4_000_000;
/// PostgreSQL's limit on a select list, which its sort and grouping keys count against too.
const MAX_LIST_ENTRIES: usize = 1_664;
/// In a row type, those of the rows within it included.
const MAX_NESTED_FIELDS: usize = 10_000;

const STACK_RED_ZONE_BYTES: usize = 256 << 10;
const STACK_GROWTH_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Spent {
    /// The present nesting.
    pub depth: usize,
    /// Parts of expressions that were cloned rather than written.
    pub copied_nodes: usize,
}

impl Binder<'_> {
    /// Runs one step of a recursion that the client's text drives.
    pub(super) fn nested<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.spent.depth >= MAX_DEPTH {
            return Err(too_complex("the statement is nested too deeply"));
        }
        self.check_size()?;
        self.spent.depth += 1;
        let bound = stacker::maybe_grow(STACK_RED_ZONE_BYTES, STACK_GROWTH_BYTES, || bind(self));
        self.spent.depth -= 1;
        bound
    }

    /// Clones an expression that is to appear in the plan once more.
    pub(super) fn copy(&mut self, expr: &Expr) -> Result<Expr> {
        self.count_copy(expr).map(|()| expr.clone())
    }

    pub(super) fn count_copy(&mut self, expr: &Expr) -> Result<()> {
        expr.walk(&mut |_| self.spent.copied_nodes += 1);
        self.check_size()
    }

    /// Stops a statement that is cancelled or has grown too far.
    pub(super) fn check_progress(&self) -> Result<()> {
        self.check_size()?;
        self.names.check_interrupt()
    }

    fn check_size(&self) -> Result<()> {
        if self.columns.len() > MAX_COLUMNS || self.spent.copied_nodes > MAX_COPIED_NODES {
            return Err(too_complex("the statement expands to too large a plan"));
        }
        Ok(())
    }
}

/// `lists` names the kind of list, in the plural.
pub(super) fn check_entries(lists: &str, count: usize) -> Result<()> {
    if count > MAX_LIST_ENTRIES {
        return Err(error!(
            TOO_MANY_COLUMNS,
            "{lists} can have at most {MAX_LIST_ENTRIES} entries"
        ));
    }
    Ok(())
}

pub(super) fn check_row_type(ty: &Type) -> Result<()> {
    let (mut next, mut pending, mut count) = (Some(ty), Vec::new(), 0);
    while let Some(ty) = next {
        if let Type::Record(fields) = ty.element().unwrap_or(ty) {
            count += fields.len();
            pending.extend(fields.iter().map(|field| &field.ty));
        }
        if count > MAX_NESTED_FIELDS {
            return Err(too_complex("a row value has too many nested fields"));
        }
        next = pending.pop();
    }
    Ok(())
}

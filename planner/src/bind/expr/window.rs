//! Window function calls and the windows that they run over (manual §4.2.8).

use lockstep_values::function::Body;
use lockstep_values::{Callee, Expr, Result};
use sqlparser::ast;

use super::CallSyntax;
use super::aggregate::check_aggregate_syntax;
use crate::bind::columns::ColumnKind;
use crate::bind::error::{Locate, error, start};
use crate::bind::limits::check_entries;
use crate::bind::{Binder, Clause};
use crate::plan::{Column, SortKey, WindowCall};
use crate::sql;

/// The calls of one level that share a partitioning and an order.
pub(in crate::bind) struct PendingWindow {
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortKey>,
    pub calls: Vec<(Column, WindowCall)>,
}

impl Binder<'_> {
    /// Takes note of a `WINDOW` clause.
    pub(in crate::bind) fn define_windows(
        &mut self,
        definitions: &[ast::NamedWindowDefinition],
    ) -> Result<()> {
        check_entries("lists of windows", definitions.len())?;
        for ast::NamedWindowDefinition(name, definition) in definitions {
            if self.named_window(name).is_ok() {
                let error = error!(WINDOWING_ERROR, "window \"{}\" is already defined", name.value);
                return Err(error.at(sql::position(name.span)));
            }
            let spec = match definition {
                ast::NamedWindowExpr::NamedWindow(other) => self.named_window(other)?.clone(),
                ast::NamedWindowExpr::WindowSpec(spec) => self.complete_window(spec)?,
            };
            self.level.named_windows.push((name.value.clone(), spec));
        }
        Ok(())
    }

    fn named_window(&self, name: &ast::Ident) -> Result<&ast::WindowSpec> {
        let found = self.level.named_windows.iter().find(|(own, _)| *own == name.value);
        found.map(|(_, spec)| spec).ok_or_else(|| {
            error!(UNDEFINED_OBJECT, "window \"{}\" does not exist", name.value)
                .at(sql::position(name.span))
        })
    }

    /// Fills in what a definition takes from the window that it names.
    fn complete_window(&self, spec: &ast::WindowSpec) -> Result<ast::WindowSpec> {
        let Some(name) = &spec.window_name else { return Ok(spec.clone()) };
        let base = self.named_window(name)?;
        let problem = if !spec.partition_by.is_empty() {
            format!("cannot override PARTITION BY clause of window \"{}\"", name.value)
        } else if !sql::window_order(spec).0.is_empty() && !sql::window_order(base).0.is_empty() {
            format!("cannot override ORDER BY clause of window \"{}\"", name.value)
        } else if base.window_frame.is_some() {
            format!("cannot copy window \"{}\" because it has a frame clause", name.value)
        } else {
            return Ok(ast::WindowSpec {
                window_name: None,
                partition_by: base.partition_by.clone(),
                order_by: base.order_by.iter().chain(&spec.order_by).cloned().collect(),
                window_frame: spec.window_frame.clone(),
            });
        };
        Err(error!(WINDOWING_ERROR, "{problem}").at(sql::position(name.span)))
    }

    pub(super) fn window_call(
        &mut self,
        syntax: &CallSyntax<'_>,
        over: &ast::WindowType,
        callee: Callee,
        args: Vec<Expr>,
    ) -> Result<Expr> {
        check_window_syntax(syntax, &callee)?;
        self.check_window_place(&args)?;
        let filter = self.condition(Clause::Filter, syntax.filter)?;
        let spec = match over {
            ast::WindowType::NamedWindow(name) => self.named_window(name)?.clone(),
            ast::WindowType::WindowSpec(spec) => self.complete_window(spec)?,
        };
        let (partition_by, mut order_by) =
            self.in_clause(Clause::WindowDefinition, |binder| binder.window_keys(&spec))?;
        let frame =
            self.in_clause(Clause::WindowFrame, |binder| binder.frame(&spec, &mut order_by))?;
        check_entries("lists of windows", self.level.windows.len())?;
        let call = WindowCall { callee, args, filter, frame };
        Ok(self.add_window_call(partition_by, order_by, call).expr())
    }

    fn check_window_place(&self, args: &[Expr]) -> Result<()> {
        if args.iter().any(|arg| self.reads(arg, ColumnKind::Window)) {
            return Err(error!(WINDOWING_ERROR, "window function calls cannot be nested"));
        }
        if args.iter().any(|arg| self.reads(arg, ColumnKind::Set)) {
            let message = "window function calls cannot contain set-returning function calls";
            return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
        }
        match self.level.clause {
            clause if clause.allows_windows() => Ok(()),
            clause => Err(error!(
                WINDOWING_ERROR,
                "window functions are not allowed in {}",
                clause.name()
            )),
        }
    }

    fn window_keys(&mut self, spec: &ast::WindowSpec) -> Result<(Vec<Expr>, Vec<SortKey>)> {
        let (mut partition_by, mut order_by) = (Vec::new(), Vec::new());
        for written in &spec.partition_by {
            let expr = self.value(written)?;
            self.check_comparable(expr.ty(), "equality").at(start(written))?;
            partition_by.push(expr);
        }
        for written in sql::window_order(spec).0 {
            let expr = self.value(&written.expr)?;
            order_by.push(self.sort_key(expr, written)?);
        }
        Ok((partition_by, order_by))
    }

    fn add_window_call(
        &mut self,
        partition_by: Vec<Expr>,
        order_by: Vec<SortKey>,
        call: WindowCall,
    ) -> Column {
        let windows = &mut self.level.windows;
        let is_same =
            |it: &PendingWindow| it.partition_by == partition_by && it.order_by == order_by;
        let index = windows.iter().position(is_same).unwrap_or_else(|| {
            windows.push(PendingWindow { partition_by, order_by, calls: Vec::new() });
            windows.len() - 1
        });
        if let Some((column, _)) = windows[index].calls.iter().find(|(_, other)| *other == call) {
            return column.clone();
        }
        let column = self.new_column_of(ColumnKind::Window, call.callee.returns().clone());
        self.level.windows[index].calls.push((column.clone(), call));
        column
    }
}

fn check_window_syntax(syntax: &CallSyntax<'_>, callee: &Callee) -> Result<()> {
    let name = &syntax.name;
    let is_aggregate = matches!(callee.function().body, Body::Aggregate(_));
    if is_aggregate {
        check_aggregate_syntax(syntax, callee)?;
    } else if !syntax.within_group.is_empty() {
        return Err(error!(WRONG_OBJECT_TYPE, "window function {name} cannot have WITHIN GROUP"));
    }
    let problem = if !syntax.within_group.is_empty() {
        &format!("OVER is not supported for ordered-set aggregate {name}")
    } else if syntax.distinct {
        "DISTINCT is not implemented for window functions"
    } else if !syntax.order_by.is_empty() {
        "aggregate ORDER BY is not implemented for window functions"
    } else if syntax.filter.is_some() && !is_aggregate {
        "FILTER is not implemented for non-aggregate window functions"
    } else {
        return Ok(());
    };
    Err(error!(FEATURE_NOT_SUPPORTED, "{problem}"))
}

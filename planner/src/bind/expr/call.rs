//! Function calls: their syntax, the choice of an overload (manual §10.3), and set-returning calls.

use lockstep_values::function::{self, Arguments, Body, Resolution};
use lockstep_values::types::typmod;
use lockstep_values::{Callee, Coercion, Error, Expr, Result, SqlState, Type, cast};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArgumentClause};

use super::hypothetical::is_hypothetical;
use crate::bind::coerce::Operand;
use crate::bind::columns::ColumnKind;
use crate::bind::error::{error, refuse};
use crate::bind::names::qualified_name;
use crate::bind::{Binder, Clause};
use crate::plan::SetCall;
use crate::sql::{self, Name};

/// A call as it was written.
#[derive(Clone)]
pub(in crate::bind) struct CallSyntax<'w> {
    pub name: Name,
    pub args: Vec<&'w ast::Expr>,
    /// Of the last arguments.
    pub arg_names: Vec<String>,
    /// The last argument is marked `VARIADIC`.
    pub spreads: bool,
    pub star: bool,
    pub distinct: bool,
    pub order_by: &'w [ast::OrderByExpr],
    pub within_group: &'w [ast::OrderByExpr],
    pub filter: Option<&'w ast::Expr>,
    pub over: Option<&'w ast::WindowType>,
}

/// What a call turned out to be.
pub(in crate::bind) enum Resolved {
    Value(Expr),
    Set(Callee, Vec<Expr>),
}

impl<'w> CallSyntax<'w> {
    /// A call with nothing after its arguments.
    pub(in crate::bind) fn plain(name: Name, args: &'w [FunctionArg]) -> Result<Self> {
        let mut call = CallSyntax {
            name,
            args: Vec::new(),
            arg_names: Vec::new(),
            spreads: false,
            star: false,
            distinct: false,
            order_by: &[],
            within_group: &[],
            filter: None,
            over: None,
        };
        args.iter().try_for_each(|arg| call.push(arg))?;
        Ok(call)
    }

    pub(in crate::bind) fn of(function: &'w ast::Function) -> Result<Self> {
        let ast::Function {
            name,
            uses_odbc_syntax,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
        } = function;
        refuse(&[
            (*uses_odbc_syntax, "an ODBC escape"),
            (*parameters != ast::FunctionArguments::None, "a second argument list"),
            (null_treatment.is_some(), "IGNORE NULLS or RESPECT NULLS"),
        ])?;
        let list = match args {
            ast::FunctionArguments::List(list) => Some(list),
            ast::FunctionArguments::None => None,
            ast::FunctionArguments::Subquery(_) => return Err(Error::unsupported("ARRAY() here")),
        };
        let mut call = Self::plain(qualified_name(name)?, list.map_or(&[], |list| &list.args))?;
        call.distinct = list.is_some_and(|list| {
            list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct)
        });
        for clause in list.iter().flat_map(|list| &list.clauses) {
            match clause {
                FunctionArgumentClause::OrderBy(keys) => call.order_by = keys,
                other => return Err(Error::unsupported(format_args!("{other} in a call"))),
            }
        }
        Ok(CallSyntax { within_group, filter: filter.as_deref(), over: over.as_ref(), ..call })
    }

    fn push(&mut self, arg: &'w FunctionArg) -> Result<()> {
        if self.spreads {
            return Err(error!(SYNTAX_ERROR, "a VARIADIC argument must be the last"));
        }
        match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => self.star = true,
            FunctionArg::Unnamed(_) if !self.arg_names.is_empty() => {
                return Err(error!(
                    SYNTAX_ERROR,
                    "positional argument cannot follow named argument"
                ));
            }
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => self.args.push(expr),
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(expr), operator: _ }
            | FunctionArg::ExprNamed {
                name: ast::Expr::Identifier(name),
                arg: FunctionArgExpr::Expr(expr),
                operator: _,
            } => {
                self.name_next(name)?;
                self.args.push(expr);
            }
            _ => return Err(Error::unsupported("this kind of argument")),
        }
        Ok(())
    }

    fn name_next(&mut self, name: &'w ast::Ident) -> Result<()> {
        if sql::is_variadic(name) {
            self.spreads = true;
        } else if self.arg_names.contains(&name.value) {
            return Err(error!(
                SYNTAX_ERROR,
                "argument name \"{}\" used more than once", name.value
            ));
        } else {
            self.arg_names.push(name.value.clone());
        }
        Ok(())
    }

    /// Refuses what only an aggregate or a window function may have.
    fn check_plain(&self) -> Result<()> {
        let name = &self.name;
        if self.over.is_some() {
            return Err(error!(
                WRONG_OBJECT_TYPE,
                "OVER specified, but {name} is not a window function nor an aggregate function"
            ));
        }
        let star = format!("{name}(*)");
        let clauses = [
            (self.star, star.as_str()),
            (self.distinct, "DISTINCT"),
            (!self.within_group.is_empty(), "WITHIN GROUP"),
            (!self.order_by.is_empty(), "ORDER BY"),
            (self.filter.is_some(), "FILTER"),
        ];
        match clauses.into_iter().find(|(present, _)| *present) {
            Some((_, clause)) => Err(error!(
                WRONG_OBJECT_TYPE,
                "{clause} specified, but {name} is not an aggregate function"
            )),
            None => Ok(()),
        }
    }
}

impl Binder<'_> {
    pub(super) fn function(&mut self, function: &ast::Function) -> Result<Expr> {
        match self.call(&CallSyntax::of(function)?)? {
            Resolved::Value(expr) => Ok(expr),
            Resolved::Set(callee, args) => self.set_call(callee, args),
        }
    }

    pub(in crate::bind) fn call(&mut self, call: &CallSyntax<'_>) -> Result<Resolved> {
        let ordered = call.within_group.iter().map(|key| &key.expr);
        let mut operands = self.operands(call.args.iter().copied().chain(ordered))?;
        match (call.name.schema.as_deref(), call.name.name.as_str(), operands.len()) {
            (None, name @ ("coalesce" | "nullif" | "greatest" | "least"), _) => {
                call.check_plain()?;
                return self.abbreviation(name, operands).map(Resolved::Value);
            }
            (None, "grouping", 1..) => {
                call.check_plain()?;
                return self.grouping(operands).map(Resolved::Value);
            }
            _ if is_hypothetical(call) => {
                return self.hypothetical(call, operands).map(Resolved::Value);
            }
            _ => {}
        }
        let resolution = match self.resolve(call, &operands) {
            Err(error) if error.state() == SqlState::UNDEFINED_FUNCTION => {
                let ty = self.conversion_named(call, &operands).ok_or(error)?;
                let cast = self.convert(operands.remove(0), &ty, typmod::NONE, Coercion::Explicit);
                return cast.map(Resolved::Value);
            }
            resolution => resolution?,
        };
        let args = self.arguments(operands, &resolution.targets)?;
        self.apply(call, resolution, args)
    }

    fn apply(
        &mut self,
        call: &CallSyntax<'_>,
        resolution: Resolution,
        args: Vec<Expr>,
    ) -> Result<Resolved> {
        let callee = resolution.callee.clone();
        let body = callee.function().body;
        if let Body::Scalar(_) | Body::Comparison(_) = body {
            call.check_plain()?;
            return resolution.into_expr(args, &self.names).map(Resolved::Value);
        }
        // Each of these calls is compared with all those before it.
        self.check_progress()?;
        let args = resolution.arguments(args, &self.names)?;
        match (body, call.over) {
            (Body::Set(_), _) => call.check_plain().map(|()| Resolved::Set(callee, args)),
            (_, Some(over)) => self.window_call(call, over, callee, args).map(Resolved::Value),
            (Body::Aggregate(_), None) => self.aggregate(call, callee, args).map(Resolved::Value),
            (_, None) => Err(error!(
                WRONG_OBJECT_TYPE,
                "window function {} requires an OVER clause", call.name
            )),
        }
    }

    fn resolve(&self, call: &CallSyntax<'_>, operands: &[Operand]) -> Result<Resolution> {
        let schema = self.names.existing_schema_of(&call.name)?;
        let is_visible = |own: &str| match schema {
            Some(schema) => schema == own,
            None => own == "pg_catalog" || self.names.search_path.iter().any(|name| name == own),
        };
        let candidates = function::named(&call.name.name).filter(|it| is_visible(it.schema));
        let types: Vec<Type> = operands.iter().map(|operand| operand.ty().clone()).collect();
        let arguments = Arguments { types: &types, names: &call.arg_names, spreads: call.spreads };
        function::resolve_among(&call.name.to_string(), candidates, &arguments, &self.names)
    }

    /// The type that a call such as `int4(x)` converts its argument to.
    fn conversion_named(&self, call: &CallSyntax<'_>, operands: &[Operand]) -> Option<Type> {
        let ([operand], []) = (operands, call.arg_names.as_slice()) else { return None };
        call.check_plain().ok()?;
        let ty = self.names.named_type(&call.name).ok()?;
        cast::exists(operand.ty(), &ty, Coercion::Explicit).then_some(ty)
    }

    /// Gives literals and parameters the types that an overload wants of them.
    pub(super) fn arguments(
        &mut self,
        operands: Vec<Operand>,
        types: &[Type],
    ) -> Result<Vec<Expr>> {
        let typed = operands.into_iter().zip(types).map(|(operand, ty)| {
            if operand.is_unknown() { self.coerce(operand, ty) } else { Ok(operand.expr) }
        });
        typed.collect()
    }

    /// The column that will hold the results of a set-returning call in a select list.
    fn set_call(&mut self, callee: Callee, args: Vec<Expr>) -> Result<Expr> {
        let clause = self.level.clause;
        if clause == Clause::FromFunction {
            let message = "set-returning functions must appear at top level of FROM";
            return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
        }
        if !clause.allows_sets() {
            let message = format!("set-returning functions are not allowed in {}", clause.name());
            return Err(error!(FEATURE_NOT_SUPPORTED, "{message}"));
        }
        let mut earlier = self.level.set_calls.iter();
        if let Some(same) = earlier.find(|call| call.callee == callee && call.args == args) {
            return Ok(same.column.expr());
        }
        let column = self.new_column_of(ColumnKind::Set, callee.returns().clone());
        let expr = column.expr();
        self.level.set_calls.push(SetCall { callee, args, column });
        Ok(expr)
    }
}

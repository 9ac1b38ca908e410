//! Functions in `FROM`, with `ROWS FROM` and `WITH ORDINALITY` (manual §7.2.1.4).

use lockstep_values::types::typmod;
use lockstep_values::{Coercion, Error, Expr, Field, Result, Type, function};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr};

use super::{Rows, Target};
use crate::bind::error::{Locate, error, name_position};
use crate::bind::expr::{CallSyntax, Resolved};
use crate::bind::limits::check_entries;
use crate::bind::names::qualified_name;
use crate::bind::scope::{Item, Named};
use crate::bind::{Binder, Clause};
use crate::plan::{Column, Expand, Plan, SetCall};
use crate::sql;

/// The calls of one entry in `FROM`.
#[derive(Default)]
struct Source {
    scalars: Vec<(Column, Expr)>,
    sets: Vec<SetCall>,
}

impl Source {
    fn plan(self, ordinality: Option<Column>) -> Plan {
        let (columns, row) = self.scalars.into_iter().unzip();
        let input = Plan::Values { rows: vec![row], columns };
        match self.sets.is_empty() {
            true => input,
            false => Plan::Expand(Expand { input: Box::new(input), calls: self.sets, ordinality }),
        }
    }
}

impl Binder<'_> {
    pub(super) fn table_function(
        &mut self,
        name: &ast::ObjectName,
        args: &[FunctionArg],
        with_ordinality: bool,
        alias: Option<&ast::TableAlias>,
    ) -> Result<Plan> {
        let calls = written_calls(name, args).at(name_position(name))?;
        check_entries("ROWS FROM lists", calls.len())?;
        let first = self.columns.len();
        let (mut source, mut columns, mut scalar) = (Source::default(), Vec::new(), false);
        let only_alias = alias.filter(|_| calls.len() == 1);
        for call in &calls {
            let bind = |binder: &mut Self| binder.function_call(call, only_alias);
            let resolved = self.hiding(0, Clause::FromFunction, bind).at(call.name.position)?;
            let name = column_name(call, &resolved, only_alias);
            let expr = self.add_call(&mut source, resolved, with_ordinality || calls.len() > 1)?;
            scalar = !matches!(expr.ty(), Type::Record(_));
            columns.extend(match scalar {
                true => vec![Named { name, expr }],
                false => self.function_fields(&expr, only_alias)?,
            });
        }
        let ordinality = with_ordinality.then(|| self.new_column(Type::Int8));
        columns.extend(
            ordinality.iter().map(|it| Named { name: "ordinality".into(), expr: it.expr() }),
        );
        let targets = columns.into_iter().map(|it| Target { name: it.name, value: it.expr.into() });
        let (plan, outputs) =
            self.project(Rows::new(source.plan(ordinality), targets.collect()))?;
        let name = calls.first().map(|call| call.name.name.clone());
        let item = Item { name, scalar, ..self.item_of(first, &outputs) };
        self.enter(plan, item, alias)
    }

    /// Gives the expression that reads the call's result. Beside other calls, or when its rows are
    /// counted, a scalar function must act as a set of one row.
    fn add_call(&mut self, source: &mut Source, call: Resolved, as_set: bool) -> Result<Expr> {
        let value = match call {
            Resolved::Value(expr) => self.settle(expr.into())?,
            Resolved::Set(callee, args) => {
                let column = self.new_column(callee.returns().clone());
                source.sets.push(SetCall { callee, args, column: column.clone() });
                return Ok(column.expr());
            }
        };
        let column = self.column_for(&value);
        source.scalars.push((column.clone(), value));
        if !as_set {
            return Ok(column.expr());
        }
        let only = vec![Expr::boolean(true)];
        let array = Expr::Array { elements: only, ty: Type::Bool.array() };
        let unnest = function::resolve("unnest", &[array.ty().clone()], &self.names)?.callee;
        let is_first = self.add_call(source, Resolved::Set(unnest, vec![array]), as_set)?;
        let otherwise = Box::new(Expr::null(column.ty.clone()));
        Ok(Expr::Case { operand: None, branches: vec![(is_first, column.expr())], otherwise })
    }

    fn function_call(
        &mut self,
        call: &CallSyntax<'_>,
        alias: Option<&ast::TableAlias>,
    ) -> Result<Resolved> {
        let declared = self.declared_shape(alias)?;
        let resolved = self.call(call)?;
        let returns = match &resolved {
            Resolved::Value(expr) => expr.ty(),
            Resolved::Set(callee, _) => callee.returns(),
        };
        let problem = match (declared, *returns == Type::any_record()) {
            (None, false) => return Ok(resolved),
            (Some(shape), true) => return Ok(with_shape(resolved, shape)),
            (None, true) => "is required",
            (Some(_), false) => "is only allowed",
        };
        Err(error!(
            SYNTAX_ERROR,
            "a column definition list {problem} for functions returning \"record\""
        ))
    }

    /// The row type that a column definition list gives.
    fn declared_shape(&mut self, alias: Option<&ast::TableAlias>) -> Result<Option<Type>> {
        let mut fields = Vec::new();
        for ast::TableAliasColumnDef { name, data_type } in alias.iter().flat_map(|it| &it.columns)
        {
            let Some(written) = data_type else { return Ok(None) };
            fields.push(Field::new(&name.value, self.data_type(&sql::column_type(written)?)?.0));
        }
        Ok((!fields.is_empty()).then(|| Type::Record(fields.into())))
    }

    /// The columns of a function that gives rows, with the modifiers of their declared types.
    fn function_fields(
        &mut self,
        row: &Expr,
        alias: Option<&ast::TableAlias>,
    ) -> Result<Vec<Named>> {
        let mut fields = self.all_fields(row)?;
        for (field, declared) in fields.iter_mut().zip(alias.iter().flat_map(|it| &it.columns)) {
            let Some(written) = &declared.data_type else { continue };
            let (ty, modifier) = self.data_type(&sql::column_type(written)?)?;
            if modifier != typmod::NONE {
                field.expr =
                    self.convert(field.expr.clone().into(), &ty, modifier, Coercion::Assignment)?;
            }
        }
        Ok(fields)
    }
}

/// The name of a function's only column.
fn column_name(
    call: &CallSyntax<'_>,
    resolved: &Resolved,
    alias: Option<&ast::TableAlias>,
) -> String {
    let own = match resolved {
        Resolved::Set(callee, _) => callee.function().column_name,
        Resolved::Value(_) => None,
    };
    own.or(alias.map(|alias| alias.name.value.as_str())).unwrap_or(&call.name.name).to_owned()
}

fn with_shape(resolved: Resolved, shape: Type) -> Resolved {
    match resolved {
        Resolved::Set(callee, args) => Resolved::Set(callee.returning(shape), args),
        Resolved::Value(Expr::Call { callee, args }) => {
            Resolved::Value(Expr::Call { callee: callee.returning(shape), args })
        }
        other => other,
    }
}

/// The calls that run side by side. `unnest` of several arrays is a call for each.
fn written_calls<'w>(
    name: &ast::ObjectName,
    args: &'w [FunctionArg],
) -> Result<Vec<CallSyntax<'w>>> {
    let listed = |arg: &'w FunctionArg| match arg {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(ast::Expr::Function(call))) => {
            CallSyntax::of(call)
        }
        _ => Err(Error::unsupported("anything but function calls in ROWS FROM")),
    };
    let calls = match sql::is_rows_from(name) {
        true => args.iter().map(listed).collect::<Result<_>>()?,
        false => vec![CallSyntax::plain(qualified_name(name)?, args)?],
    };
    let split = |call: CallSyntax<'w>| match call.name.name == "unnest" && call.args.len() > 1 {
        true => {
            call.args.iter().map(|arg| CallSyntax { args: vec![arg], ..call.clone() }).collect()
        }
        false => vec![call],
    };
    Ok(calls.into_iter().flat_map::<Vec<_>, _>(split).collect())
}

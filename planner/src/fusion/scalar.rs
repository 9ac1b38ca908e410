//! Lowers expressions. DataFusion gets those that mean the same to it and cannot fail out of turn;
//! any other becomes a function that calls our evaluator for each row, guards and all.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::{
    self as df, ColumnarValue, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use lockstep_values::{Comparison, Env, Expr, Result, Type};

use super::columns::{self, Form, RowDecoder};
use super::kernel::Kernel;
use super::lower::Lowering;
use super::runtime::{FusionResult, to_fusion};
use crate::direct::Execution;
use crate::plan::ColumnId;

/// DataFusion nests the terms of `AND` and `OR`, so a long list is left to our evaluator.
const MAX_NATIVE_TERMS: usize = 16;

pub(super) fn named(name: impl Into<String>) -> df::Expr {
    df::Expr::Column(Column::new_unqualified(name))
}

pub(super) fn name_of(column: ColumnId) -> String {
    format!("c{column}")
}

impl Lowering<'_, '_> {
    /// `expr` in the form of its type.
    pub(super) fn scalar(&self, expr: &Expr) -> FusionResult<df::Expr> {
        let form = Form::of(expr.ty());
        Ok(match expr {
            Expr::Column { index, .. } => named(name_of(*index)),
            Expr::Cast { arg, cast } if cast.is_relabel() && Form::of(arg.ty()) == form => {
                self.scalar(arg)?
            }
            _ if expr.columns().is_empty() => self.evaluated(expr, form),
            Expr::Compare { op, left, right } if compares_natively(left, right) => {
                df::binary_expr(self.operand(left)?, operator(*op), self.operand(right)?)
            }
            Expr::Not(arg) => df::Expr::Not(Box::new(self.scalar(arg)?)),
            Expr::IsNull { arg, negated } if Form::of(arg.ty()) != Form::Tagged => match negated {
                true => self.scalar(arg)?.is_not_null(),
                false => self.scalar(arg)?.is_null(),
            },
            Expr::And(terms) | Expr::Or(terms)
                if (2..=MAX_NATIVE_TERMS).contains(&terms.len())
                    && terms[1..].iter().all(cannot_fail) =>
            {
                let op = if matches!(expr, Expr::And(_)) { Operator::And } else { Operator::Or };
                terms[1..].iter().try_fold(self.scalar(&terms[0])?, |all, term| {
                    self.scalar(term).map(|term| df::binary_expr(all, op, term))
                })?
            }
            Expr::Call { callee, args } if let Some(kernel) = Kernel::of(callee) => {
                let types: Vec<Type> = args.iter().map(|arg| arg.ty().clone()).collect();
                let operands =
                    types.iter().cloned().enumerate().map(|(at, ty)| Expr::column(at, ty));
                let call = Expr::Call { callee: callee.clone(), args: operands.collect() };
                let args = args.iter().map(|arg| self.operand(arg)).collect::<FusionResult<_>>()?;
                self.function(call, types, form, Some(kernel)).call(args)
            }
            _ => self.evaluated(expr, form),
        })
    }

    /// As `scalar`, but a constant or a parameter becomes a literal.
    fn operand(&self, expr: &Expr) -> FusionResult<df::Expr> {
        if !matches!(expr, Expr::Const { .. } | Expr::Param { .. }) {
            return self.scalar(expr);
        }
        let array = columns::encode(Form::of(expr.ty()), [self.frame.eval(expr)].into_iter());
        Ok(df::lit(ScalarValue::try_from_array(&array.map_err(to_fusion)?, 0)?))
    }

    /// Something that Arrow compares and hashes as SQL does `expr`.
    pub(super) fn key(&self, expr: &Expr) -> FusionResult<df::Expr> {
        match Form::of(expr.ty()).compares_natively() {
            true => self.scalar(expr),
            false => Ok(self.evaluated(expr, Form::Key)),
        }
    }

    /// Has our evaluator compute `expr`, and give it in `form`.
    pub(super) fn evaluated(&self, expr: &Expr, form: Form) -> df::Expr {
        let (mut ids, mut types) = (Vec::new(), Vec::new());
        let mut local = expr.clone();
        local.rewrite(&mut |part| {
            if let Expr::Column { index, ty } = part {
                *index = ids.iter().position(|id| id == index).unwrap_or_else(|| {
                    ids.push(*index);
                    types.push(ty.clone());
                    ids.len() - 1
                });
            }
        });
        let args = ids.into_iter().map(|id| named(name_of(id))).collect();
        self.function(local, types, form, None).call(args)
    }

    fn function(
        &self,
        expr: Expr,
        types: Vec<Type>,
        form: Form,
        kernel: Option<Kernel>,
    ) -> ScalarUDF {
        ScalarUDF::new_from_impl(Evaluate {
            adapter: Adapter::new(types, form, self),
            expr,
            kernel,
        })
    }
}

pub(super) fn compares_natively(left: &Expr, right: &Expr) -> bool {
    let form = Form::of(left.ty());
    form.compares_natively() && form == Form::of(right.ty())
}

pub(super) fn cannot_fail(expr: &Expr) -> bool {
    !expr.any(&mut |part| match part {
        Expr::Cast { cast, .. } => !cast.is_relabel(),
        Expr::Column { .. } | Expr::Const { .. } | Expr::Param { .. } => false,
        Expr::Compare { .. } | Expr::IsNull { .. } | Expr::InList { .. } => false,
        Expr::And(_) | Expr::Or(_) | Expr::Not(_) => false,
        _ => true,
    })
}

fn operator(comparison: Comparison) -> Operator {
    match comparison {
        Comparison::Eq => Operator::Eq,
        Comparison::Ne => Operator::NotEq,
        Comparison::Lt => Operator::Lt,
        Comparison::Le => Operator::LtEq,
        Comparison::Gt => Operator::Gt,
        Comparison::Ge => Operator::GtEq,
    }
}

/// What our scalar and aggregate functions have in common. No two are equal, and all are declared
/// volatile, so that DataFusion neither merges them nor calls them while it plans.
#[derive(Clone)]
pub(super) struct Adapter {
    pub name: String,
    pub signature: Signature,
    pub arg_types: Vec<Type>,
    pub result: Form,
    pub execution: Arc<Execution>,
}

impl Adapter {
    pub(super) fn new(arg_types: Vec<Type>, result: Form, lowering: &Lowering) -> Adapter {
        let arrow_types = arg_types.iter().map(|ty| Form::of(ty).data_type()).collect();
        Adapter {
            name: lowering.new_name(),
            signature: Signature::exact(arrow_types, Volatility::Volatile),
            arg_types,
            result,
            execution: lowering.frame.execution.shared(),
        }
    }
}

impl fmt::Debug for Adapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Adapter {
    fn eq(&self, other: &Adapter) -> bool {
        self.name == other.name
    }
}

impl Eq for Adapter {}

impl Hash for Adapter {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// An expression whose columns are the function's arguments.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Evaluate {
    adapter: Adapter,
    expr: Expr,
    kernel: Option<Kernel>,
}

impl Evaluate {
    fn run(&self, args: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let Adapter { arg_types, result, execution, .. } = &self.adapter;
        execution.check_interrupt()?;
        if let Some(array) = self.kernel.as_ref().and_then(|kernel| kernel.run(&args[0], &args[1]))
        {
            return Ok(array);
        }
        let mut decoder = RowDecoder::new(arg_types, args);
        columns::encode(
            *result,
            (0..rows).map(|row| self.expr.eval(decoder.row(row)?, &**execution)),
        )
    }
}

impl ScalarUDFImpl for Evaluate {
    fn name(&self) -> &str {
        &self.adapter.name
    }

    fn signature(&self) -> &Signature {
        &self.adapter.signature
    }

    fn return_type(&self, _: &[DataType]) -> FusionResult<DataType> {
        Ok(self.adapter.result.data_type())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> FusionResult<ColumnarValue> {
        let rows = call.number_rows;
        let args = call.args.into_iter().map(|arg| arg.into_array(rows));
        let args: Vec<ArrayRef> = args.collect::<FusionResult<_>>()?;
        self.run(&args, rows).map(ColumnarValue::Array).map_err(to_fusion)
    }
}

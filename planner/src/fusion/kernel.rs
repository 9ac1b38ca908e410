//! Arithmetic by Arrow's kernels, where they give what our operators give.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::compute::{max, min};
use datafusion::arrow::datatypes::{Float64Type, Int64Type};
use lockstep_values::{Callee, Type};

/// A binary operator on whole arrays.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Kernel {
    operation: Operation,
    returns: Type,
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Kernel {
    pub(super) fn of(callee: &Callee) -> Option<Kernel> {
        let returns = callee.returns();
        let integers = returns.is_integer() && callee.arg_types().iter().all(Type::is_integer);
        let doubles = *returns == Type::Float8 && callee.arg_types().iter().all(Type::is_float);
        let operation = match callee.name() {
            _ if callee.arg_types().len() != 2 || !(integers || doubles) => return None,
            "+" => Operation::Add,
            "-" => Operation::Subtract,
            "*" => Operation::Multiply,
            "/" if integers => Operation::Divide,
            "%" if integers => Operation::Remainder,
            _ => return None,
        };
        Some(Kernel { operation, returns: returns.clone() })
    }

    /// `None` if a row may be in error, which the operator itself must then judge.
    pub(super) fn run(&self, left: &ArrayRef, right: &ArrayRef) -> Option<ArrayRef> {
        let checked = match self.operation {
            Operation::Add => numeric::add,
            Operation::Subtract => numeric::sub,
            Operation::Multiply => numeric::mul,
            Operation::Divide => numeric::div,
            Operation::Remainder => numeric::rem,
        };
        let result = checked(left, right).ok()?;
        let within = |low: i64, high: i64| {
            let ints = result.as_primitive::<Int64Type>();
            min(ints).is_none_or(|least| least >= low) && max(ints).is_none_or(|most| most <= high)
        };
        let fits = match self.returns {
            Type::Int2 => within(i16::MIN.into(), i16::MAX.into()),
            Type::Int4 => within(i32::MIN.into(), i32::MAX.into()),
            // Zero could be an underflow, and infinity an overflow.
            Type::Float8 => {
                result.as_primitive::<Float64Type>().iter().flatten().all(f64::is_normal)
            }
            _ => true,
        };
        fits.then_some(result)
    }
}

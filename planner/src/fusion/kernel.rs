//! Arithmetic on whole arrays: by Arrow's kernels where they give what our operators give, and by
//! a loop of our own for `numeric`.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::compute::{max, min};
use datafusion::arrow::datatypes::{Float64Type, Int64Type};
use lockstep_values::stored::StoredArithmetic;
use lockstep_values::{Callee, Type};

use super::columns::BytesBuilder;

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
        let decimals = callee.arg_types().iter().chain([returns]).all(|ty| *ty == Type::Numeric);
        let operation = match callee.name() {
            _ if callee.arg_types().len() != 2 || !(integers || doubles || decimals) => {
                return None;
            }
            "+" => Operation::Add,
            "-" => Operation::Subtract,
            "*" => Operation::Multiply,
            "/" if integers => Operation::Divide,
            "%" if integers => Operation::Remainder,
            _ => return None,
        };
        Some(Kernel { operation, returns: returns.clone() })
    }

    /// `None` if a row is beyond it or may be in error, and so needs the operator itself.
    pub(super) fn run(&self, left: &ArrayRef, right: &ArrayRef) -> Option<ArrayRef> {
        if self.returns == Type::Numeric {
            return match self.operation {
                Operation::Add => on_decimals(left, right, StoredArithmetic::Add),
                Operation::Subtract => on_decimals(left, right, StoredArithmetic::Subtract),
                Operation::Multiply => on_decimals(left, right, StoredArithmetic::Multiply),
                Operation::Divide | Operation::Remainder => None,
            };
        }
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

fn on_decimals(left: &ArrayRef, right: &ArrayRef, operator: StoredArithmetic) -> Option<ArrayRef> {
    let mut results = BytesBuilder::new(left.len());
    for operands in left.as_binary::<i64>().iter().zip(right.as_binary::<i64>()) {
        match operands {
            (Some(left), Some(right)) => results.push(|out| operator.apply(left, right, out))?,
            _ => results.push_null(),
        }
    }
    Some(results.finish())
}

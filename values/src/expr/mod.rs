//! Typed scalar expressions, as plans run them and as the catalog stores them.

mod build;
mod eval;
mod fold;
mod walk;

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::cast::Cast;
use crate::{Callee, Type, Value};

/// The columns that an expression reads.
pub trait Row {
    fn value(&self, index: usize) -> &Value;
}

impl Row for [Value] {
    #[inline]
    fn value(&self, index: usize) -> &Value {
        &self[index]
    }
}

impl Row for Vec<Value> {
    #[inline]
    fn value(&self, index: usize) -> &Value {
        &self[index]
    }
}

/// An expression whose operands already have the types that their operations need.
///
/// Stored schemas hold variants by position, so new ones go last.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Expr {
    Const {
        value: Constant,
        ty: Type,
    },
    Column {
        index: usize,
        ty: Type,
    },
    /// `$1` has index 0.
    Param {
        index: usize,
        ty: Type,
    },
    /// An argument of the enclosing subquery or lateral join.
    Outer {
        index: usize,
        ty: Type,
    },
    /// Run by [`Env::subquery`](crate::Env::subquery) with the values of `args`.
    Subquery {
        id: usize,
        args: Vec<Expr>,
        ty: Type,
    },
    /// A scalar function or operator.
    Call {
        callee: Callee,
        args: Vec<Expr>,
    },
    Cast {
        arg: Box<Expr>,
        cast: Cast,
    },
    /// By the order of [`Value`].
    Compare {
        op: Comparison,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    /// `(a, b) < (c, d)`, as the pairs `(a, c)` and `(b, d)`.
    CompareRows {
        op: Comparison,
        pairs: Vec<(Expr, Expr)>,
    },
    /// `IS DISTINCT FROM`.
    Distinct {
        left: Box<Expr>,
        right: Box<Expr>,
        negated: bool,
    },
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    /// A row value is null if all its fields are, and not null if none is.
    IsNull {
        arg: Box<Expr>,
        negated: bool,
    },
    /// `IS TRUE` or `IS FALSE`.
    Is {
        arg: Box<Expr>,
        truth: bool,
        negated: bool,
    },
    InList {
        arg: Box<Expr>,
        list: Vec<Expr>,
    },
    /// An IN list of many constants, as [`Expr::in_list`] builds it.
    InSet {
        arg: Box<Expr>,
        set: ValueSet,
    },
    /// `arg op ANY (array)`, or `ALL`.
    Quantified {
        op: Callee,
        all: bool,
        arg: Box<Expr>,
        array: Box<Expr>,
    },
    /// With an operand, the first of each branch is compared with it; otherwise it is a condition.
    Case {
        operand: Option<Box<Expr>>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    Coalesce(Vec<Expr>),
    NullIf {
        left: Box<Expr>,
        right: Box<Expr>,
    },
    Greatest(Vec<Expr>),
    Least(Vec<Expr>),
    /// `ARRAY[...]` of the array type `ty`. Elements that are arrays add a dimension.
    Array {
        elements: Vec<Expr>,
        ty: Type,
    },
    /// `ROW(...)` of the record type `ty`.
    Record {
        fields: Vec<Expr>,
        ty: Type,
    },
    /// One field of a row value, counting from 0.
    Field {
        arg: Box<Expr>,
        index: usize,
        ty: Type,
    },
}

impl Expr {
    pub fn ty(&self) -> &Type {
        use Expr::*;
        let mut expr = self;
        loop {
            expr = match expr {
                Const { ty, .. } | Column { ty, .. } | Param { ty, .. } | Outer { ty, .. } => {
                    return ty;
                }
                Subquery { ty, .. } | Array { ty, .. } | Record { ty, .. } | Field { ty, .. } => {
                    return ty;
                }
                Call { callee, .. } => return callee.returns(),
                Cast { cast, .. } => return cast.to(),
                Compare { .. } | CompareRows { .. } | Distinct { .. } | And(_) | Or(_) | Not(_) => {
                    return &Type::Bool;
                }
                IsNull { .. } | Is { .. } | InList { .. } | InSet { .. } | Quantified { .. } => {
                    return &Type::Bool;
                }
                Case { otherwise: first, .. } | NullIf { left: first, .. } => first,
                Coalesce(args) | Greatest(args) | Least(args) => match args.first() {
                    Some(first) => first,
                    None => return &Type::Unknown,
                },
            }
        }
    }
}

/// A value in an expression. Unlike plain values, `1.0` and `1.00` are different constants.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constant(pub Value);

impl std::ops::Deref for Constant {
    type Target = Value;

    fn deref(&self) -> &Value {
        &self.0
    }
}

impl PartialEq for Constant {
    fn eq(&self, other: &Self) -> bool {
        crate::stored::identical(&self.0, &other.0)
    }
}

impl Eq for Constant {}

impl Hash for Constant {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl Comparison {
    pub const ALL: [Self; 6] = [Self::Eq, Self::Ne, Self::Lt, Self::Le, Self::Gt, Self::Ge];

    pub fn symbol(self) -> &'static str {
        ["=", "<>", "<", "<=", ">", ">="][self as usize]
    }

    /// The comparison that means the same with its operands exchanged.
    pub fn flipped(self) -> Self {
        [Self::Eq, Self::Ne, Self::Gt, Self::Ge, Self::Lt, Self::Le][self as usize]
    }

    pub fn negated(self) -> Self {
        [Self::Ne, Self::Eq, Self::Ge, Self::Gt, Self::Le, Self::Lt][self as usize]
    }

    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Eq => ordering.is_eq(),
            Self::Ne => ordering.is_ne(),
            Self::Lt => ordering.is_lt(),
            Self::Le => ordering.is_le(),
            Self::Gt => ordering.is_gt(),
            Self::Ge => ordering.is_ge(),
        }
    }

    /// `None` if either is NULL.
    #[inline]
    pub fn test(self, left: &Value, right: &Value) -> Option<bool> {
        (!left.is_null() && !right.is_null()).then(|| self.holds(left.cmp(right)))
    }
}

/// The constants of a long IN list, in their written order and hashed.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Vec<Value>", into = "Vec<Value>")]
pub struct ValueSet(Arc<(Vec<Value>, HashSet<Value>)>);

impl ValueSet {
    pub fn values(&self) -> &[Value] {
        &self.0.0
    }

    /// The result of `value IN (...)`.
    pub fn test(&self, value: &Value) -> Option<bool> {
        let members = &self.0.1;
        match value {
            Value::Null => None,
            _ if members.contains(value) => Some(true),
            _ => (!members.contains(&Value::Null)).then_some(false),
        }
    }
}

impl From<Vec<Value>> for ValueSet {
    fn from(values: Vec<Value>) -> Self {
        let members = values.iter().cloned().collect();
        Self(Arc::new((values, members)))
    }
}

impl From<ValueSet> for Vec<Value> {
    fn from(set: ValueSet) -> Self {
        set.values().to_vec()
    }
}

impl PartialEq for ValueSet {
    fn eq(&self, other: &Self) -> bool {
        self.values() == other.values()
    }
}

impl Eq for ValueSet {}

impl Hash for ValueSet {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.values().len().hash(state);
    }
}

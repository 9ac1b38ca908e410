//! Constructing expressions, and taking the common shapes apart.

use super::{Comparison, Constant, Expr};
use crate::cast::Cast;
use crate::types::typmod;
use crate::{Coercion, Env, Error, Numeric, Result, SqlState, Type, Value, function};

/// From this length on, an IN list of constants is hashed.
const MIN_HASHED_LIST: usize = 9;

impl Expr {
    pub fn constant(value: impl Into<Value>, ty: Type) -> Expr {
        Expr::Const { value: Constant(value.into()), ty }
    }

    pub fn null(ty: Type) -> Expr {
        Expr::constant(Value::Null, ty)
    }

    pub fn boolean(truth: bool) -> Expr {
        Expr::constant(truth, Type::Bool)
    }

    pub fn column(index: usize, ty: Type) -> Expr {
        Expr::Column { index, ty }
    }

    /// A numeric literal, as the first of `integer`, `bigint` and `numeric` that holds it.
    pub fn number(literal: &str) -> Result<Expr> {
        Ok(match crate::scalar::integer::parse(&Type::Int8, literal) {
            Ok(int) if i32::try_from(int).is_ok() => Expr::constant(int, Type::Int4),
            Ok(int) => Expr::constant(int, Type::Int8),
            Err(_) => Expr::constant(literal.parse::<Numeric>()?, Type::Numeric),
        })
    }

    /// Resolves and calls a scalar function of `pg_catalog`.
    pub fn call(name: &str, args: Vec<Expr>, env: &dyn Env) -> Result<Expr> {
        function::resolve(name, &types_of(&args), env)?.into_expr(args, env)
    }

    /// Resolves and applies a prefix or infix operator.
    pub fn operator(symbol: &str, args: Vec<Expr>, env: &dyn Env) -> Result<Expr> {
        function::resolve_operator(symbol, &types_of(&args), env)?.into_expr(args, env)
    }

    /// For operands that are already of comparable types.
    pub fn compare(op: Comparison, left: Expr, right: Expr) -> Expr {
        Expr::Compare { op, left: Box::new(left), right: Box::new(right) }
    }

    /// Flattens nested ANDs. Of no terms, it is TRUE.
    pub fn and(terms: impl IntoIterator<Item = Expr>) -> Expr {
        let terms = terms.into_iter().flat_map(Expr::into_conjuncts).collect();
        connect(terms, true, Expr::And)
    }

    /// Flattens nested ORs. Of no terms, it is FALSE.
    pub fn or(terms: impl IntoIterator<Item = Expr>) -> Expr {
        let mut flat = Vec::new();
        for term in terms {
            match term {
                Expr::Or(nested) if flat.is_empty() => flat = nested,
                Expr::Or(nested) => flat.extend(nested),
                term => flat.push(term),
            }
        }
        connect(flat, false, Expr::Or)
    }

    /// `arg IN (list)`, for items that are already comparable with `arg`.
    pub fn in_list(arg: Expr, list: Vec<Expr>) -> Expr {
        let arg = Box::new(arg);
        let constants = || -> Option<Vec<Value>> {
            list.iter().map(|item| item.as_constant().cloned()).collect()
        };
        match (list.len() >= MIN_HASHED_LIST).then(constants).flatten() {
            Some(values) => Expr::InSet { arg, set: values.into() },
            None => Expr::InList { arg, list },
        }
    }

    /// Resolves `arg symbol ANY (array)`, or `ALL`.
    pub fn quantified(
        symbol: &str,
        all: bool,
        arg: Expr,
        array: Expr,
        env: &dyn Env,
    ) -> Result<Expr> {
        let misuse = |need| {
            Error::new(SqlState::WRONG_OBJECT_TYPE, format!("op ANY/ALL (array) requires {need}"))
        };
        let element = match array.ty() {
            Type::Unknown => &Type::Unknown,
            ty => ty.element().ok_or_else(|| misuse("array on right side"))?,
        };
        let op = function::resolve_operator(symbol, &[arg.ty().clone(), element.clone()], env)?;
        let ([left, right], Type::Bool) = (op.targets.as_slice(), op.callee.returns()) else {
            return Err(misuse("operator to yield boolean"));
        };
        if right.element().is_some() {
            let message =
                format!("could not find array type for data type {}", right.sql_name(env));
            return Err(Error::new(SqlState::UNDEFINED_OBJECT, message));
        }
        let arg = Box::new(arg.cast(left, typmod::NONE, Coercion::Implicit, env)?);
        let array = Box::new(array.cast(&right.array(), typmod::NONE, Coercion::Implicit, env)?);
        Ok(Expr::Quantified { op: op.callee, all, arg, array })
    }

    /// Converts to `to`. An untyped literal is read at once, and an untyped parameter takes the type.
    pub fn cast(self, to: &Type, typmod: i32, coercion: Coercion, env: &dyn Env) -> Result<Expr> {
        if self.ty() == to && typmod == typmod::NONE {
            return Ok(self);
        }
        if let Expr::Param { index, ty: Type::Unknown } = self {
            return Expr::Param { index, ty: to.clone() }.cast(to, typmod, coercion, env);
        }
        let Some(cast) = Cast::find(self.ty(), to, typmod, coercion) else {
            let (from, to) = (self.ty().sql_name(env), to.sql_name(env));
            let message = format!("cannot cast type {from} to {to}");
            return Err(Error::new(SqlState::CANNOT_COERCE, message));
        };
        let arg = match &self {
            // An interval's modifier decides what its literal means: '1' HOUR is not one second.
            Expr::Const { value, ty: Type::Unknown }
                if typmod == typmod::NONE || *to == Type::Interval =>
            {
                let parsed = Expr::constant(cast.apply(value, env)?, to.clone());
                return parsed.cast(to, typmod, coercion, env);
            }
            Expr::Const { ty: Type::Unknown, .. } => {
                return self.cast(to, typmod::NONE, coercion, env)?.cast(to, typmod, coercion, env);
            }
            _ => Box::new(self),
        };
        Ok(Expr::Cast { arg, cast })
    }

    /// The value of a constant, seen through casts that do not change it.
    pub fn as_constant(&self) -> Option<&Value> {
        match self.without_relabel() {
            Expr::Const { value, .. } => Some(value),
            _ => None,
        }
    }

    /// The expression under any casts that do not change its value.
    #[inline]
    pub fn without_relabel(&self) -> &Expr {
        let mut expr = self;
        while let Expr::Cast { arg, cast } = expr
            && cast.is_relabel()
        {
            expr = arg;
        }
        expr
    }

    /// The terms that must all be true for this one to be.
    pub fn conjuncts(&self) -> Vec<&Expr> {
        match self {
            Expr::And(terms) => terms.iter().flat_map(Expr::conjuncts).collect(),
            term => vec![term],
        }
    }

    pub fn into_conjuncts(self) -> Vec<Expr> {
        match self {
            Expr::And(terms) if terms.iter().any(|term| matches!(term, Expr::And(_))) => {
                terms.into_iter().flat_map(Expr::into_conjuncts).collect()
            }
            Expr::And(terms) => terms,
            term => vec![term],
        }
    }
}

fn types_of(args: &[Expr]) -> Vec<Type> {
    args.iter().map(|arg| arg.ty().clone()).collect()
}

fn connect(mut terms: Vec<Expr>, if_empty: bool, connective: fn(Vec<Expr>) -> Expr) -> Expr {
    match terms.len() {
        0 | 1 => terms.pop().unwrap_or_else(|| Expr::boolean(if_empty)),
        _ => connective(terms),
    }
}

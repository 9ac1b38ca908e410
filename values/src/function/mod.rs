//! Functions, operators, aggregates and window functions: one kind of entry for all.
//!
//! Each module of built-in functions has a `register` that adds its entries to the [`Registry`].
//! An operator is a function whose name is its symbol. [`resolve`] chooses among the entries of
//! one name and gives a [`Callee`], which is what plans and stored expressions hold.

mod callee;
mod polymorphic;
mod registry;
mod resolve;

pub use callee::{Call, Callee};
pub use registry::{Registry, all, extend, named};
pub use resolve::{Arguments, Resolution, resolve, resolve_among, resolve_operator};

use crate::{Comparison, Env, Field, Result, Type, Value};

/// How far a function's result depends on more than its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Volatility {
    Immutable,
    /// Fixed within one statement.
    Stable,
    Volatile,
}

pub type ScalarFn = fn(&Call) -> Result<Value>;
pub type SetFn = fn(&Call) -> Result<Rows>;
pub type AggregateFn = fn(&Callee) -> Box<dyn Accumulator>;

/// What a set-returning function yields. If it has several columns, each item is a record.
pub type Rows = Box<dyn Iterator<Item = Result<Value>> + Send>;

#[derive(Clone, Copy, Debug)]
pub enum Body {
    Scalar(ScalarFn),
    /// An operator that follows the order of [`Value`], so that indexes can serve it.
    Comparison(Comparison),
    Set(SetFn),
    Aggregate(AggregateFn),
    /// Computed by the executor, which sees the partition.
    Window(WindowFunction),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    Ntile,
    Lag,
    Lead,
    FirstValue,
    LastValue,
    NthValue,
}

/// The running state of an aggregate over one group.
///
/// The executor applies FILTER, DISTINCT and ORDER BY. The accumulator gets every remaining row,
/// and itself skips those with NULLs if its aggregate does.
pub trait Accumulator: Send + Sync {
    fn update(&mut self, args: &[Value], env: &dyn Env) -> Result<()>;

    /// The result so far. More rows may follow.
    fn finish(&self, env: &dyn Env) -> Result<Value>;

    /// Everything gathered so far, in a form that only [`merge`](Self::merge) need understand.
    fn state(&self) -> Value;

    /// Takes in the state of another accumulator of the same callee, whose rows come after ours.
    fn merge(&mut self, state: &Value) -> Result<()>;

    /// Roughly the memory held beyond the accumulator itself.
    fn heap_bytes(&self) -> usize {
        0
    }
}

/// One overload. The methods that set its properties chain after [`Registry::scalar`] and its kin.
#[derive(Debug)]
pub struct Function {
    pub name: &'static str,
    /// `pg_catalog` unless stated.
    pub schema: &'static str,
    pub params: Vec<Type>,
    /// For a set-returning function, the type of each row: a record if it has several columns.
    pub returns: Type,
    pub body: Body,
    pub volatility: Volatility,
    /// A NULL argument gives NULL, or no rows, without running the body.
    pub strict: bool,
    /// The last parameter stands for one or more arguments, which the body gets one by one.
    pub variadic: bool,
    /// Arguments are cast to `text` before the call, which is then as volatile as those casts.
    pub takes_text: bool,
    /// For the last parameters, where a call leaves them out.
    pub defaults: Vec<Value>,
    /// For calls in named notation. Empty if the parameters have no names.
    pub param_names: &'static [&'static str],
    /// The name of a set-returning function's only column, where it is not the function's.
    pub column_name: Option<&'static str>,
    /// For an aggregate that needs WITHIN GROUP, how many parameters come before the ordered ones.
    pub direct_params: Option<usize>,
}

impl Function {
    pub fn stable(&mut self) -> &mut Self {
        self.volatility = Volatility::Stable;
        self
    }

    pub fn volatile(&mut self) -> &mut Self {
        self.volatility = Volatility::Volatile;
        self
    }

    /// Runs the body even when an argument is NULL.
    pub fn called_on_null(&mut self) -> &mut Self {
        self.strict = false;
        self
    }

    pub fn variadic(&mut self) -> &mut Self {
        self.variadic = true;
        self
    }

    pub fn takes_text(&mut self) -> &mut Self {
        self.takes_text = true;
        self
    }

    pub fn defaults(&mut self, defaults: impl Into<Vec<Value>>) -> &mut Self {
        self.defaults = defaults.into();
        self
    }

    pub fn param_names(&mut self, names: &'static [&'static str]) -> &mut Self {
        self.param_names = names;
        self
    }

    pub fn column_name(&mut self, name: &'static str) -> &mut Self {
        self.column_name = Some(name);
        self
    }

    pub fn within_group(&mut self, direct_params: usize) -> &mut Self {
        self.direct_params = Some(direct_params);
        self
    }

    pub fn in_schema(&mut self, schema: &'static str) -> &mut Self {
        self.schema = schema;
        self
    }

    pub fn is_operator(&self) -> bool {
        is_symbol(self.name)
    }
}

fn is_symbol(name: &str) -> bool {
    name.chars().all(|c| "+-*/<>=~!@#%^&|`?".contains(c))
}

/// The result type of a function with several output columns.
pub fn columns(columns: &[(&str, Type)]) -> Type {
    Type::Record(columns.iter().map(|(name, ty)| Field::new(*name, ty.clone())).collect())
}

/// The result of a set-returning function that cannot fail once it has begun.
pub fn rows<I>(items: I) -> Result<Rows>
where
    I: IntoIterator<Item: Into<Value>, IntoIter: Send + 'static>,
{
    Ok(Box::new(items.into_iter().map(|item| Ok(item.into()))))
}

//! A function at the types of one call, and the arguments that its body receives.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Accumulator, Body, Function, Rows, Volatility};
use crate::{Env, Error, Result, Type, Value};

/// What a function's body is given. `call.int(0)?`, `call.str(1)?` and their kin read arguments.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub args: &'a [&'a Value],
    /// The actual type of each argument, never a polymorphic one.
    pub types: &'a [Type],
    pub returns: &'a Type,
    pub env: &'a dyn Env,
}

impl<'a> Call<'a> {
    /// NULL past the last argument.
    #[inline]
    pub fn arg(&self, index: usize) -> &'a Value {
        self.args.get(index).copied().unwrap_or(&Value::Null)
    }

    pub fn ty(&self, index: usize) -> &'a Type {
        self.types.get(index).unwrap_or(&Type::Unknown)
    }
}

/// An overload with its polymorphic types made actual. Cheap to clone, and stored by signature.
#[derive(Clone)]
pub struct Callee(Arc<Instance>);

struct Instance {
    function: &'static Function,
    types: Vec<Type>,
    returns: Type,
    /// The last argument is an array that holds the variadic ones: `f(VARIADIC array)`.
    spreads: bool,
}

impl Callee {
    pub(super) fn new(
        function: &'static Function,
        types: Vec<Type>,
        returns: Type,
        spreads: bool,
    ) -> Self {
        Self(Arc::new(Instance { function, types, returns, spreads }))
    }

    #[inline]
    pub fn function(&self) -> &'static Function {
        self.0.function
    }

    pub fn name(&self) -> &'static str {
        self.0.function.name
    }

    /// The type that each argument must have.
    pub fn arg_types(&self) -> &[Type] {
        &self.0.types
    }

    pub fn returns(&self) -> &Type {
        &self.0.returns
    }

    /// The same call with the row type that a column definition list gives its result.
    pub fn returning(&self, returns: Type) -> Callee {
        Callee::new(self.0.function, self.0.types.clone(), returns, self.0.spreads)
    }

    pub fn volatility(&self) -> Volatility {
        self.0.function.volatility
    }

    /// Whether the call was written `f(VARIADIC array)`.
    pub fn spreads(&self) -> bool {
        self.0.spreads
    }

    /// Runs a scalar function or operator.
    #[inline]
    pub fn call(&self, args: &[&Value], env: &dyn Env) -> Result<Value> {
        let result = match (self.0.function.body, args) {
            (Body::Scalar(body), _) => self.run(body, args, env)?,
            (Body::Comparison(op), [left, right]) => op.test(left, right).map(Value::Bool),
            _ => return Err(self.misused("a scalar function")),
        };
        Ok(result.unwrap_or_default())
    }

    /// Starts a set-returning function.
    pub fn rows(&self, args: &[&Value], env: &dyn Env) -> Result<Rows> {
        let Body::Set(body) = self.0.function.body else {
            return Err(self.misused("a set-returning function"));
        };
        Ok(self.run(body, args, env)?.unwrap_or_else(|| Box::new(std::iter::empty())))
    }

    /// Starts an aggregate on an empty group.
    pub fn accumulator(&self) -> Result<Box<dyn Accumulator>> {
        match self.0.function.body {
            Body::Aggregate(start) => Ok(start(self)),
            _ => Err(self.misused("an aggregate")),
        }
    }

    /// `None` if a NULL argument settles the result.
    #[inline]
    fn run<T>(
        &self,
        body: fn(&Call) -> Result<T>,
        args: &[&Value],
        env: &dyn Env,
    ) -> Result<Option<T>> {
        let Instance { function, types, returns, spreads } = &*self.0;
        if function.strict && args.iter().any(|arg| arg.is_null()) {
            return Ok(None);
        }
        let call = Call { args, types, returns, env };
        if *spreads { run_spread(body, &call, function.strict) } else { body(&call).map(Some) }
    }

    fn misused(&self, expected: &str) -> Error {
        Error::internal(format!("{self:?} is not {expected}"))
    }

    fn identity(&self) -> (*const Function, &[Type], bool) {
        (self.0.function, &self.0.types, self.0.spreads)
    }
}

/// Runs `body` with the elements of the last argument in its place.
fn run_spread<T>(body: fn(&Call) -> Result<T>, call: &Call, strict: bool) -> Result<Option<T>> {
    let fixed = call.args.len().saturating_sub(1);
    let (Some(array), Some(element)) = (call.arg(fixed).as_array(), call.ty(fixed).element())
    else {
        return Ok(None);
    };
    if strict && array.elements().iter().any(Value::is_null) {
        return Ok(None);
    }
    let args: Vec<&Value> = call.args[..fixed].iter().copied().chain(array.elements()).collect();
    let mut types = call.types[..fixed].to_vec();
    types.resize(args.len(), element.clone());
    body(&Call { args: &args, types: &types, ..*call }).map(Some)
}

impl PartialEq for Callee {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Callee {}

impl Hash for Callee {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl fmt::Debug for Callee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{:?}", self.name(), self.0.types)
    }
}

impl Serialize for Callee {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Instance { function, types, returns, spreads } = &*self.0;
        let signature = (function.schema, function.name, &function.params);
        (signature, types, returns, spreads).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Callee {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (signature, types, returns, spreads) = Deserialize::deserialize(deserializer)?;
        let (schema, name, params): (String, String, Vec<Type>) = signature;
        super::named(&name)
            .find(|function| function.schema == schema && function.params == params)
            .map(|function| Callee::new(function, types, returns, spreads))
            .ok_or_else(|| serde::de::Error::custom(format!("unknown function {name}{params:?}")))
    }
}

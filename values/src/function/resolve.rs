//! Choosing an overload, by sections 10.2 and 10.3 of PostgreSQL's manual.

use super::polymorphic::Bindings;
use super::{Body, Callee, Function};
use crate::types::typmod;
use crate::{Category, Coercion, Env, Error, Expr, Result, SqlState, Type, cast};

const MAX_ARGUMENTS: usize = 100;

/// The arguments of a call as written.
#[derive(Clone, Copy, Default)]
pub struct Arguments<'a> {
    pub types: &'a [Type],
    /// The names of the last arguments, in named notation.
    pub names: &'a [String],
    /// The last argument is marked VARIADIC.
    pub spreads: bool,
}

/// The chosen overload, and how the written arguments become its own.
#[derive(Clone, Debug)]
pub struct Resolution {
    pub callee: Callee,
    /// The type that each written argument converts to.
    pub targets: Vec<Type>,
    /// The parameter that each written argument fills.
    slots: Vec<usize>,
}

/// Chooses among the functions of this name in `pg_catalog`.
pub fn resolve(name: &str, types: &[Type], env: &dyn Env) -> Result<Resolution> {
    let overloads = super::named(name).filter(|function| function.schema == "pg_catalog");
    resolve_among(name, overloads, &Arguments { types, ..Arguments::default() }, env)
}

/// Chooses a prefix operator for one type, or an infix operator for two.
pub fn resolve_operator(symbol: &str, types: &[Type], env: &dyn Env) -> Result<Resolution> {
    let symbol = if symbol == "!=" { "<>" } else { symbol };
    let arguments = Arguments { types, ..Arguments::default() };
    if let [Type::Unknown, known] | [known, Type::Unknown] | [known, _] = types {
        let is_exact = |function: &&Function| match function.params.as_slice() {
            [left, right] => left == known && right == known,
            _ => false,
        };
        if types.iter().all(|ty| ty == known || *ty == Type::Unknown)
            && let Some(exact) = super::named(symbol).find(is_exact)
        {
            return resolve_among(symbol, [exact], &arguments, env);
        }
    }
    resolve_among(symbol, super::named(symbol), &arguments, env)
}

/// Chooses among `overloads`. The name serves only for errors.
pub fn resolve_among(
    name: &str,
    overloads: impl IntoIterator<Item = &'static Function>,
    arguments: &Arguments,
    env: &dyn Env,
) -> Result<Resolution> {
    let types = arguments.types;
    if types.len() > MAX_ARGUMENTS {
        let message = format!("cannot pass more than {MAX_ARGUMENTS} arguments to a function");
        return Err(Error::new(SqlState::TOO_MANY_ARGUMENTS, message));
    }
    let mut candidates: Vec<Candidate> =
        overloads.into_iter().filter_map(|function| Candidate::fit(function, arguments)).collect();
    if let Some(exact) = candidates.iter().position(|candidate| candidate.params == types) {
        return candidates.swap_remove(exact).instantiate(arguments);
    }
    candidates.retain(|candidate| candidate.accepts(types));
    narrow(&mut candidates, types);
    match (candidates.pop(), candidates.is_empty()) {
        (Some(only), true) => only.instantiate(arguments),
        (found, _) => Err(no_single_match(name, arguments, found.is_some(), env)),
    }
}

/// An overload laid against the written arguments.
struct Candidate {
    function: &'static Function,
    /// The declared type for each written argument.
    params: Vec<Type>,
    slots: Vec<usize>,
}

impl Candidate {
    /// `None` if the number or names of the arguments rule the function out.
    fn fit(function: &'static Function, arguments: &Arguments) -> Option<Self> {
        let declared = function.params.len();
        let required = declared - function.defaults.len();
        let written = arguments.types.len();
        if written < required || (written > declared && !function.variadic) {
            return None;
        }
        let mut slots: Vec<usize> = (0..written.checked_sub(arguments.names.len())?).collect();
        for name in arguments.names {
            let slot = function.param_names.iter().position(|param| param == name);
            slots.push(slot.filter(|slot| !slots.contains(slot))?);
        }
        if !(0..required).all(|slot| slots.contains(&slot)) {
            return None;
        }
        let mut params: Vec<Type> =
            slots.iter().map(|&slot| function.params[slot.min(declared - 1)].clone()).collect();
        if arguments.spreads && function.variadic {
            let last = params.last_mut().filter(|_| written == declared)?;
            *last = match &*last {
                Type::Any | Type::AnyElement => Type::AnyArray,
                Type::AnyCompatible => Type::AnyCompatibleArray,
                element => element.array(),
            };
        }
        Some(Self { function, params, slots })
    }

    fn accepts(&self, types: &[Type]) -> bool {
        let converts = |(param, ty): (&Type, &Type)| {
            param.is_polymorphic() || cast::exists(ty, param, Coercion::Implicit)
        };
        self.params.iter().zip(types).all(converts) && Bindings::of(&self.params, types).is_some()
    }

    fn count(&self, types: &[Type], matches: impl Fn(&Type, &Type) -> bool) -> usize {
        let pairs = self.params.iter().zip(types);
        pairs.filter(|(param, ty)| **ty != Type::Unknown && matches(param, ty)).count()
    }

    fn instantiate(self, arguments: &Arguments) -> Result<Resolution> {
        let Self { function, params, slots } = self;
        let bindings = Bindings::of(&params, arguments.types).unwrap_or_default();
        let targets = params.iter().zip(arguments.types);
        let targets: Vec<Type> =
            targets.map(|(param, ty)| bindings.target(param, ty)).collect::<Result<_>>()?;
        let types = (0..function.params.len().max(slots.len()))
            .map(|slot| match slots.iter().position(|filled| *filled == slot) {
                _ if function.takes_text => Ok(Type::Text),
                Some(written) => Ok(targets[written].clone()),
                None => bindings.substitute(&function.params[slot]),
            })
            .collect::<Result<_>>()?;
        let returns = match (function.params.as_slice(), &function.returns) {
            ([Type::Record(_)], Type::AnyElement) => targets[0].clone(),
            (_, declared) => bindings.substitute(declared)?,
        };
        let callee = Callee::new(function, types, returns, arguments.spreads && function.variadic);
        Ok(Resolution { callee, targets, slots })
    }
}

/// Steps 3c to 3f of section 10.2.
fn narrow(candidates: &mut Vec<Candidate>, types: &[Type]) {
    keep_best(candidates, |candidate| candidate.count(types, |param, ty| param == ty));
    keep_best(candidates, |candidate| {
        candidate.count(types, |param, ty| {
            param == ty || (param.is_preferred() && param.category() == ty.category())
        })
    });
    narrow_by_unknowns(candidates, types);
    let mut known = types.iter().filter(|ty| **ty != Type::Unknown);
    if let Some(only) = known.next().filter(|first| known.all(|ty| ty == *first)) {
        let assumed = vec![only.clone(); types.len()];
        keep_best(candidates, |candidate| candidate.accepts(&assumed));
    }
    keep_best(candidates, |candidate| !candidate.function.variadic);
}

/// An untyped literal leans to the string category, and then to a preferred type.
fn narrow_by_unknowns(candidates: &mut Vec<Candidate>, types: &[Type]) {
    let mut wanted = Vec::new();
    for position in (0..types.len()).filter(|&position| types[position] == Type::Unknown) {
        let params = || candidates.iter().map(|candidate| &candidate.params[position]);
        let category = match params().next().map(Type::category) {
            _ if params().any(Type::is_string) => Category::String,
            Some(first) if params().all(|param| param.category() == first) => first,
            _ => return,
        };
        let preferred = params().any(|param| param.category() == category && param.is_preferred());
        wanted.push((position, category, preferred));
    }
    keep_best(candidates, |candidate| {
        wanted.iter().all(|&(position, category, preferred)| {
            let param = &candidate.params[position];
            param.category() == category && (param.is_preferred() || !preferred)
        })
    });
}

fn keep_best<S: Ord>(candidates: &mut Vec<Candidate>, score: impl Fn(&Candidate) -> S) {
    if candidates.len() > 1 {
        let best = candidates.iter().map(&score).max();
        candidates.retain(|candidate| Some(score(candidate)) == best);
    }
}

fn no_single_match(name: &str, arguments: &Arguments, ambiguous: bool, env: &dyn Env) -> Error {
    let mut written: Vec<String> = arguments.types.iter().map(|ty| ty.sql_name(env)).collect();
    for (argument, name) in written.iter_mut().rev().zip(arguments.names.iter().rev()) {
        *argument = format!("{name} => {argument}");
    }
    let (state, problem) = match ambiguous {
        true => (SqlState::AMBIGUOUS_FUNCTION, "is not unique"),
        false => (SqlState::UNDEFINED_FUNCTION, "does not exist"),
    };
    let (kind, message) = if super::is_symbol(name) {
        written.insert(written.len().saturating_sub(1), name.to_owned());
        ("operator", format!("operator {problem}: {}", written.join(" ")))
    } else {
        ("function", format!("function {name}({}) {problem}", written.join(", ")))
    };
    let finding = match ambiguous {
        true => format!("Could not choose a best candidate {kind}."),
        false => format!("No {kind} matches the given name and argument types."),
    };
    Error::new(state, message)
        .with_hint(format!("{finding} You might need to add explicit type casts."))
}

impl Resolution {
    /// Converts the written arguments, puts them in the callee's order and adds its defaults.
    pub fn arguments(&self, written: Vec<Expr>, env: &dyn Env) -> Result<Vec<Expr>> {
        let function = self.callee.function();
        let required = function.params.len() - function.defaults.len();
        let default = |(slot, ty): (usize, &Type)| {
            let value = slot.checked_sub(required).and_then(|index| function.defaults.get(index));
            Expr::constant(value.cloned().unwrap_or_default(), ty.clone())
        };
        let mut args: Vec<Expr> = self.callee.arg_types().iter().enumerate().map(default).collect();
        for ((arg, target), &slot) in written.into_iter().zip(&self.targets).zip(&self.slots) {
            let arg = arg.cast(target, typmod::NONE, Coercion::Implicit, env)?;
            args[slot] = arg.cast(args[slot].ty(), typmod::NONE, Coercion::Explicit, env)?;
        }
        Ok(args)
    }

    /// The call of a scalar function or operator.
    pub fn into_expr(self, written: Vec<Expr>, env: &dyn Env) -> Result<Expr> {
        let args = self.arguments(written, env)?;
        let Body::Comparison(op) = self.callee.function().body else {
            return Ok(Expr::Call { callee: self.callee, args });
        };
        let [left, right] = <[Expr; 2]>::try_from(args)
            .map_err(|_| Error::internal("a comparison needs two operands"))?;
        check_comparable(left.ty(), right.ty(), env)?;
        Ok(Expr::compare(op, left, right))
    }
}

/// The operators on arrays and records are declared for all, but need comparable parts.
fn check_comparable(left: &Type, right: &Type, env: &dyn Env) -> Result<()> {
    if !left.is_comparable() {
        let name = left.element().unwrap_or(left).sql_name(env);
        let message = format!("could not identify an equality operator for type {name}");
        return Err(Error::new(SqlState::UNDEFINED_FUNCTION, message));
    }
    let (Type::Record(left), Type::Record(right)) = (left, right) else { return Ok(()) };
    let mut pairs = left.iter().zip(right.iter()).enumerate();
    let dissimilar = pairs.find(|(_, (left, right))| left.ty.oid() != right.ty.oid());
    let message = match dissimilar {
        Some((index, (left, right))) => format!(
            "cannot compare dissimilar column types {} and {} at record column {}",
            left.ty.sql_name(env),
            right.ty.sql_name(env),
            index + 1
        ),
        None if left.len() == right.len() || left.is_empty() || right.is_empty() => return Ok(()),
        None => "cannot compare record types with different numbers of columns".to_owned(),
    };
    Err(Error::new(SqlState::DATATYPE_MISMATCH, message))
}

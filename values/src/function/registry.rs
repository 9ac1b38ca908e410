//! The table of all functions and casts, built once.

use std::collections::HashMap;
use std::sync::{LazyLock, OnceLock};

use super::{AggregateFn, Body, Function, ScalarFn, SetFn, Volatility};
use crate::{Coercion, Type};

static BUILT_IN: LazyLock<Registry> = LazyLock::new(|| {
    let mut registry = Registry::default();
    let modules = [
        crate::scalar::register,
        crate::numeric::register,
        crate::strings::register,
        crate::aggregate::register,
        crate::datetime::register,
        crate::formatting::register,
        crate::json::register,
        crate::array::register,
        crate::network::register,
    ];
    modules.iter().for_each(|register| register(&mut registry));
    registry
});

static EXTENSION: OnceLock<Registry> = OnceLock::new();

/// Adds the functions of a crate above this one, for the whole process. Only the first call
/// counts, and it must come before any stored expression that uses them is read.
pub fn extend(register: fn(&mut Registry)) {
    EXTENSION.get_or_init(|| {
        let mut registry = Registry::default();
        register(&mut registry);
        registry
    });
}

fn registries() -> impl Iterator<Item = &'static Registry> {
    std::iter::once(&*BUILT_IN).chain(EXTENSION.get())
}

/// Every function and operator, in a fixed order.
pub fn all() -> impl Iterator<Item = &'static Function> {
    registries().flat_map(|registry| &registry.functions)
}

/// The overloads of a function or operator, whatever their schema.
pub fn named(name: &str) -> impl Iterator<Item = &'static Function> {
    registries().flat_map(move |registry| {
        let positions = registry.by_name.get(name).into_iter().flatten();
        positions.map(|&position| &registry.functions[position])
    })
}

/// Entries begin immutable and strict.
#[derive(Default)]
pub struct Registry {
    functions: Vec<Function>,
    by_name: HashMap<&'static str, Vec<usize>>,
    casts: HashMap<(Type, Type), (Coercion, Function)>,
}

impl Registry {
    /// A function, or an operator if `name` is a symbol.
    pub fn scalar(
        &mut self,
        name: &'static str,
        params: impl Into<Vec<Type>>,
        returns: Type,
        body: ScalarFn,
    ) -> &mut Function {
        self.add(name, params, returns, Body::Scalar(body))
    }

    /// Scalar functions of one signature, each under one or more names.
    pub fn family(
        &mut self,
        params: &[Type],
        returns: &Type,
        members: &[(&[&'static str], ScalarFn)],
    ) {
        for (names, body) in members {
            for name in *names {
                self.scalar(name, params, returns.clone(), *body);
            }
        }
    }

    pub fn set(
        &mut self,
        name: &'static str,
        params: impl Into<Vec<Type>>,
        returns: Type,
        body: SetFn,
    ) -> &mut Function {
        self.add(name, params, returns, Body::Set(body))
    }

    pub fn aggregate(
        &mut self,
        name: &'static str,
        params: impl Into<Vec<Type>>,
        returns: Type,
        body: AggregateFn,
    ) -> &mut Function {
        self.add(name, params, returns, Body::Aggregate(body)).called_on_null()
    }

    pub fn add(
        &mut self,
        name: &'static str,
        params: impl Into<Vec<Type>>,
        returns: Type,
        body: Body,
    ) -> &mut Function {
        self.by_name.entry(name).or_default().push(self.functions.len());
        self.functions.push_mut(entry(name, params.into(), returns, body))
    }

    /// A conversion that is allowed in `context` and in any more explicit one.
    pub(crate) fn cast(
        &mut self,
        from: Type,
        to: Type,
        context: Coercion,
        body: ScalarFn,
    ) -> &mut Function {
        let function = entry("cast", vec![from.clone()], to.clone(), Body::Scalar(body));
        &mut self.casts.entry((from, to)).insert_entry((context, function)).into_mut().1
    }

    pub(crate) fn casts() -> &'static HashMap<(Type, Type), (Coercion, Function)> {
        &BUILT_IN.casts
    }
}

fn entry(name: &'static str, params: Vec<Type>, returns: Type, body: Body) -> Function {
    Function {
        name,
        schema: "pg_catalog",
        params,
        returns,
        body,
        volatility: Volatility::Immutable,
        strict: true,
        variadic: false,
        takes_text: false,
        defaults: Vec::new(),
        param_names: &[],
        column_name: None,
        direct_params: None,
    }
}

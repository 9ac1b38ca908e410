//! The simple types, each with its text form, casts, operators and functions.

pub(crate) mod boolean;
pub(crate) mod bytea;
pub(crate) mod comparison;
pub(crate) mod enums;
pub(crate) mod float;
pub(crate) mod integer;
pub(crate) mod math;
pub(crate) mod oid;
pub(crate) mod quote;
mod series;
pub(crate) mod string;
pub(crate) mod uuid;

use crate::function::Registry;

pub(crate) fn register(registry: &mut Registry) {
    let modules = [
        boolean::register,
        bytea::register,
        comparison::register,
        enums::register,
        float::register,
        integer::register,
        math::register,
        oid::register,
        series::register,
        string::register,
        uuid::register,
    ];
    modules.iter().for_each(|register| register(registry));
}

//! PostgreSQL's types, casts, operators, functions and scalar expressions.
//!
//! To evaluate `price * 2`, the binder asks [`function::resolve`] for the operator that fits the
//! types of the operands, converts each with [`Expr::cast`], and gets a typed [`Expr`]. Its
//! [`eval`](Expr::eval) reads a [`Row`] and gives a [`Value`], which leaves for the client through
//! [`text`] or [`binary`] and for the store through [`stored`] or [`key`].
//!
//! A value does not know its SQL [`Type`]: whoever holds one keeps the type beside it. Whatever
//! evaluation needs from its surroundings, such as the clock or a sequence, comes through [`Env`].

mod aggregate;
pub mod array;
pub mod binary;
pub mod cast;
pub mod datetime;
mod env;
mod error;
pub mod expr;
mod formatting;
pub mod function;
pub mod json;
pub mod key;
pub mod network;
mod numeric;
mod record;
mod scalar;
mod sqlstate;
pub mod stored;
mod strings;
pub mod text;
pub mod types;
mod value;

pub use cast::Coercion;
pub use env::{BareEnv, Env};
pub use error::{Error, Result};
pub use expr::{Comparison, Expr, Row};
pub use function::{Accumulator, Call, Callee, Function, Volatility};
pub use numeric::Numeric;
pub use scalar::quote::{KeywordClass, keyword_class, keywords, quote_identifier, quote_literal};
pub use sqlstate::SqlState;
pub use types::{Category, Field, Type};
pub use value::{MAX_VALUE_BYTES, Text, Value};

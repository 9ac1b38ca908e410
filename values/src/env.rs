//! What evaluation may ask of its surroundings.

use std::any::Any;

use crate::datetime::Settings;
use crate::{Error, Result, Type, Value};

/// Declares methods that ask the parent if there is one, and otherwise give the stated answer.
macro_rules! inherited {
    ($($(#[$doc:meta])* fn $name:ident($($arg:ident: $ty:ty),*) -> $result:ty = $bare:expr;)*) => {
        $($(#[$doc])* fn $name(&self, $($arg: $ty),*) -> $result {
            match self.parent() {
                Some(parent) => parent.$name($($arg),*),
                None => $bare,
            }
        })*
    };
}

/// The session, statement and catalog as an expression sees them.
///
/// Every method has a default, so an implementation supplies only what it has. One that wraps
/// another overrides [`parent`](Env::parent) and whatever it changes.
pub trait Env: Send + Sync {
    /// Answers whatever this one does not override.
    fn parent(&self) -> Option<&dyn Env> {
        None
    }

    inherited! {
        /// For functions defined outside this crate, which know the concrete type.
        fn as_any() -> Option<&dyn Any> = None;

        /// The same surroundings for another role, if that makes a difference.
        fn acting_as(role: u32) -> Option<Box<dyn Env>> = None;

        /// The value of `$1` is at index 0.
        fn parameter(index: usize) -> Result<&Value> = Err(unavailable("a parameter"));
        /// An argument of the subquery or lateral join that is being run.
        fn outer(index: usize) -> Result<&Value> = Err(unavailable("an outer reference"));
        fn subquery(id: usize, args: &[Value]) -> Result<Value> = Err(unavailable("a subquery"));

        /// Fails once the statement is cancelled. Long loops call it.
        fn check_interrupt() -> Result<()> = Ok(());

        /// Time zone, DateStyle and IntervalStyle.
        fn date_settings() -> &Settings = &Settings::DEFAULT;
        /// Above zero, floats are shown with the fewest digits that read back exactly.
        fn extra_float_digits() -> i32 = 1;
        /// Whether `bytea_output` is `escape` rather than `hex`.
        fn escapes_bytea() -> bool = false;

        /// In microseconds since the Unix epoch, like the other clocks.
        fn transaction_time() -> i64 = 0;
        fn statement_time() -> i64 = 0;
        fn clock_time() -> i64 = 0;
        /// Uniformly distributed bits.
        fn random() -> u64 = 0;

        fn next_value(sequence: u32) -> Result<i64> = Err(unavailable("a sequence"));
        fn current_value(sequence: u32) -> Result<i64> = Err(unavailable("a sequence"));
        fn last_value() -> Result<i64> = Err(unavailable("a sequence"));
        fn set_value(sequence: u32, value: i64, is_called: bool) -> Result<()> =
            Err(unavailable("a sequence"));

        fn enum_label(type_oid: u32, rank: i64) -> Option<String> = None;
        fn enum_rank(type_oid: u32, label: &str) -> Option<i64> = None;
        /// The rank of every label, ascending.
        fn enum_ranks(type_oid: u32) -> Vec<i64> = Vec::new();

        /// How the `reg*` type `kind` shows this oid, if it names an object.
        fn object_name(kind: &Type, oid: u32) -> Option<String> = None;
        /// The oid of the object that the `reg*` type `kind` finds by this name.
        fn object_oid(kind: &Type, name: &str) -> Result<u32> = Err(unavailable("the catalog"));
    }
}

/// Surroundings that offer nothing, which is enough for immutable expressions.
pub struct BareEnv;

impl Env for BareEnv {}

fn unavailable(what: &str) -> Error {
    Error::unsupported(format_args!("using {what} here"))
}

//! Conversions between types: which exist, where each is allowed, and how it runs.
//!
//! A conversion keeps the value as it is, or runs a function from the registry, or converts the
//! parts of an array or record, or else goes through text. Then the type modifier applies.

mod modifier;

use std::sync::Arc;

pub use modifier::apply_typmod;
use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::function::{Body, Registry};
use crate::types::typmod;
use crate::{
    Call, Category, Env, Error, Function, Result, SqlState, Type, Value, Volatility, text,
};

/// Where a conversion happens. Each context allows what those before it do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Coercion {
    Implicit,
    /// Storing into a column.
    Assignment,
    /// `CAST` or `::`.
    Explicit,
}

/// A conversion ready to run. Cheap to clone, and stored by its types.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "Request", try_from = "Request")]
pub struct Cast(Arc<(Request, Method)>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Request {
    from: Type,
    to: Type,
    typmod: i32,
    coercion: Coercion,
}

#[derive(Debug)]
enum Method {
    Relabel,
    Function(&'static Function),
    ThroughText,
    Elements(Cast),
    Fields(Vec<Cast>),
}

impl Cast {
    /// `None` if there is no conversion, or none that `coercion` allows.
    pub fn find(from: &Type, to: &Type, typmod: i32, coercion: Coercion) -> Option<Cast> {
        let method = find_method(from, to, coercion)?;
        let request = Request { from: from.clone(), to: to.clone(), typmod, coercion };
        Some(Cast(Arc::new((request, method))))
    }

    pub fn from(&self) -> &Type {
        &self.0.0.from
    }

    pub fn to(&self) -> &Type {
        &self.0.0.to
    }

    pub fn typmod(&self) -> i32 {
        self.0.0.typmod
    }

    pub fn coercion(&self) -> Coercion {
        self.0.0.coercion
    }

    /// Whether every value comes out as it went in, as from `integer` to `bigint`.
    #[inline]
    pub fn is_relabel(&self) -> bool {
        matches!(self.0.1, Method::Relabel) && self.typmod() == typmod::NONE
    }

    /// What makes two casts the same. The context matters only to how a modifier applies, so
    /// `lower(email::text)` equals `lower(email)`.
    fn effect(&self) -> (&Type, &Type, i32, bool) {
        let cuts = self.typmod() != typmod::NONE && self.coercion() == Coercion::Explicit;
        (self.from(), self.to(), self.typmod(), cuts)
    }

    pub fn volatility(&self) -> Volatility {
        let depends_on_session = |ty: &Type| {
            use Category::*;
            ty.is_reg() || matches!(ty.category(), DateTime | Timespan | Enum | Array | Pseudo)
        };
        match &self.0.1 {
            Method::Function(function) => function.volatility,
            Method::Elements(cast) => cast.volatility(),
            Method::Fields(casts) => {
                casts.iter().map(Cast::volatility).fold(Volatility::Immutable, Ord::max)
            }
            Method::ThroughText if [self.from(), self.to()].into_iter().any(depends_on_session) => {
                Volatility::Stable
            }
            Method::ThroughText | Method::Relabel => Volatility::Immutable,
        }
    }

    pub fn apply(&self, value: &Value, env: &dyn Env) -> Result<Value> {
        if value.is_null() {
            return Ok(Value::Null);
        }
        let (Request { from, to, typmod, coercion }, method) = &*self.0;
        let converted = match method {
            Method::Relabel => value.clone(),
            Method::Function(Function { body: Body::Scalar(body), .. }) => {
                body(&Call { args: &[value], types: std::slice::from_ref(from), returns: to, env })?
            }
            Method::Function(_) => return Err(Error::internal("a cast must be a scalar function")),
            Method::ThroughText => {
                let text = text::to_string(from, value, env)?;
                return text::parse_modified(to, *typmod, *coercion, &text, env);
            }
            Method::Elements(cast) => map_elements(value, |element| cast.apply(element, env))?,
            Method::Fields(casts) => {
                let fields = casts.iter().zip(value.record()?);
                Value::Record(fields.map(|(cast, v)| cast.apply(v, env)).collect::<Result<_>>()?)
            }
        };
        apply_typmod(to, converted, *typmod, *coercion, env)
    }
}

fn map_elements(array: &Value, convert: impl Fn(&Value) -> Result<Value>) -> Result<Value> {
    let array = array.array()?;
    let elements = array.elements().iter().map(convert).collect::<Result<_>>()?;
    Ok(Array::new(array.dimensions().to_vec(), elements)?.into())
}

fn find_method(from: &Type, to: &Type, coercion: Coercion) -> Option<Method> {
    if from == to || relabels(from, to) {
        return Some(Method::Relabel);
    }
    if let Some((context, function)) = Registry::casts().get(&(from.clone(), to.clone())) {
        return (*context <= coercion).then_some(Method::Function(function));
    }
    let part = |from, to| Cast::find(from, to, typmod::NONE, coercion);
    match (from, to) {
        (Type::Unknown, _) => Some(Method::ThroughText),
        (Type::Record(from), Type::Record(to)) if from.is_empty() || to.is_empty() => {
            Some(Method::Relabel)
        }
        (Type::Record(from), Type::Record(to)) if from.len() == to.len() => {
            let casts = from.iter().zip(to.iter()).map(|(from, to)| part(&from.ty, &to.ty));
            casts.collect::<Option<_>>().map(Method::Fields)
        }
        (_, Type::Array(to)) if from.element().is_some() => {
            let cast = part(from.element()?, to)?;
            Some(if cast.is_relabel() { Method::Relabel } else { Method::Elements(cast) })
        }
        _ if to.is_string() && coercion >= Coercion::Assignment => Some(Method::ThroughText),
        _ if from.is_string() && coercion == Coercion::Explicit => Some(Method::ThroughText),
        _ => None,
    }
}

/// The implicit conversions that leave every value as it is.
fn relabels(from: &Type, to: &Type) -> bool {
    use Type::*;
    match (from, to) {
        (Int2, Int4 | Int8) | (Int4, Int8) | (Float4, Float8) => true,
        (Text, Varchar) | (Varchar | Name | Char | PgNodeTree, Text) => true,
        (RegProc, RegProcedure) | (RegProcedure, RegProc) => true,
        (Oid, other) | (other, Oid) => other.is_reg(),
        _ => false,
    }
}

pub fn exists(from: &Type, to: &Type, coercion: Coercion) -> bool {
    find_method(from, to, coercion).is_some()
}

/// The rows of `pg_cast`: source, target, and the least explicit context that allows each.
pub fn all() -> impl Iterator<Item = (Type, Type, Coercion)> {
    let pairs = Type::SIMPLE.iter().flat_map(|from| Type::SIMPLE.iter().map(move |to| (from, to)));
    pairs.filter_map(|(from, to)| {
        let context = match Registry::casts().get(&(from.clone(), to.clone())) {
            Some((context, _)) => *context,
            None => relabels(from, to).then_some(Coercion::Implicit)?,
        };
        Some((from.clone(), to.clone(), context))
    })
}

/// The one type for the branches of a `construct` such as `CASE` or `UNION`, by section 10.5 of
/// PostgreSQL's manual.
pub fn common_type(construct: &str, types: &[Type], env: &dyn Env) -> Result<Type> {
    let common = select_common(types).map_err(|(left, right)| {
        let (left, right) = (left.sql_name(env), right.sql_name(env));
        let message = format!("{construct} types {left} and {right} cannot be matched");
        Error::new(SqlState::DATATYPE_MISMATCH, message)
    })?;
    match types.iter().find(|ty| !exists(ty, &common, Coercion::Implicit)) {
        None => Ok(common),
        Some(stray) => {
            let (from, to) = (stray.sql_name(env), common.sql_name(env));
            let message = format!("{construct} could not convert type {from} to {to}");
            Err(Error::new(SqlState::CANNOT_COERCE, message))
        }
    }
}

/// Fails with the first two types of different categories.
pub(crate) fn select_common(types: &[Type]) -> Result<Type, (&Type, &Type)> {
    let mut known = types.iter().filter(|ty| **ty != Type::Unknown);
    let Some(mut best) = known.next() else { return Ok(Type::Text) };
    for ty in known {
        if ty.category() != best.category() {
            return Err((best, ty));
        }
        let implicit = |from, to| exists(from, to, Coercion::Implicit);
        if ty != best && !best.is_preferred() && implicit(best, ty) && !implicit(ty, best) {
            best = ty;
        }
    }
    Ok(best.clone())
}

impl PartialEq for Cast {
    fn eq(&self, other: &Self) -> bool {
        self.effect() == other.effect()
    }
}

impl Eq for Cast {}

impl std::hash::Hash for Cast {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.effect().hash(state);
    }
}

impl From<Cast> for Request {
    fn from(cast: Cast) -> Self {
        cast.0.0.clone()
    }
}

impl TryFrom<Request> for Cast {
    type Error = Error;

    fn try_from(Request { from, to, typmod, coercion }: Request) -> Result<Self> {
        Cast::find(&from, &to, typmod, coercion)
            .ok_or_else(|| Error::corrupt(format_args!("unknown cast from {from} to {to}")))
    }
}

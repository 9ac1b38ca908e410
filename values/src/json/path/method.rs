//! The methods of a JSON path, such as `.size()`.

use crate::json::Jsonb;
use crate::json::node::Node;
use crate::{BareEnv, Error, Numeric, Result, SqlState, Type, text};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    Type,
    Size,
    Abs,
    Floor,
    Ceiling,
    Double,
    Number,
    Integer,
    Bigint,
    Boolean,
    String,
    KeyValue,
}

/// In the order of [`Method`].
const METHODS: [(&str, Method); 12] = [
    ("type", Method::Type),
    ("size", Method::Size),
    ("abs", Method::Abs),
    ("floor", Method::Floor),
    ("ceiling", Method::Ceiling),
    ("double", Method::Double),
    ("number", Method::Number),
    ("integer", Method::Integer),
    ("bigint", Method::Bigint),
    ("boolean", Method::Boolean),
    ("string", Method::String),
    ("keyvalue", Method::KeyValue),
];

const UNSUPPORTED: [&str; 7] =
    ["datetime", "date", "time", "time_tz", "timestamp", "timestamp_tz", "decimal"];

impl Method {
    pub(super) fn named(name: &str) -> Result<Option<Self>> {
        let name = name.to_ascii_lowercase();
        if UNSUPPORTED.contains(&name.as_str()) {
            return Err(Error::unsupported(format_args!("jsonpath item method .{name}()")));
        }
        Ok(METHODS.iter().find(|(other, _)| *other == name).map(|(_, method)| *method))
    }

    pub(super) fn name(self) -> &'static str {
        METHODS[self as usize].0
    }

    /// Whether, in lax mode, it applies to an array's elements rather than to the array.
    pub(super) fn unwraps(self) -> bool {
        !matches!(self, Self::Type | Self::Size)
    }

    pub(super) fn apply(self, item: &Jsonb) -> Result<Vec<Jsonb>> {
        let state = if self == Self::KeyValue {
            SqlState::SQL_JSON_OBJECT_NOT_FOUND
        } else {
            SqlState::NON_NUMERIC_SQL_JSON_ITEM
        };
        let refuse = || {
            let (name, kind) = (self.name(), item.kind().name());
            Error::new(
                state,
                format!("jsonpath item method .{name}() cannot be applied to this {kind}"),
            )
        };
        let (Self::KeyValue, Jsonb::Object(object)) = (self, item) else {
            return Ok(vec![self.convert(item).ok_or_else(refuse)?]);
        };
        let pair = |(key, value): &(crate::Text, Jsonb)| {
            let members = [
                ("id", Jsonb::Number(0.into())),
                ("key", Jsonb::String(key.clone())),
                ("value", value.clone()),
            ];
            Jsonb::Object(Vec::from(members.map(|(name, value)| (name.into(), value))).into())
        };
        Ok(object.members().iter().map(pair).collect())
    }

    fn convert(self, item: &Jsonb) -> Option<Jsonb> {
        let parsed =
            |ty: Type| text::parse(&ty, Node::Tree(item).to_text().ok()?.as_str()?, &BareEnv).ok();
        let number = match (self, item) {
            (Self::Type, _) => return Some(Jsonb::String(item.kind().name().into())),
            (Self::Size, _) => Numeric::from(item.as_elements().len() as i64),
            (_, Jsonb::Null | Jsonb::Array(_) | Jsonb::Object(_)) => return None,
            (Self::String, _) => return Some(Jsonb::String(parsed(Type::Text)?.as_str()?.into())),
            (Self::Boolean, Jsonb::Number(_)) => {
                return Some(Jsonb::Bool(parsed(Type::Int4)?.as_int()? != 0));
            }
            (Self::Boolean, _) => return parsed(Type::Bool)?.as_bool().map(Jsonb::Bool),
            (Self::Abs, Jsonb::Number(number)) => number.abs(),
            (Self::Floor, Jsonb::Number(number)) => number.floor().ok()?,
            (Self::Ceiling, Jsonb::Number(number)) => number.ceil().ok()?,
            (Self::Double, Jsonb::Number(number)) => {
                parsed(Type::Float8).map(|_| number.clone())?
            }
            (Self::Double, _) => Numeric::from_f64(parsed(Type::Float8)?.as_float()?),
            (Self::Number, _) => parsed(Type::Numeric)?.as_numeric()?.clone(),
            (Self::Integer, Jsonb::Number(number)) => {
                i64::from(i32::try_from(number.to_i64()?).ok()?).into()
            }
            (Self::Bigint, Jsonb::Number(number)) => number.to_i64()?.into(),
            (Self::Integer, _) => parsed(Type::Int4)?.as_int()?.into(),
            (Self::Bigint, _) => parsed(Type::Int8)?.as_int()?.into(),
            _ => return None,
        };
        number.is_finite().then_some(Jsonb::Number(number))
    }
}

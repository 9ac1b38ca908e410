//! The `jsonb` value, its order and containment.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{MAX_DEPTH, too_deep};
use crate::{Env, Numeric, Result, Text, Value};

/// A JSON value nested no deeper than [`MAX_DEPTH`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Jsonb {
    #[default]
    Null,
    String(Text),
    Number(Numeric),
    Bool(bool),
    Array(Vec<Jsonb>),
    Object(Object),
}

/// Members with distinct keys, shorter keys first and then in byte order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Object(pub(super) Vec<(Text, Jsonb)>);

fn key_order(key: &str) -> (usize, &str) {
    (key.len(), key)
}

impl Object {
    pub fn members(&self) -> &[(Text, Jsonb)] {
        &self.0
    }

    pub fn get(&self, key: &str) -> Option<&Jsonb> {
        self.find(key).ok().map(|position| &self.0[position].1)
    }

    /// Where the key is, or else where it would go.
    pub(super) fn find(&self, key: &str) -> Result<usize, usize> {
        self.0.binary_search_by(|(other, _)| key_order(other).cmp(&key_order(key)))
    }
}

/// Of members with the same key, the last is kept.
impl From<Vec<(Text, Jsonb)>> for Object {
    fn from(mut members: Vec<(Text, Jsonb)>) -> Self {
        members.reverse();
        members.sort_by(|(a, _), (b, _)| key_order(a).cmp(&key_order(b)));
        members.dedup_by(|(a, _), (b, _)| a == b);
        Self(members)
    }
}

/// In the order that `jsonb` sorts them. The numbers are part of the key format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Null = 1,
    String = 2,
    Number = 3,
    Bool = 4,
    Array = 5,
    Object = 6,
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        ["null", "string", "number", "boolean", "array", "object"][self as usize - 1]
    }

    pub(super) fn is_scalar(self) -> bool {
        self < Self::Array
    }
}

impl Jsonb {
    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::Null => Kind::Null,
            Self::String(_) => Kind::String,
            Self::Number(_) => Kind::Number,
            Self::Bool(_) => Kind::Bool,
            Self::Array(_) => Kind::Array,
            Self::Object(_) => Kind::Object,
        }
    }

    /// An array's elements or an object's values.
    pub(super) fn children(&self) -> impl Iterator<Item = &Self> {
        let (elements, members) = match self {
            Self::Array(elements) => (&elements[..], &[][..]),
            Self::Object(object) => (&[][..], object.members()),
            _ => (&[][..], &[][..]),
        };
        elements.iter().chain(members.iter().map(|(_, value)| value))
    }

    /// An array's elements; any other value is the one element of itself.
    pub(super) fn as_elements(&self) -> &[Self] {
        match self {
            Self::Array(elements) => elements,
            other => std::slice::from_ref(other),
        }
    }

    /// Roughly the memory that the tree takes.
    pub(super) fn size_bytes(&self) -> usize {
        let own = match self {
            Self::String(content) => content.len(),
            Self::Number(number) => number.heap_bytes(),
            Self::Object(object) => object.0.iter().map(|(key, _)| key.len()).sum(),
            _ => 0,
        };
        size_of::<Self>() + own + self.children().map(Self::size_bytes).sum::<usize>()
    }

    pub(crate) fn number_bytes(&self) -> usize {
        match self {
            Self::Number(number) => number.heap_bytes(),
            _ => self.children().map(Self::number_bytes).sum(),
        }
    }

    fn depth(&self) -> usize {
        usize::from(!self.kind().is_scalar()) + self.children().map(Self::depth).max().unwrap_or(0)
    }

    /// For a tree that was put together from others, and so may have grown too large or too deep.
    pub(super) fn checked(self) -> Result<Value> {
        Value::check_size(self.size_bytes())?;
        if self.depth() > MAX_DEPTH { Err(too_deep()) } else { Ok(self.into()) }
    }

    /// At the top, an empty array sorts before even null.
    pub(super) fn sorts_first(&self) -> bool {
        self.as_elements().is_empty()
    }

    /// Longer arrays and larger objects are greater, whatever they hold.
    fn nested_cmp(&self, other: &Self) -> Ordering {
        fn by_items<T>(a: &[T], b: &[T], compare: fn(&T, &T) -> Ordering) -> Ordering {
            a.len().cmp(&b.len()).then_with(|| {
                let mut orderings = a.iter().zip(b).map(|(a, b)| compare(a, b));
                orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
            })
        }
        match (self, other) {
            (Self::String(a), Self::String(b)) => a.cmp(b),
            (Self::Number(a), Self::Number(b)) => a.cmp(b),
            (Self::Bool(a), Self::Bool(b)) => a.cmp(b),
            (Self::Array(a), Self::Array(b)) => by_items(a, b, Self::nested_cmp),
            (Self::Object(a), Self::Object(b)) => {
                by_items(&a.0, &b.0, |a, b| a.0.cmp(&b.0).then_with(|| a.1.nested_cmp(&b.1)))
            }
            _ => self.kind().cmp(&other.kind()),
        }
    }

    /// `@>`. Only at the top does an array contain a bare scalar.
    pub(super) fn contains(&self, other: &Self, env: &dyn Env) -> Result<bool> {
        if other.kind().is_scalar() {
            Ok(self.as_elements().contains(other))
        } else {
            self.nested_contains(other, env)
        }
    }

    fn nested_contains(&self, other: &Self, env: &dyn Env) -> Result<bool> {
        match (self, other) {
            (Self::Array(have), Self::Array(wanted)) => all(wanted, |wanted| {
                env.check_interrupt()?;
                Ok(!all(have, |have| Ok(!have.nested_contains(wanted, env)?))?)
            }),
            (Self::Object(have), Self::Object(wanted)) => all(&wanted.0, |(key, wanted)| {
                have.get(key).map_or(Ok(false), |have| have.nested_contains(wanted, env))
            }),
            _ => Ok(self == other),
        }
    }

    /// `?`: whether the text is a key, a string element, or the value itself.
    pub(super) fn has_key(&self, key: &str) -> bool {
        match self {
            Self::Object(object) => object.get(key).is_some(),
            _ => self.as_elements().iter().any(|element| element.as_str() == Some(key)),
        }
    }

    pub(super) fn as_str(&self) -> Option<&str> {
        if let Self::String(content) = self { Some(content) } else { None }
    }
}

/// [`Iterator::all`] for a test that can fail.
pub(super) fn all<T>(items: &[T], test: impl Fn(&T) -> Result<bool>) -> Result<bool> {
    items.iter().map(test).find(|outcome| *outcome != Ok(true)).unwrap_or(Ok(true))
}

impl Ord for Jsonb {
    fn cmp(&self, other: &Self) -> Ordering {
        other.sorts_first().cmp(&self.sorts_first()).then_with(|| self.nested_cmp(other))
    }
}

impl PartialOrd for Jsonb {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

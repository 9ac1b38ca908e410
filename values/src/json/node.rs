//! One view of `json` and `jsonb`, so that each reading function is written once.

use super::tree::Kind;
use super::{Jsonb, parse, write};
use crate::{Result, Text, Value};

/// A document, or a part of one.
#[derive(Clone, Copy)]
pub(super) enum Node<'a> {
    /// Valid JSON text.
    Source(&'a str),
    Tree(&'a Jsonb),
}

/// The position that an index names among `length` items; negative ones count from the end.
pub(super) fn position(index: i64, length: usize) -> Option<usize> {
    let from_start = if index < 0 { index + length as i64 } else { index };
    usize::try_from(from_start).ok().filter(|&position| position < length)
}

/// A step of a path, if it can index an array.
pub(super) fn index(step: &str) -> Option<i64> {
    step.trim_start().parse::<i32>().ok().map(i64::from)
}

impl<'a> Node<'a> {
    pub(super) fn of(value: &'a Value) -> Result<Self> {
        value.as_jsonb().map_or_else(|| value.str().map(Self::Source), |tree| Ok(Self::Tree(tree)))
    }

    pub(super) fn kind(self) -> Kind {
        match self {
            Self::Tree(tree) => tree.kind(),
            Self::Source(text) => match text.trim_start().bytes().next() {
                Some(b'{') => Kind::Object,
                Some(b'[') => Kind::Array,
                Some(b'"') => Kind::String,
                Some(b't' | b'f') => Kind::Bool,
                Some(b'n') => Kind::Null,
                _ => Kind::Number,
            },
        }
    }

    /// None, unless this is an array.
    pub(super) fn elements(self) -> Result<Vec<Self>> {
        Ok(match self {
            _ if self.kind() != Kind::Array => Vec::new(),
            Self::Source(text) => parse::elements(text)?.into_iter().map(Self::Source).collect(),
            Self::Tree(tree) => tree.children().map(Self::Tree).collect(),
        })
    }

    /// None, unless this is an object.
    pub(super) fn members(self) -> Result<Vec<(Text, Self)>> {
        Ok(match self {
            Self::Source(text) if self.kind() == Kind::Object => parse::members(text)?
                .into_iter()
                .map(|(key, text)| (key, Self::Source(text)))
                .collect(),
            Self::Tree(Jsonb::Object(object)) => {
                object.members().iter().map(|(key, tree)| (key.clone(), Self::Tree(tree))).collect()
            }
            _ => Vec::new(),
        })
    }

    pub(super) fn element(self, index: i64) -> Result<Option<Self>> {
        if let Self::Tree(Jsonb::Array(elements)) = self {
            return Ok(position(index, elements.len()).map(|at| Self::Tree(&elements[at])));
        }
        let elements = self.elements()?;
        Ok(position(index, elements.len()).map(|at| elements[at]))
    }

    /// Where text repeats a key, the last counts.
    pub(super) fn member(self, key: &str) -> Result<Option<Self>> {
        if let Self::Tree(Jsonb::Object(object)) = self {
            return Ok(object.get(key).map(Self::Tree));
        }
        Ok(self.members()?.into_iter().rfind(|(other, _)| other == key).map(|(_, node)| node))
    }

    /// Follows keys and indexes given as text. A NULL among them leads nowhere.
    pub(super) fn follow<'p>(
        mut self,
        path: impl IntoIterator<Item = &'p Value>,
    ) -> Result<Option<Self>> {
        for step in path {
            let Some(step) = step.as_str() else { return Ok(None) };
            let next = match index(step) {
                Some(index) if self.kind() == Kind::Array => self.element(index)?,
                _ => self.member(step)?,
            };
            let Some(next) = next else { return Ok(None) };
            self = next;
        }
        Ok(Some(self))
    }

    /// As a value of the type that it came from.
    pub(super) fn to_value(self) -> Value {
        match self {
            Self::Source(text) => text.trim().into(),
            Self::Tree(tree) => tree.clone().into(),
        }
    }

    pub(super) fn to_json(self) -> Result<String> {
        let mut text = String::new();
        match self {
            Self::Source(source) => text.push_str(source.trim()),
            Self::Tree(tree) => write::tree(tree, None, &mut text)?,
        }
        Ok(text)
    }

    /// As `->>` gives it: a string loses its quotes, and null is NULL.
    pub(super) fn to_text(self) -> Result<Value> {
        Ok(match (self, self.kind()) {
            (_, Kind::Null) => Value::Null,
            (Self::Tree(Jsonb::String(content)), _) => content.clone().into(),
            (Self::Source(text), Kind::String) => parse::unescape(text.trim())?.into(),
            _ => self.to_json()?.into(),
        })
    }
}

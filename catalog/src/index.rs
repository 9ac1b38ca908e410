//! Indexes. The one that holds a table's rows is an index like the others.

use lockstep_values::{Expr, key};
use serde::{Deserialize, Serialize};

use crate::table::column_ids;
use crate::{Column, Oid, State};

/// An ordering of a table's rows. It is unique only through a [`crate::Unique`] constraint.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub id: Oid,
    pub name: String,
    pub keys: Vec<KeyPart>,
    /// Further columns whose values the entries carry.
    pub include: Vec<Oid>,
    pub predicate: Option<Expr>,
    /// The primary index whose row keys its entries end with; its own id if it holds the rows.
    pub primary: Oid,
    pub comment: Option<String>,
    pub state: State,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyPart {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
    /// The operator class it was declared with. All of them order alike.
    pub operator_class: Option<String>,
}

impl KeyPart {
    pub fn ascending(column: &Column) -> KeyPart {
        KeyPart { expr: column.expr(), descending: false, nulls_first: false, operator_class: None }
    }

    /// The column, if the part is a plain one.
    pub fn column(&self) -> Option<Oid> {
        match self.expr {
            Expr::Column { index, .. } => Some(index as Oid),
            _ => None,
        }
    }

    pub fn order(&self) -> key::Order {
        key::Order { descending: self.descending, nulls_first: self.nulls_first }
    }
}

impl Index {
    /// An index on the table whose rows are in index `primary`.
    pub fn new(id: Oid, name: impl Into<String>, keys: Vec<KeyPart>, primary: Oid) -> Index {
        Index {
            id,
            name: name.into(),
            keys,
            include: Vec::new(),
            predicate: None,
            primary,
            comment: None,
            state: State::Public,
        }
    }

    pub fn holds_rows(&self) -> bool {
        self.id == self.primary
    }

    /// Whether it holds rows under keys that no column decides.
    pub fn is_hidden(&self) -> bool {
        self.keys.is_empty()
    }

    /// Whether it holds every row, and its first keys are exactly `columns` in some order.
    pub fn leads_with(&self, columns: &[Oid]) -> bool {
        let Some(first) = self.keys.get(..columns.len()) else { return false };
        self.predicate.is_none()
            && columns.iter().all(|column| first.iter().any(|key| key.column() == Some(*column)))
    }

    /// The columns that decide whether a row has an entry, and under which key.
    pub fn key_columns(&self) -> impl Iterator<Item = Oid> + '_ {
        self.keys.iter().map(|key| &key.expr).chain(&self.predicate).flat_map(column_ids)
    }

    /// Every column that its entries depend on.
    pub fn columns(&self) -> impl Iterator<Item = Oid> + '_ {
        self.key_columns().chain(self.include.iter().copied())
    }

    /// The columns that can be read from its entries alone, each once. Only an index that includes
    /// further columns carries any.
    pub fn covered_columns(&self) -> impl Iterator<Item = Oid> + '_ {
        let keys = if self.include.is_empty() { &[] } else { self.keys.as_slice() };
        let all = keys.iter().filter_map(KeyPart::column).chain(self.include.iter().copied());
        all.clone().enumerate().filter_map(move |(at, id)| {
            all.clone().take(at).all(|earlier| earlier != id).then_some(id)
        })
    }
}

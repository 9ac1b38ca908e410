//! Integrity constraints (§3.3.3).

use lockstep_values::Expr;
use serde::{Deserialize, Serialize};

use crate::table::column_ids;
use crate::{Oid, State, Table};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Constraint {
    pub id: Oid,
    /// For a unique constraint, the same as its index's.
    pub name: String,
    pub rule: Rule,
    /// False under `NOT VALID`: it is enforced on writes, but stored rows may break it.
    pub validated: bool,
    pub deferral: Deferral,
    pub comment: Option<String>,
    pub state: State,
}

/// What a constraint demands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Rule {
    NotNull { column: Oid },
    Check(Expr),
    Unique(Unique),
    ForeignKey(ForeignKey),
}

/// No two entries of an index have the same key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unique {
    pub index: Oid,
    pub nulls_distinct: bool,
    /// It may change without a new id.
    pub form: UniqueForm,
}

/// How uniqueness was declared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UniqueForm {
    PrimaryKey,
    Constraint,
    /// `CREATE UNIQUE INDEX`, which SQL does not show as a constraint.
    Index,
}

/// Each pair of columns must encode equal values alike.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ForeignKey {
    pub columns: Vec<Oid>,
    pub parent: Oid,
    pub parent_columns: Vec<Oid>,
    pub match_full: bool,
    pub on_delete: Action,
    pub on_update: Action,
    /// The columns that `ON DELETE SET NULL` or `SET DEFAULT` sets, if not all.
    pub delete_sets: Option<Vec<Oid>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Deferral {
    #[default]
    NotDeferrable,
    InitiallyImmediate,
    InitiallyDeferred,
}

impl ForeignKey {
    /// Whether a change to a parent row can change its children.
    pub fn acts(&self) -> bool {
        let acts = |action| !matches!(action, Action::NoAction | Action::Restrict);
        acts(self.on_delete) || acts(self.on_update)
    }
}

impl Deferral {
    pub fn is_deferrable(self) -> bool {
        self != Deferral::NotDeferrable
    }
}

impl Constraint {
    /// A validated constraint that is not deferrable.
    pub fn new(id: Oid, name: impl Into<String>, rule: Rule) -> Constraint {
        Constraint {
            id,
            name: name.into(),
            rule,
            validated: true,
            deferral: Deferral::NotDeferrable,
            comment: None,
            state: State::Public,
        }
    }

    /// The index of a unique constraint.
    pub fn index(&self) -> Option<Oid> {
        match &self.rule {
            Rule::Unique(unique) => Some(unique.index),
            _ => None,
        }
    }

    /// The columns of its own table that decide whether it holds.
    pub fn columns(&self, table: &Table) -> Vec<Oid> {
        match &self.rule {
            Rule::NotNull { column } => vec![*column],
            Rule::Check(expr) => column_ids(expr).collect(),
            Rule::Unique(unique) => table
                .index(unique.index)
                .into_iter()
                .flat_map(|index| index.key_columns())
                .collect(),
            Rule::ForeignKey(key) => key.columns.clone(),
        }
    }
}

impl Rule {
    pub fn kind_name(&self) -> &'static str {
        match self {
            Rule::NotNull { .. } => "not null",
            Rule::Check(_) => "check",
            Rule::Unique(Unique { form: UniqueForm::PrimaryKey, .. }) => "primary key",
            Rule::Unique(_) => "unique",
            Rule::ForeignKey(_) => "foreign key",
        }
    }
}

//! Tables, their columns and their optimistic locks (§2.2).
//!
//! In every expression stored here, a column's `index` is its id.

use lockstep_values::{Expr, Result, Type, Value};
use serde::{Deserialize, Serialize};

use crate::{
    Access, Constraint, ForeignKey, Index, KeyPart, NewId, Oid, Rule, State, Unique, UniqueForm,
};

/// The id of `default_lock`, which every table has.
pub const DEFAULT_LOCK: Oid = 0;

/// A table and its elements.
///
/// An element's id stands for its meaning. To change what a column stores, what an index holds or
/// what a constraint demands, replace the element with one that has a new id.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub id: Oid,
    pub namespace: Oid,
    pub name: String,
    /// In the order SQL shows them.
    pub columns: Vec<Column>,
    /// The highest column number ever given.
    pub last_number: i16,
    /// The index that holds the rows.
    pub primary: Oid,
    pub indexes: Vec<Index>,
    pub constraints: Vec<Constraint>,
    pub locks: Vec<Lock>,
    /// Changes when the table is emptied.
    pub contents: Oid,
    /// Indexes over rows that are not the table's yet, or no longer. Writers leave them alone.
    pub detached: Vec<Oid>,
    pub comment: Option<String>,
    #[serde(default)]
    pub access: Access,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub id: Oid,
    /// PostgreSQL's `attnum`. A column that replaces another takes over its number.
    pub number: i16,
    pub name: String,
    /// May change in place only to a type with the same encodings, in which every value fits.
    pub ty: Type,
    pub typmod: i32,
    pub default: Option<Expr>,
    /// The expression of a stored generated column, which every write evaluates.
    pub generated: Option<Expr>,
    pub identity: Option<Identity>,
    pub fill: Fill,
    /// The optimistic lock that covers it.
    pub lock: Oid,
    /// The lock it is moving to, while both cover it (dual coverage, §3.4).
    pub next_lock: Option<Oid>,
    pub collation: Option<String>,
    pub comment: Option<String>,
    pub state: State,
}

/// The value of a column in rows that were written without knowing of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fill {
    /// Such rows read as this, so nothing is rewritten and the column is optional.
    Constant(Value),
    /// A volatile default, a generation expression or a `USING` expression, already cast to the
    /// column's type. The column is required, and is backfilled.
    Computed { expr: Expr, time_zone: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// `GENERATED ALWAYS`, as opposed to `BY DEFAULT`.
    pub always: bool,
    pub sequence: Oid,
}

/// An optimistic lock (§2.5). A row with no timestamp for it counts the row's creation instead.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lock {
    pub id: Oid,
    pub name: String,
    pub state: State,
}

impl Lock {
    pub fn new(id: Oid, name: impl Into<String>) -> Lock {
        Lock { id, name: name.into(), state: State::Public }
    }
}

impl Column {
    /// An optional column under the default lock. [`Table::add_column`] gives it its number.
    pub fn new(id: Oid, name: impl Into<String>, ty: Type, typmod: i32) -> Column {
        Column {
            id,
            number: 0,
            name: name.into(),
            ty,
            typmod,
            default: None,
            generated: None,
            identity: None,
            fill: Fill::Constant(Value::Null),
            lock: DEFAULT_LOCK,
            next_lock: None,
            collation: None,
            comment: None,
            state: State::Public,
        }
    }

    /// A reference to this column in a stored expression.
    pub fn expr(&self) -> Expr {
        Expr::Column { index: self.id as usize, ty: self.ty.clone() }
    }

    /// Whether every row must hold a value for it.
    pub fn is_required(&self) -> bool {
        matches!(self.fill, Fill::Computed { .. })
    }

    /// The locks that cover it: two during dual coverage.
    pub fn covering_locks(&self) -> impl Iterator<Item = Oid> + use<> {
        std::iter::once(self.lock).chain(self.next_lock)
    }
}

/// The ids of the columns that a stored expression reads.
pub(crate) fn column_ids(expr: &Expr) -> impl Iterator<Item = Oid> + use<> {
    expr.columns().into_iter().map(|index| index as Oid)
}

impl Table {
    /// A table without columns, whose rows are kept under a hidden key in index `primary`.
    pub fn new(id: Oid, namespace: Oid, name: impl Into<String>, primary: Oid) -> Table {
        Table {
            id,
            namespace,
            name: name.into(),
            columns: Vec::new(),
            last_number: 0,
            primary,
            indexes: vec![Index::new(primary, "", Vec::new(), primary)],
            constraints: Vec::new(),
            locks: vec![Lock::new(DEFAULT_LOCK, "default_lock")],
            contents: id,
            detached: Vec::new(),
            comment: None,
            access: Access::default(),
        }
    }

    /// Appends `column` under the next number.
    pub fn add_column(&mut self, mut column: Column) {
        self.last_number = self.last_number.saturating_add(1);
        column.number = self.last_number;
        self.columns.push(column);
    }

    pub fn column(&self, id: Oid) -> Option<&Column> {
        self.columns.iter().find(|column| column.id == id)
    }

    pub fn column_named(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// Where a column is in [`Table::columns`], and so in a row.
    pub fn position(&self, id: Oid) -> Option<usize> {
        self.columns.iter().position(|column| column.id == id)
    }

    pub fn index(&self, id: Oid) -> Option<&Index> {
        self.indexes.iter().find(|index| index.id == id)
    }

    pub fn constraint(&self, id: Oid) -> Option<&Constraint> {
        self.constraints.iter().find(|constraint| constraint.id == id)
    }

    pub fn lock(&self, id: Oid) -> Option<&Lock> {
        self.locks.iter().find(|lock| lock.id == id)
    }

    /// The index that holds the rows. It has no keys if they are kept under a hidden key.
    pub fn primary_index(&self) -> &Index {
        self.index(self.primary).expect("a table holds its primary index")
    }

    /// The indexes that SQL can name: all but a hidden primary index.
    pub fn named_indexes(&self) -> impl Iterator<Item = &Index> {
        self.indexes.iter().filter(|index| !index.is_hidden())
    }

    /// Every index under which the table may have pairs.
    pub fn keyspaces(&self) -> impl Iterator<Item = Oid> + '_ {
        self.indexes.iter().map(|index| index.id).chain(self.detached.iter().copied())
    }

    pub fn uniques(&self) -> impl Iterator<Item = (&Constraint, &Unique)> {
        self.constraints.iter().filter_map(|constraint| match &constraint.rule {
            Rule::Unique(unique) => Some((constraint, unique)),
            _ => None,
        })
    }

    pub fn foreign_keys(&self) -> impl Iterator<Item = (&Constraint, &ForeignKey)> {
        self.constraints.iter().filter_map(|constraint| match &constraint.rule {
            Rule::ForeignKey(key) => Some((constraint, key)),
            _ => None,
        })
    }

    /// The constraint that makes `index` unique.
    pub fn unique_on(&self, index: Oid) -> Option<(&Constraint, &Unique)> {
        self.uniques().find(|(_, unique)| unique.index == index)
    }

    /// The declared primary key and its index.
    pub fn primary_key(&self) -> Option<(&Constraint, &Index)> {
        let (constraint, unique) =
            self.uniques().find(|(_, unique)| unique.form == UniqueForm::PrimaryKey)?;
        Some((constraint, self.index(unique.index)?))
    }

    /// The index of a unique constraint on exactly `columns`, in any order, that a foreign key may
    /// reference. A public one is preferred.
    pub fn referenceable_index(&self, columns: &[Oid]) -> Option<&Index> {
        self.uniques()
            .filter(|(constraint, _)| !constraint.deferral.is_deferrable())
            .filter_map(|(_, unique)| self.index(unique.index))
            .filter(|index| index.keys.len() == columns.len() && index.leads_with(columns))
            .min_by_key(|index| (!index.state.is_public(), index.id))
    }

    /// Whether a validated constraint keeps NULL out of the column.
    pub fn is_not_null(&self, column: Oid) -> bool {
        self.constraints
            .iter()
            .any(|constraint| constraint.validated && constraint.rule == Rule::NotNull { column })
    }

    /// Empties the table: it gets new, empty indexes.
    pub fn truncate(&mut self, new_id: NewId<'_>) -> Result<()> {
        self.contents = new_id()?;
        self.renew_indexes(new_id)
    }

    /// Keeps the rows under `keys` from now on. Every index is rebuilt, and so gets a new id, as
    /// does each unique constraint. The caller adds a constraint, not deferrable, that makes the
    /// new [`Table::primary`] unique.
    pub fn set_row_key(&mut self, name: &str, keys: Vec<KeyPart>, new_id: NewId<'_>) -> Result<()> {
        self.hide_row_key();
        self.renew_indexes(new_id)?;
        self.replace_primary(name, keys);
        Ok(())
    }

    /// Stops deriving row keys from columns, and drops the constraint on them. Nothing is
    /// rewritten: stored rows keep their keys, which now mean nothing.
    pub fn hide_row_key(&mut self) {
        let primary = self.primary;
        self.constraints.retain(|constraint| constraint.index() != Some(primary));
        self.replace_primary("", Vec::new());
    }

    fn replace_primary(&mut self, name: &str, keys: Vec<KeyPart>) {
        let primary = self.primary;
        if let Some(index) = self.indexes.iter_mut().find(|index| index.id == primary) {
            *index = Index::new(primary, name, keys, primary);
        }
    }

    /// Gives every index and unique constraint a new id.
    fn renew_indexes(&mut self, new_id: NewId<'_>) -> Result<()> {
        let primary = new_id()?;
        for index in &mut self.indexes {
            let id = if index.id == self.primary { primary } else { new_id()? };
            for constraint in &mut self.constraints {
                if let Rule::Unique(unique) = &mut constraint.rule
                    && unique.index == index.id
                {
                    unique.index = id;
                    constraint.id = new_id()?;
                }
            }
            (index.id, index.primary) = (id, primary);
        }
        self.primary = primary;
        Ok(())
    }

    /// The table as SQL sees it.
    pub(crate) fn public_part(&self) -> Table {
        let mut table = self.clone();
        table.columns.retain(|column| column.state.is_public());
        table.columns.iter_mut().for_each(|column| column.next_lock = None);
        table.indexes.retain(|index| index.state.is_public());
        table.constraints.retain(|constraint| constraint.state.is_public());
        table.locks.retain(|lock| lock.state.is_public());
        table.detached.clear();
        table
    }
}

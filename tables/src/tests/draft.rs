//! Edits a table whose columns are all `bigint`, as DDL would.

use lockstep_catalog::{
    Action, Column, Constraint, Fill, ForeignKey, Index, KeyPart, Lock, Object, Oid, Rule, Schema,
    Table, Unique, UniqueForm,
};
use lockstep_values::cast::Coercion;
use lockstep_values::{BareEnv, Comparison, Expr, Result, Type, Value};

use crate::{Check, Transaction};

pub(crate) const PUBLIC: Oid = 2200;

pub(crate) fn table_named(schema: &Schema, name: &str) -> Option<std::sync::Arc<Table>> {
    schema.objects().filter_map(Object::as_table).find(|table| table.name == name).cloned()
}

pub(crate) fn int(value: i64) -> Expr {
    Expr::constant(Value::Int(value), Type::Int8)
}

pub(crate) fn operator(left: Expr, symbol: &str, right: Expr) -> Expr {
    Expr::operator(symbol, vec![left, right], &BareEnv).unwrap()
}

pub(crate) struct Draft<'a> {
    txn: &'a Transaction,
    pub(crate) table: Table,
}

impl Transaction {
    /// Creates a table whose first column is its primary key.
    pub(crate) fn create(&mut self, name: &str, columns: &[&str]) {
        let table = Table::new(self.new_id().unwrap(), PUBLIC, name, self.new_id().unwrap());
        let mut draft = Draft { txn: self, table };
        columns.iter().for_each(|column| draft.add_column(column, Fill::Constant(Value::Null)));
        draft.set_key(columns[0]);
        let table = draft.table;
        self.edit_schema(Check::AtCommit, |schema| schema.put(table)).unwrap();
    }

    pub(crate) fn edit(
        &mut self,
        table: &str,
        check: Check,
        edit: impl FnOnce(&mut Draft<'_>),
    ) -> Result<()> {
        let table = Table::clone(&table_named(self.schema(), table).unwrap());
        let mut draft = Draft { txn: self, table };
        edit(&mut draft);
        let table = draft.table;
        self.edit_schema(check, |schema| schema.put(table))
    }

    pub(crate) fn edit_schema(
        &mut self,
        check: Check,
        edit: impl FnOnce(&mut Schema),
    ) -> Result<()> {
        let mut schema = self.schema().clone();
        edit(&mut schema);
        self.alter(schema, check, &BareEnv)
    }
}

impl Draft<'_> {
    fn id(&self) -> Oid {
        self.txn.new_id().unwrap()
    }

    pub(crate) fn column(&self, name: &str) -> &Column {
        self.table.column_named(name).unwrap()
    }

    pub(crate) fn add_column(&mut self, name: &str, fill: Fill) {
        self.table.add_column(Column { fill, ..Column::new(self.id(), name, Type::Int8, -1) });
    }

    pub(crate) fn add_computed(&mut self, name: &str, expr: Expr) {
        self.add_column(name, Fill::Computed { expr, time_zone: "UTC".into() });
    }

    /// Adds a column whose default is another number for each row.
    pub(crate) fn add_random(&mut self, name: &str) {
        let random = Expr::call("random", Vec::new(), &BareEnv).unwrap();
        let scaled = operator(random, "*", Expr::constant(Value::Float(1e15), Type::Float8));
        self.add_computed(
            name,
            scaled.cast(&Type::Int8, -1, Coercion::Explicit, &BareEnv).unwrap(),
        );
    }

    /// `ALTER COLUMN ... TYPE ... USING`, for a column that nothing depends on.
    pub(crate) fn convert(&mut self, name: &str, using: impl FnOnce(Expr) -> Expr) {
        let old = self.column(name).clone();
        let fill = Fill::Computed { expr: using(old.expr()), time_zone: "UTC".into() };
        let at = self.table.position(old.id).unwrap();
        self.table.columns[at] = Column { id: self.id(), fill, ..old };
    }

    pub(crate) fn drop_column(&mut self, name: &str) {
        let (id, before) = (self.column(name).id, self.table.clone());
        self.table.constraints.retain(|it| !it.columns(&before).contains(&id));
        self.table.indexes.retain(|index| !index.columns().any(|column| column == id));
        self.table.columns.retain(|column| column.id != id);
    }

    pub(crate) fn add_index_on(&mut self, name: &str, expr: Expr) {
        let key = KeyPart { expr, descending: false, nulls_first: false, operator_class: None };
        self.table.indexes.push(Index::new(self.id(), name, vec![key], self.table.primary));
    }

    /// The index has the column's name.
    pub(crate) fn add_index(&mut self, column: &str) {
        self.add_index_on(column, self.column(column).expr());
    }

    pub(crate) fn add_covering_index(&mut self, column: &str, include: &[&str]) {
        self.add_index(column);
        self.table.indexes.last_mut().unwrap().include =
            include.iter().map(|it| self.column(it).id).collect();
    }

    pub(crate) fn add_unique(&mut self, column: &str) {
        self.add_index(column);
        let index = self.table.indexes.last().unwrap().id;
        self.constrain(
            column,
            Rule::Unique(Unique { index, nulls_distinct: true, form: UniqueForm::Constraint }),
        );
    }

    /// Drops the index and the constraint of this name.
    pub(crate) fn drop_named(&mut self, name: &str) {
        self.table.indexes.retain(|index| index.name != name);
        self.table.constraints.retain(|constraint| constraint.name != name);
    }

    fn constrain(&mut self, name: &str, rule: Rule) {
        self.table.constraints.push(Constraint::new(self.id(), name, rule));
    }

    pub(crate) fn set_not_null(&mut self, column: &str) {
        self.constrain("not_null", Rule::NotNull { column: self.column(column).id });
    }

    pub(crate) fn add_positive_check(&mut self, column: &str) {
        self.constrain(
            "positive",
            Rule::Check(Expr::compare(Comparison::Gt, self.column(column).expr(), int(0))),
        );
    }

    pub(crate) fn add_foreign_key(&mut self, column: &str, parent: &str, on_delete: Action) {
        let parent = table_named(self.txn.schema(), parent).unwrap();
        let key = ForeignKey {
            columns: vec![self.column(column).id],
            parent: parent.id,
            parent_columns: parent.primary_index().key_columns().collect(),
            match_full: false,
            on_delete,
            on_update: Action::NoAction,
            delete_sets: None,
        };
        self.constrain("foreign", Rule::ForeignKey(key));
    }

    pub(crate) fn set_key(&mut self, column: &str) {
        let (name, keys) =
            (format!("{}_pkey", self.table.name), vec![KeyPart::ascending(self.column(column))]);
        self.table.set_row_key(&name, keys, &mut || self.txn.new_id()).unwrap();
        let unique = Unique {
            index: self.table.primary,
            nulls_distinct: true,
            form: UniqueForm::PrimaryKey,
        };
        self.constrain(&name, Rule::Unique(unique));
    }

    pub(crate) fn truncate(&mut self) {
        self.table.truncate(&mut || self.txn.new_id()).unwrap();
    }

    /// Moves a column to a new lock of its own name.
    pub(crate) fn give_own_lock(&mut self, column: &str) {
        let (lock, at) = (self.id(), self.table.position(self.column(column).id).unwrap());
        self.table.locks.push(Lock::new(lock, column));
        self.table.columns[at].lock = lock;
    }
}

//! From what the catalog stores back to SQL, in PostgreSQL's own spelling, which tools parse.

mod expression;
mod view;

use lockstep_catalog::{
    Action, Constraint, Deferral, ForeignKey, Index, KeyPart, Oid, Rule, Table, Unique, UniqueForm,
};
use lockstep_values::{Env, Expr, Type, quote_identifier};

use self::expression::Printer;
pub(super) use self::expression::is_subscript;
use super::pg_catalog::default_operator_class;
use super::reg;
use crate::bind::Names;

/// Names come out qualified unless the search path finds them.
#[derive(Clone, Copy)]
pub(crate) struct Deparser<'a> {
    pub names: Names<'a>,
    /// Leaves out the brackets that precedence makes needless.
    pub pretty: bool,
}

impl<'a> Deparser<'a> {
    pub(crate) fn new(names: Names<'a>) -> Self {
        Deparser { names, pretty: false }
    }

    /// A stored expression over the columns of `table`.
    pub(crate) fn expression(self, expr: &Expr, table: Option<&Table>) -> String {
        let column_name = &|id| {
            let column = table.and_then(|table| table.column(id as Oid));
            quote_identifier(column.map_or("?column?", |column| &column.name)).into_owned()
        };
        Printer { deparser: self, column_name }.whole(expr)
    }

    /// An expression of a plan, whose columns only the caller can name.
    pub(crate) fn planned(self, expr: &Expr, column_name: &dyn Fn(usize) -> String) -> String {
        Printer { deparser: self, column_name }.print(expr)
    }

    pub(crate) fn type_name(self, ty: &Type, typmod: i32) -> String {
        reg::modified_type_name(self.names, ty, typmod)
    }

    pub(crate) fn relation_name(self, oid: Oid) -> String {
        reg::reg_name(self.names, &Type::RegClass, oid).unwrap_or_else(|| oid.to_string())
    }

    /// The `CREATE INDEX` statement.
    pub(crate) fn index(self, table: &Table, index: &Index) -> String {
        let unique = table.unique_on(index.id).map(|(_, unique)| unique);
        let table_name = match self.pretty {
            true => self.relation_name(table.id),
            false => reg::qualify(self.names, table.namespace, &table.name),
        };
        let keys: Vec<_> = index.keys.iter().map(|key| self.ordered_key(table, key)).collect();
        let predicate = index.predicate.as_ref().map(|expr| self.expression(expr, Some(table)));
        format!(
            "CREATE {}INDEX {} ON {table_name} USING btree ({}){}{}{}",
            if unique.is_some() { "UNIQUE " } else { "" },
            quote_identifier(&index.name),
            keys.join(", "),
            included(table, index),
            unique.map_or("", nulls_clause),
            predicate.map(|predicate| format!(" WHERE {predicate}")).unwrap_or_default(),
        )
    }

    /// A key as `CREATE INDEX` takes it, without its options.
    pub(super) fn key(self, table: &Table, key: &KeyPart) -> String {
        let text = self.expression(&key.expr, Some(table));
        let is_bare = key.column().is_some() || expression::looks_like_call(&key.expr);
        if is_bare { text } else { format!("({text})") }
    }

    fn ordered_key(self, table: &Table, key: &KeyPart) -> String {
        let default_class = default_operator_class(key.expr.ty()).map(|class| class.name);
        let class = key.operator_class.as_deref().filter(|name| Some(*name) != default_class);
        let order = match (key.descending, key.nulls_first) {
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS LAST",
        };
        let class = class.map(|name| format!(" {name}")).unwrap_or_default();
        format!("{}{class}{order}", self.key(table, key))
    }

    /// What follows the name in `ADD CONSTRAINT`.
    pub(crate) fn constraint(self, table: &Table, constraint: &Constraint) -> String {
        let rule = match &constraint.rule {
            Rule::NotNull { column } => format!("NOT NULL {}", column_list(table, [*column])),
            Rule::Check(expr) => format!("CHECK ({})", self.expression(expr, Some(table))),
            Rule::Unique(unique) => unique_rule(table, unique),
            Rule::ForeignKey(key) => self.foreign_key(table, key),
        };
        let deferral = match constraint.deferral {
            Deferral::NotDeferrable => "",
            Deferral::InitiallyImmediate => " DEFERRABLE",
            Deferral::InitiallyDeferred => " DEFERRABLE INITIALLY DEFERRED",
        };
        format!("{rule}{deferral}{}", if constraint.validated { "" } else { " NOT VALID" })
    }

    fn foreign_key(self, table: &Table, key: &ForeignKey) -> String {
        let listed = |table, ids: &[Oid]| column_list(table, ids.iter().copied());
        let action = |event, action| match action {
            Action::NoAction => String::new(),
            _ => format!(" ON {event} {}", action_name(action)),
        };
        let parent = self.names.schema.table(key.parent);
        let delete_sets = key.delete_sets.as_ref().map(|ids| format!(" ({})", listed(table, ids)));
        format!(
            "FOREIGN KEY ({}) REFERENCES {}({}){}{}{}{}",
            listed(table, &key.columns),
            self.relation_name(key.parent),
            parent.map(|parent| listed(parent, &key.parent_columns)).unwrap_or_default(),
            if key.match_full { " MATCH FULL" } else { "" },
            action("UPDATE", key.on_update),
            action("DELETE", key.on_delete),
            delete_sets.unwrap_or_default(),
        )
    }
}

/// Constants show enum labels and object names as the deparser's own schema and path have them.
impl Env for Deparser<'_> {
    fn parent(&self) -> Option<&dyn Env> {
        Some(&self.names)
    }

    fn enum_label(&self, type_oid: Oid, rank: i64) -> Option<String> {
        let labels = &self.names.schema.enum_type(type_oid)?.labels;
        labels.iter().find(|label| label.rank == rank).map(|label| label.name.clone())
    }

    fn object_name(&self, kind: &Type, oid: Oid) -> Option<String> {
        reg::reg_name(self.names, kind, oid)
    }
}

pub(super) fn action_name(action: Action) -> &'static str {
    match action {
        Action::NoAction => "NO ACTION",
        Action::Restrict => "RESTRICT",
        Action::Cascade => "CASCADE",
        Action::SetNull => "SET NULL",
        Action::SetDefault => "SET DEFAULT",
    }
}

fn unique_rule(table: &Table, unique: &Unique) -> String {
    let kind = if unique.form == UniqueForm::PrimaryKey { "PRIMARY KEY" } else { "UNIQUE" };
    let Some(index) = table.index(unique.index) else { return kind.to_owned() };
    let columns = column_list(table, index.keys.iter().filter_map(KeyPart::column));
    format!("{kind}{} ({columns}){}", nulls_clause(unique), included(table, index))
}

fn nulls_clause(unique: &Unique) -> &'static str {
    if unique.nulls_distinct { "" } else { " NULLS NOT DISTINCT" }
}

fn included(table: &Table, index: &Index) -> String {
    if index.include.is_empty() {
        return String::new();
    }
    format!(" INCLUDE ({})", column_list(table, index.include.iter().copied()))
}

pub(super) fn column_list(table: &Table, ids: impl IntoIterator<Item = Oid>) -> String {
    let columns = ids.into_iter().filter_map(|id| table.column(id));
    columns.map(|column| quote_identifier(&column.name)).collect::<Vec<_>>().join(", ")
}

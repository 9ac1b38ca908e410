//! What depends on what, for DROP with RESTRICT and CASCADE.

use lockstep_catalog::{Column, Constraint, Index, Object, Oid, Rule, Schema, Table, View};
use lockstep_values::{Expr, Type, quote_identifier};

use crate::bind::Names;

/// Something that can be dropped: an object, or a table's id and that of one of its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Item {
    Object(Oid),
    Column(Oid, Oid),
    /// A column's default.
    Default(Oid, Oid),
    Index(Oid, Oid),
    Constraint(Oid, Oid),
}

/// What becomes of a dependent when the item it depends on is dropped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tie {
    /// It goes too.
    Automatic,
    /// It goes only with CASCADE.
    Guarded,
}

impl Item {
    /// The items whose removal takes this one along, as a table takes its columns.
    pub(super) fn containers(self) -> impl Iterator<Item = Item> {
        let (table, column) = match self {
            Item::Object(_) => (None, None),
            Item::Default(table, column) => (Some(table), Some(Item::Column(table, column))),
            Item::Column(table, _) | Item::Index(table, _) | Item::Constraint(table, _) => {
                (Some(table), None)
            }
        };
        table.map(Item::Object).into_iter().chain(column)
    }

    pub(super) fn dependents(self, schema: &Schema) -> Vec<(Item, Tie)> {
        match self {
            Item::Object(id) => of_object(schema, id),
            Item::Column(table, id) => schema
                .table(table)
                .and_then(|table| Some(of_column(schema, table, table.column(id)?)))
                .unwrap_or_default(),
            Item::Index(table, id) => {
                schema.table(table).map(|table| of_index(schema, table, id)).unwrap_or_default()
            }
            Item::Constraint(table, id) => {
                let index = schema.table(table).and_then(|table| table.constraint(id)?.index());
                index.map(|index| (Item::Index(table, index), Tie::Automatic)).into_iter().collect()
            }
            Item::Default(..) => Vec::new(),
        }
    }

    /// As PostgreSQL's messages name it, such as `column a of table t`.
    pub(super) fn describe(self, names: Names<'_>) -> String {
        let table = |id| names.schema.table(id);
        let of = |id| Item::Object(id).describe(names);
        let description = match self {
            Item::Object(id) => names.schema.get(id).map(|object| describe_object(object, names)),
            Item::Column(on, id) => table(on)
                .and_then(|table| table.column(id))
                .map(|column| format!("column {} of {}", column.name, of(on))),
            Item::Default(on, id) => {
                Some(format!("default value for {}", Item::Column(on, id).describe(names)))
            }
            Item::Index(on, id) => table(on)
                .and_then(|table| table.index(id))
                .map(|index| format!("index {}", quote_identifier(&index.name))),
            Item::Constraint(on, id) => table(on)
                .and_then(|table| table.constraint(id))
                .map(|constraint| format!("constraint {} on {}", constraint.name, of(on))),
        };
        description.unwrap_or_default()
    }
}

fn describe_object(object: &Object, names: Names<'_>) -> String {
    let (kind, name) = (object.kind_name(), quote_identifier(object.name()));
    match names.schema.namespace(object.parent()) {
        Some(namespace) if !names.path().contains(&namespace.name.as_str()) => {
            format!("{kind} {}.{name}", quote_identifier(&namespace.name))
        }
        _ => format!("{kind} {name}"),
    }
}

fn of_object(schema: &Schema, id: Oid) -> Vec<(Item, Tie)> {
    let mut found = Vec::new();
    for dependent in schema.dependents(id) {
        let whole = Item::Object(dependent.id());
        match dependent {
            Object::Table(table) if table.namespace != id => {
                found.extend(elements_naming(table, id).map(|item| (item, Tie::Guarded)));
            }
            Object::Sequence(sequence) if sequence.namespace != id => {
                found.push((whole, Tie::Automatic));
            }
            Object::Namespace(_) => found.push((whole, Tie::Automatic)),
            _ => found.push((whole, Tie::Guarded)),
        }
    }
    found
}

/// The elements of `table` that name a type, a sequence or another table.
fn elements_naming(table: &Table, id: Oid) -> impl Iterator<Item = Item> {
    let names = move |expr: &Expr| {
        expr.any(&mut |part| match part {
            Expr::Const { value, ty: Type::RegClass } => value.as_int() == Some(id.into()),
            _ => is_of_enum(part.ty(), id),
        })
    };
    let column = move |column: &Column| {
        if is_of_enum(&column.ty, id) || column.generated.iter().any(names) {
            return Some(Item::Column(table.id, column.id));
        }
        column.default.iter().any(names).then_some(Item::Default(table.id, column.id))
    };
    let is_in_index = move |index: &&Index| {
        let expressions = index.keys.iter().filter(|key| key.column().is_none());
        expressions.map(|key| &key.expr).chain(&index.predicate).any(names)
    };
    let is_in_constraint = move |constraint: &&Constraint| match &constraint.rule {
        Rule::Check(expr) => names(expr),
        Rule::ForeignKey(key) => key.parent == id,
        Rule::NotNull { .. } | Rule::Unique(_) => false,
    };
    let indexes = table.indexes.iter().filter(is_in_index);
    let constraints = table.constraints.iter().filter(is_in_constraint);
    (table.columns.iter().filter_map(column))
        .chain(indexes.map(|index| Item::Index(table.id, index.id)))
        .chain(constraints.map(|constraint| Item::Constraint(table.id, constraint.id)))
}

fn is_of_enum(ty: &Type, id: Oid) -> bool {
    *ty.element().unwrap_or(ty) == Type::Enum(id)
}

fn of_column(schema: &Schema, table: &Table, column: &Column) -> Vec<(Item, Tie)> {
    let id = column.id;
    let indexes = table.indexes.iter().filter(|index| index.columns().any(|it| it == id));
    let constraints = table.constraints.iter().filter(|it| it.columns(table).contains(&id));
    let automatic = (indexes.map(|index| Item::Index(table.id, index.id)))
        .chain(constraints.map(|constraint| Item::Constraint(table.id, constraint.id)))
        .chain(owned_sequences(schema, table.id, Some(id)).into_iter().map(Item::Object));

    let keys = schema.references_to(table.id).filter(|(.., key)| key.parent_columns.contains(&id));
    let guarded = (generated_from(table, id).map(|it| Item::Column(table.id, it.id)))
        .chain(views_using(schema, table.id, column.number).map(|view| Item::Object(view.id)))
        .chain(keys.map(|(child, constraint, _)| Item::Constraint(child.id, constraint.id)));
    let automatic = automatic.map(|item| (item, Tie::Automatic));
    automatic.chain(guarded.map(|item| (item, Tie::Guarded))).collect()
}

fn of_index(schema: &Schema, table: &Table, id: Oid) -> Vec<(Item, Tie)> {
    let unique =
        table.unique_on(id).map(|(constraint, _)| Item::Constraint(table.id, constraint.id));
    let keys = schema
        .references_to(table.id)
        .filter(|(.., key)| {
            table.referenceable_index(&key.parent_columns).is_some_and(|it| it.id == id)
        })
        .map(|(child, constraint, _)| (Item::Constraint(child.id, constraint.id), Tie::Guarded));
    unique.map(|item| (item, Tie::Automatic)).into_iter().chain(keys).collect()
}

/// The sequences that belong to one column of a table, or to any.
pub(super) fn owned_sequences(schema: &Schema, table: Oid, column: Option<Oid>) -> Vec<Oid> {
    let owned = |object: &Object| match object {
        Object::Sequence(sequence) => sequence
            .owned_by
            .filter(|owner| owner.table == table && column.is_none_or(|id| id == owner.column))
            .map(|_| sequence.id),
        _ => None,
    };
    schema.dependents(table).filter_map(owned).collect()
}

pub(super) fn generated_from(table: &Table, column: Oid) -> impl Iterator<Item = &Column> {
    let reads = move |expr: &Expr| expr.columns().contains(&(column as usize));
    table.columns.iter().filter(move |column| column.generated.as_ref().is_some_and(reads))
}

pub(super) fn views_using(schema: &Schema, table: Oid, number: i16) -> impl Iterator<Item = &View> {
    schema.dependents(table).filter_map(move |object| match object {
        Object::View(view) => (view.sources.iter())
            .any(|source| source.object == table && source.used.contains(&number))
            .then_some(view.as_ref()),
        _ => None,
    })
}

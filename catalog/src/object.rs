//! The objects of a schema. Each is stored, loaded and changed as a whole.

use std::collections::BTreeSet;
use std::sync::Arc;

use lockstep_values::{Expr, Type};
use serde::{Deserialize, Serialize};

use crate::{Access, FIRST_ID, Fill, NameKind, NodeId, Oid, Role, Rule, Table};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Object {
    Database(Arc<Database>),
    Namespace(Arc<Namespace>),
    Table(Arc<Table>),
    Sequence(Arc<Sequence>),
    View(Arc<View>),
    Enum(Arc<EnumType>),
    Role(Arc<Role>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Database {
    pub id: Oid,
    pub name: String,
    /// What `ALTER DATABASE ... SET` has set.
    pub settings: Vec<(String, String)>,
    pub comment: Option<String>,
    #[serde(default)]
    pub access: Access,
}

/// What SQL calls a schema.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Namespace {
    pub id: Oid,
    pub database: Oid,
    pub name: String,
    /// The session whose temporary objects it holds.
    pub temporary: Option<SessionRef>,
    pub comment: Option<String>,
    #[serde(default)]
    pub access: Access,
}

/// A client's session, anywhere in the cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SessionRef {
    pub node: NodeId,
    pub pid: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ColumnRef {
    pub table: Oid,
    pub column: Oid,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sequence {
    pub id: Oid,
    pub namespace: Oid,
    pub name: String,
    pub ty: Type,
    pub start: i64,
    pub increment: i64,
    pub min: i64,
    pub max: i64,
    pub cache: i64,
    pub cycle: bool,
    pub owned_by: Option<ColumnRef>,
    /// Names the stored counter: at first the sequence's own id. A new id restarts the sequence.
    pub counter: Oid,
    /// The first value of that counter.
    pub restart: i64,
    pub comment: Option<String>,
    #[serde(default)]
    pub access: Access,
}

/// A view is its text, with what each name in it meant when it was created.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct View {
    pub id: Oid,
    pub namespace: Oid,
    pub name: String,
    pub query: String,
    pub search_path: Vec<String>,
    pub columns: Vec<ViewColumn>,
    pub sources: Vec<ViewSource>,
    pub comment: Option<String>,
    #[serde(default)]
    pub access: Access,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ViewColumn {
    pub name: String,
    pub ty: Type,
    pub typmod: i32,
    pub comment: Option<String>,
}

/// A relation, sequence or type that a view's text names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ViewSource {
    /// The parts of the name as written.
    pub written: Vec<String>,
    pub object: Oid,
    /// The name and number of each column that it had then.
    pub columns: Vec<(String, i16)>,
    /// The numbers of the columns that the view uses.
    pub used: Vec<i16>,
}

/// Its array type has the OID after its own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EnumType {
    pub id: Oid,
    pub namespace: Oid,
    pub name: String,
    /// In their order.
    pub labels: Vec<EnumLabel>,
    pub comment: Option<String>,
    #[serde(default)]
    pub access: Access,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EnumLabel {
    pub id: Oid,
    pub name: String,
    /// What rows store. It never changes.
    pub rank: i64,
}

macro_rules! object_from {
    ($($variant:ident($ty:ty)),*) => {$(
        impl From<$ty> for Object {
            fn from(object: $ty) -> Object {
                Object::$variant(Arc::new(object))
            }
        }
    )*};
}

object_from!(
    Database(Database),
    Namespace(Namespace),
    Table(Table),
    Sequence(Sequence),
    View(View),
    Enum(EnumType),
    Role(Role)
);

/// A name within the object that holds it.
pub(crate) type Name = (Oid, NameKind, String);

impl Object {
    pub fn id(&self) -> Oid {
        self.identity().0
    }

    /// The namespace or database that holds it, or zero for a database or a role.
    pub fn parent(&self) -> Oid {
        self.identity().1
    }

    pub fn name(&self) -> &str {
        self.identity().2
    }

    fn identity(&self) -> (Oid, Oid, &str) {
        match self {
            Object::Database(it) => (it.id, 0, &it.name),
            Object::Namespace(it) => (it.id, it.database, &it.name),
            Object::Table(it) => (it.id, it.namespace, &it.name),
            Object::Sequence(it) => (it.id, it.namespace, &it.name),
            Object::View(it) => (it.id, it.namespace, &it.name),
            Object::Enum(it) => (it.id, it.namespace, &it.name),
            Object::Role(it) => (it.id, 0, &it.name),
        }
    }

    pub fn kind_name(&self) -> &'static str {
        match self {
            Object::Database(_) => "database",
            Object::Namespace(_) => "schema",
            Object::Table(_) => "table",
            Object::Sequence(_) => "sequence",
            Object::View(_) => "view",
            Object::Enum(_) => "type",
            Object::Role(_) => "role",
        }
    }

    pub fn as_table(&self) -> Option<&Arc<Table>> {
        match self {
            Object::Table(table) => Some(table),
            _ => None,
        }
    }

    /// The names it takes, each with the id that the name stands for.
    pub(crate) fn names(&self) -> Vec<(Name, Oid)> {
        let kind = match self {
            Object::Database(_) | Object::Namespace(_) => NameKind::Container,
            Object::Table(_) | Object::Sequence(_) | Object::View(_) => NameKind::Relation,
            Object::Enum(_) => NameKind::Type,
            Object::Role(_) => NameKind::Role,
        };
        let indexes = self.as_table().into_iter().flat_map(|table| table.named_indexes());
        std::iter::once((self.name(), self.id()))
            .chain(indexes.map(|index| (index.name.as_str(), index.id)))
            .map(|(name, id)| ((self.parent(), kind, name.to_owned()), id))
            .collect()
    }

    /// The other objects that it cannot exist without: its parent, and whatever it names.
    pub fn dependencies(&self) -> BTreeSet<Oid> {
        let mut ids = BTreeSet::from([self.parent()]);
        match self {
            Object::Table(table) => table_dependencies(table, &mut ids),
            Object::Sequence(sequence) => ids.extend(sequence.owned_by.map(|owner| owner.table)),
            Object::View(view) => {
                ids.extend(view.sources.iter().map(|source| source.object));
                ids.extend(view.columns.iter().filter_map(|column| enum_id(&column.ty)));
            }
            Object::Role(role) => ids.extend(role.member_of.iter().map(|it| it.role)),
            Object::Database(_) | Object::Namespace(_) | Object::Enum(_) => {}
        }
        // The built-in roles cannot be dropped, so no change need wait for them.
        ids.extend(self.access().roles().filter(|role| *role >= FIRST_ID));
        ids.remove(&0);
        ids.remove(&self.id());
        ids
    }
}

fn table_dependencies(table: &Table, ids: &mut BTreeSet<Oid>) {
    for column in &table.columns {
        ids.extend(enum_id(&column.ty));
        ids.extend(column.identity.map(|identity| identity.sequence));
        column.default.iter().chain(&column.generated).for_each(|expr| named_in(expr, ids));
        if let (Fill::Computed { expr, .. }, false) = (&column.fill, column.state.is_public()) {
            named_in(expr, ids);
        }
    }
    for index in &table.indexes {
        let keys = index.keys.iter().map(|key| &key.expr);
        keys.chain(&index.predicate).for_each(|expr| named_in(expr, ids));
    }
    for constraint in &table.constraints {
        match &constraint.rule {
            Rule::Check(expr) => named_in(expr, ids),
            Rule::ForeignKey(key) => ids.extend([key.parent]),
            Rule::NotNull { .. } | Rule::Unique(_) => {}
        }
    }
}

impl Fill {
    /// The sequences, enums and other objects that computing it needs.
    pub fn dependencies(&self) -> BTreeSet<Oid> {
        let mut ids = BTreeSet::new();
        if let Fill::Computed { expr, .. } = self {
            named_in(expr, &mut ids);
        }
        ids
    }
}

/// Adds the enums that an expression uses, and the relations in its `regclass` constants.
fn named_in(expr: &Expr, ids: &mut BTreeSet<Oid>) {
    expr.walk(&mut |part| {
        ids.extend(enum_id(part.ty()));
        if let Expr::Const { value, ty: Type::RegClass } = part {
            ids.extend(value.as_int().and_then(|id| Oid::try_from(id).ok()));
        }
    });
}

fn enum_id(ty: &Type) -> Option<Oid> {
    match ty {
        Type::Enum(id) => Some(*id),
        Type::Array(element) => enum_id(element),
        _ => None,
    }
}

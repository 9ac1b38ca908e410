//! A set of objects, found by id, by name and by what they depend on.

use std::sync::Arc;

use imbl::ordmap::DiffItem;
use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use crate::object::Name;
use crate::{
    Constraint, Database, EnumType, ForeignKey, Index, Namespace, Object, Oid, Sequence, Table,
    View,
};

/// Names clash only with names of their own kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum NameKind {
    /// Databases, and the namespaces of a database.
    Container,
    /// Tables, indexes, sequences and views.
    Relation,
    Type,
    Role,
}

/// The objects of every database. A clone is cheap, and editing it leaves the original as it was.
#[derive(Clone, Debug, Default)]
pub struct Schema(Arc<Maps>);

#[derive(Clone, Debug, Default)]
struct Maps {
    objects: OrdMap<Oid, Object>,
    names: OrdMap<Name, Oid>,
    index_tables: OrdMap<Oid, Oid>,
    /// Pairs of an object and one that depends on it.
    dependents: OrdSet<(Oid, Oid)>,
}

macro_rules! getters {
    ($($name:ident: $variant:ident($ty:ty)),*) => {$(
        pub fn $name(&self, id: Oid) -> Option<&Arc<$ty>> {
            match self.get(id) {
                Some(Object::$variant(object)) => Some(object),
                _ => None,
            }
        }
    )*};
}

impl Schema {
    /// Whether the two are one and the same, so that what was planned for one holds for the other.
    pub fn is(&self, other: &Schema) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn get(&self, id: Oid) -> Option<&Object> {
        self.0.objects.get(&id)
    }

    getters!(
        database: Database(Database),
        namespace: Namespace(Namespace),
        table: Table(Table),
        sequence: Sequence(Sequence),
        view: View(View),
        enum_type: Enum(EnumType)
    );

    /// An index and its table.
    pub fn index(&self, id: Oid) -> Option<(&Arc<Table>, &Index)> {
        let table = self.table(*self.0.index_tables.get(&id)?)?;
        Some((table, table.index(id)?))
    }

    /// The id of the object or index with this name in `parent`, which is zero for a database.
    pub fn lookup(&self, parent: Oid, kind: NameKind, name: &str) -> Option<Oid> {
        self.0.names.get(&(parent, kind, name.to_owned())).copied()
    }

    pub fn database_named(&self, name: &str) -> Option<&Arc<Database>> {
        self.database(self.lookup(0, NameKind::Container, name)?)
    }

    pub fn namespace_named(&self, database: Oid, name: &str) -> Option<&Arc<Namespace>> {
        self.namespace(self.lookup(database, NameKind::Container, name)?)
    }

    /// Every object, in order of id.
    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.0.objects.values()
    }

    /// In order of name.
    pub fn databases(&self) -> impl Iterator<Item = &Arc<Database>> {
        self.cluster_wide().filter_map(|id| self.database(id))
    }

    /// The ids of the databases and the stored roles.
    pub(crate) fn cluster_wide(&self) -> impl Iterator<Item = Oid> + '_ {
        self.0.names.iter().take_while(|((parent, ..), _)| *parent == 0).map(|(_, id)| *id)
    }

    /// The objects that depend directly on `id`: for a database its namespaces, for a namespace
    /// what is in it, for a table its views, sequences and referencing tables.
    pub fn dependents(&self, id: Oid) -> impl Iterator<Item = &Object> {
        let pairs = self.0.dependents.range((id, 0)..=(id, Oid::MAX));
        pairs.filter_map(|(_, dependent)| self.get(*dependent))
    }

    /// A database's namespaces, each followed by what is in it.
    pub fn contents(&self, database: Oid) -> impl Iterator<Item = &Object> {
        self.dependents(database)
            .flat_map(|namespace| std::iter::once(namespace).chain(self.dependents(namespace.id())))
    }

    /// The id of the database that holds an object.
    pub fn database_of(&self, object: &Object) -> Oid {
        match object {
            Object::Database(database) => database.id,
            Object::Namespace(namespace) => namespace.database,
            _ => self.namespace(object.parent()).map_or(0, |namespace| namespace.database),
        }
    }

    /// The foreign keys that reference `parent`, its own included, each with its table.
    pub fn references_to(
        &self,
        parent: Oid,
    ) -> impl Iterator<Item = (&Arc<Table>, &Constraint, &ForeignKey)> {
        let tables = self.get(parent).into_iter().chain(self.dependents(parent));
        tables.filter_map(Object::as_table).flat_map(move |table| {
            let keys = table.foreign_keys().filter(move |(_, key)| key.parent == parent);
            keys.map(move |(constraint, key)| (table, constraint, key))
        })
    }

    /// Adds an object, or replaces the one with its id. The caller has seen that its names are free.
    pub fn put(&mut self, object: impl Into<Object>) {
        let object = object.into();
        let id = object.id();
        self.remove(id);
        let maps = Arc::make_mut(&mut self.0);
        maps.names.extend(object.names());
        maps.dependents.extend(object.dependencies().into_iter().map(|on| (on, id)));
        if let Object::Table(table) = &object {
            maps.index_tables.extend(table.indexes.iter().map(|index| (index.id, id)));
        }
        maps.objects.insert(id, object);
    }

    /// Removes one object. The caller removes or edits those that depend on it.
    pub fn remove(&mut self, id: Oid) -> Option<Object> {
        self.get(id)?;
        let maps = Arc::make_mut(&mut self.0);
        let object = maps.objects.remove(&id)?;
        for (name, named) in object.names() {
            // When two objects swap names, the other may have taken this one already.
            if maps.names.get(&name) == Some(&named) {
                maps.names.remove(&name);
            }
        }
        for on in object.dependencies() {
            maps.dependents.remove(&(on, id));
        }
        for index in object.as_table().into_iter().flat_map(|table| &table.indexes) {
            maps.index_tables.remove(&index.id);
        }
        Some(object)
    }

    /// Each object that differs in `new`, as it is here and as it is there. What the two schemas
    /// share costs nothing to compare.
    pub fn differences<'a>(
        &'a self,
        new: &'a Schema,
    ) -> impl Iterator<Item = (Option<&'a Object>, Option<&'a Object>)> {
        self.0.objects.diff(&new.0.objects).map(|item| match item {
            DiffItem::Add(_, new) => (None, Some(new)),
            DiffItem::Update { old, new } => (Some(old.1), Some(new.1)),
            DiffItem::Remove(_, old) => (Some(old), None),
        })
    }
}

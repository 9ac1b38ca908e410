//! What is said about objects: their dependencies, by which pg_dump orders its output, and their
//! comments.

use lockstep_catalog::{Constraint, Index, Oid, Rule, Sequence, Table, View};
use lockstep_values::{Expr, Result, SqlState, Type};

use super::indexes::referenced_index;
use super::{PG_ATTRDEF, PG_CLASS, PG_CONSTRAINT, PG_DATABASE, PG_NAMESPACE, PG_REWRITE, PG_TYPE};
use crate::bind::{self, Names, Relation};
use crate::session::Context;
use crate::sql;
use crate::system::Deparser;
use crate::system::objects::{column_numbers, companion_oid, default_or_generated, is_shown};
use crate::system::rows::{Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[DEPEND, DESCRIPTION, SHDESCRIPTION];

/// An object, as the catalog that lists it, its oid there, and a column's number or zero.
pub(in crate::system) type Address = (Oid, Oid, i16);

/// The values of `deptype`.
const NORMAL: char = 'n';
const AUTOMATIC: char = 'a';
const INTERNAL: char = 'i';

const DEPEND: Declaration = Declaration::table(
    "pg_depend",
    2608,
    "classid oid, objid oid, objsubid int4, refclassid oid, refobjid oid, refobjsubid int4,
     deptype char",
)
.filled_by(dependencies);

fn dependencies(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    let names = Names::of(context);
    let mut graph = Graph { names, edges: Vec::new() };
    names.relations().for_each(|relation| graph.relation(relation));
    names.constraints().for_each(|(table, constraint)| graph.constraint(table, constraint));
    for ty in names.enums() {
        let address = (PG_TYPE, ty.id, 0);
        graph.edges.push((address, (PG_NAMESPACE, ty.namespace, 0), NORMAL));
        graph.edges.push(((PG_TYPE, Type::Enum(ty.id).array_oid(), 0), address, INTERNAL));
    }
    graph.edges.sort_unstable();
    graph.edges.dedup();
    for (from, to, kind) in graph.edges {
        set!(rows.add(), classid: from.0, objid: from.1, objsubid: from.2, refclassid: to.0,
            refobjid: to.1, refobjsubid: to.2, deptype: kind);
    }
    Ok(())
}

struct Graph<'a> {
    names: Names<'a>,
    edges: Vec<(Address, Address, char)>,
}

impl Graph<'_> {
    fn relation(&mut self, relation: Relation<'_>) {
        let address = (PG_CLASS, relation.oid(), 0);
        match relation {
            Relation::System(_) => return,
            Relation::Index(table, index) => return self.index(table, index),
            Relation::Table(table) => self.defaults(table),
            Relation::View(view) => self.rule(view),
            Relation::Sequence(sequence) => self.owner(sequence),
        }
        self.edges.push((address, (PG_NAMESPACE, relation.namespace(), 0), NORMAL));
        self.edges.extend(relation.row_type().map(|oid| ((PG_TYPE, oid, 0), address, INTERNAL)));
        for attribute in relation.attributes() {
            self.on_type((PG_CLASS, relation.oid(), attribute.number), attribute.ty);
        }
    }

    fn defaults(&mut self, table: &Table) {
        for column in &table.columns {
            let Some(expr) = default_or_generated(column) else { continue };
            let kind = if column.generated.is_some() { INTERNAL } else { AUTOMATIC };
            self.on_columns((PG_ATTRDEF, column.id, 0), table, &[column.id], kind);
            self.on_named((PG_ATTRDEF, column.id, 0), expr);
        }
    }

    fn rule(&mut self, view: &View) {
        let rule = (PG_REWRITE, companion_oid(view.id), 0);
        self.edges.push((rule, (PG_CLASS, view.id, 0), INTERNAL));
        for source in &view.sources {
            let is_type = self.names.schema.enum_type(source.object).is_some();
            let class = if is_type { PG_TYPE } else { PG_CLASS };
            let numbers = if source.used.is_empty() { &[0] } else { source.used.as_slice() };
            self.edges.extend(numbers.iter().map(|it| (rule, (class, source.object, *it), NORMAL)));
            let key = self.grouping_key(view, source.object);
            self.edges.extend(key.map(|id| (rule, (PG_CONSTRAINT, id, 0), NORMAL)));
        }
    }

    /// The primary key of `table`, if the view groups by it and shows the table's other columns.
    fn grouping_key(&self, view: &View, table: Oid) -> Option<Oid> {
        let table = self.names.schema.table(table)?;
        let key = table.primary_key().filter(|_| view.query.to_lowercase().contains("group"))?.0.id;
        let (mut schema, mut keyless) = (self.names.schema.clone(), Table::clone(table));
        keyless.constraints.retain(|constraint| constraint.id != key);
        schema.put(keyless);
        let query = sql::parse_query(&Deparser::new(self.names).view_query(view).ok()?).ok()?;
        let error =
            bind::view(&query, Names { schema: &schema, ..self.names.unrestricted() }).err()?;
        (error.state() == SqlState::GROUPING_ERROR).then_some(key)
    }

    fn owner(&mut self, sequence: &Sequence) {
        let Some(owner) = sequence.owned_by else { return };
        let Some(table) = self.names.schema.table(owner.table) else { return };
        let kind = if self.names.is_identity(sequence) { INTERNAL } else { AUTOMATIC };
        self.on_columns((PG_CLASS, sequence.id, 0), table, &[owner.column], kind);
    }

    fn index(&mut self, table: &Table, index: &Index) {
        let address = (PG_CLASS, index.id, 0);
        match table.unique_on(index.id).filter(|(it, _)| is_shown(it)) {
            Some((it, _)) => self.edges.push((address, (PG_CONSTRAINT, it.id, 0), INTERNAL)),
            None => self.on_columns(address, table, &Vec::from_iter(index.columns()), AUTOMATIC),
        }
        for expr in index.keys.iter().map(|key| &key.expr).chain(&index.predicate) {
            self.on_named(address, expr);
        }
    }

    fn constraint(&mut self, table: &Table, constraint: &Constraint) {
        let address = (PG_CONSTRAINT, constraint.id, 0);
        self.on_columns(address, table, &constraint.columns(table), AUTOMATIC);
        match &constraint.rule {
            Rule::Check(expr) => self.on_named(address, expr),
            Rule::ForeignKey(key)
                if let Some((parent, index)) = referenced_index(self.names, key) =>
            {
                self.on_columns(address, parent, &key.parent_columns, NORMAL);
                self.edges.push((address, (PG_CLASS, index.id, 0), NORMAL));
            }
            _ => {}
        }
    }

    /// With no columns, on the table as a whole.
    fn on_columns(&mut self, from: Address, table: &Table, columns: &[Oid], kind: char) {
        let numbers = if columns.is_empty() { vec![0] } else { column_numbers(table, columns) };
        self.edges.extend(numbers.into_iter().map(|it| (from, (PG_CLASS, table.id, it), kind)));
    }

    fn on_type(&mut self, from: Address, ty: &Type) {
        if let Type::Enum(_) = ty.element().unwrap_or(ty) {
            self.edges.push((from, (PG_TYPE, ty.oid(), 0), NORMAL));
        }
    }

    /// On the enums and relations that an expression's constants and casts name.
    fn on_named(&mut self, from: Address, expr: &Expr) {
        expr.walk(&mut |part| match part {
            Expr::Const { value, ty: Type::RegClass } if let Some(oid) = value.as_int() => {
                self.edges.push((from, (PG_CLASS, oid as Oid, 0), NORMAL));
            }
            Expr::Const { .. } | Expr::Cast { .. } => self.on_type(from, part.ty()),
            _ => {}
        });
    }
}

/// The comments on the object with this oid and on its columns.
pub(in crate::system) fn comments(names: Names<'_>, oid: Oid) -> Vec<(Address, &str)> {
    let mut found = Vec::new();
    if let Some(relation) = names.relation_with_oid(oid) {
        add_relation_comments(&mut found, relation);
    } else {
        add_other_comments(&mut found, names);
        found.retain(|(address, _)| address.1 == oid);
    }
    found
}

fn add_relation_comments<'a>(found: &mut Vec<(Address, &'a str)>, relation: Relation<'a>) {
    let columns = relation.attributes().into_iter().map(|it| (it.number, it.comment));
    for (number, comment) in std::iter::once((0, relation.comment())).chain(columns) {
        found.extend(comment.map(|comment| ((PG_CLASS, relation.oid(), number), comment)));
    }
}

fn add_other_comments<'a>(found: &mut Vec<(Address, &'a str)>, names: Names<'a>) {
    let namespaces = names.namespaces().filter_map(|(oid, _)| names.schema.namespace(oid));
    let all = (namespaces.map(|it| (PG_NAMESPACE, it.id, &it.comment)))
        .chain(names.enums().map(|it| (PG_TYPE, it.id, &it.comment)))
        .chain(names.constraints().map(|(_, it)| (PG_CONSTRAINT, it.id, &it.comment)));
    found.extend(
        all.filter_map(|(class, oid, comment)| Some(((class, oid, 0), comment.as_deref()?))),
    );
}

const DESCRIPTION: Declaration = Declaration::table(
    "pg_description",
    2609,
    "objoid oid, classoid oid, objsubid int4, description text",
)
.filled_by(|context, rows| {
    let (names, mut found) = (Names::of(context), Vec::new());
    let stored = names.relations().filter(|relation| !matches!(relation, Relation::System(_)));
    stored.for_each(|relation| add_relation_comments(&mut found, relation));
    add_other_comments(&mut found, names);
    for ((class, oid, number), comment) in found {
        set!(rows.add(), objoid: oid, classoid: class, objsubid: number, description: comment);
    }
    Ok(())
});

const SHDESCRIPTION: Declaration =
    Declaration::table("pg_shdescription", 2396, "objoid oid, classoid oid, description text")
        .filled_by(|context, rows| {
            for it in context.schema().databases().filter(|it| it.comment.is_some()) {
                set!(rows.add(), objoid: it.id, classoid: PG_DATABASE,
                    description: it.comment.as_ref());
            }
            Ok(())
        });

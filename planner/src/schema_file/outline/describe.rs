//! From the catalog to an outline.

use std::collections::BTreeMap;

use lockstep_catalog::{self as catalog, DEFAULT_LOCK, Object, Oid, Rule, UniqueForm};
use lockstep_values::{Result, quote_identifier, quote_literal};

use super::{Column, Element, Kind, Outline, Sequence, Table, View};
use crate::bind::Names;
use crate::ddl::{PUBLIC_SCHEMA_COMMENT, integer_range};
use crate::system::Deparser;

impl Outline {
    /// The database of `names`, without temporary objects.
    pub(crate) fn of(names: Names<'_>) -> Result<Outline> {
        let names = Names { search_path: &[], ..names.unrestricted() };
        let mut writer = Writer { deparser: Deparser::new(names), outline: Outline::default() };
        let mut views = BTreeMap::new();
        for object in names.schema.contents(names.database).filter(|it| !is_temporary(names, it)) {
            names.env.check_interrupt()?;
            let name = writer.name(object.id());
            let (kind, comment) = match object {
                Object::Namespace(namespace) => {
                    writer.outline.schemas.insert(name.clone());
                    let is_standard = namespace.comment.as_deref() == Some(PUBLIC_SCHEMA_COMMENT);
                    ("SCHEMA", if is_standard { &None } else { &namespace.comment })
                }
                Object::Enum(ty) => {
                    let labels = ty.labels.iter().map(|label| literal(&label.name));
                    writer.outline.enums.insert(name.clone(), labels.collect());
                    ("TYPE", &ty.comment)
                }
                Object::Sequence(sequence) => {
                    writer.outline.sequences.insert(name.clone(), writer.sequence(sequence));
                    ("SEQUENCE", &sequence.comment)
                }
                Object::Table(table) => {
                    writer.add_table(&name, table);
                    ("TABLE", &table.comment)
                }
                Object::View(view) => {
                    views.insert(name.clone(), writer.view(&name, view)?);
                    ("VIEW", &view.comment)
                }
                Object::Database(_) | Object::Role(_) => continue,
            };
            writer.add_comment(format!("{kind} {name}"), comment.as_deref());
        }
        Ok(Outline { views: in_dependency_order(views), ..writer.outline })
    }
}

fn is_temporary(names: Names<'_>, object: &Object) -> bool {
    let namespace = names.schema.namespace(object.id()).or(names.schema.namespace(object.parent()));
    namespace.is_some_and(|namespace| namespace.temporary.is_some())
}

fn in_dependency_order(mut waiting: BTreeMap<String, View>) -> Vec<View> {
    let mut ordered = Vec::new();
    while !waiting.is_empty() {
        let is_ready =
            |view: &&View| view.sources.iter().all(|(name, _)| !waiting.contains_key(name));
        let ready: Vec<_> =
            waiting.values().filter(is_ready).map(|view| view.name.clone()).collect();
        if ready.is_empty() {
            // Views that read each other, which CREATE OR REPLACE can make.
            ordered.extend(std::mem::take(&mut waiting).into_values());
        }
        ordered.extend(ready.iter().filter_map(|name| waiting.remove(name)));
    }
    ordered
}

/// A carriage return is escaped, since files are read with any line ending.
fn literal(text: &str) -> String {
    match quote_literal(text) {
        plain if !text.contains('\r') => plain,
        quoted => format!("E{}", quoted.trim_start_matches('E').replace('\r', "\\r")),
    }
}

fn quoted(name: &str) -> String {
    quote_identifier(name).into_owned()
}

struct Writer<'a> {
    deparser: Deparser<'a>,
    outline: Outline,
}

impl Writer<'_> {
    fn name(&self, id: Oid) -> String {
        let object = self.deparser.names.schema.get(id);
        object.map(|object| self.name_in(object.parent(), object.name())).unwrap_or_default()
    }

    fn name_in(&self, parent: Oid, name: &str) -> String {
        match self.deparser.names.schema.namespace(parent) {
            Some(namespace) => format!("{}.{}", quoted(&namespace.name), quoted(name)),
            None => quoted(name),
        }
    }

    fn column_path(&self, table: Oid, column: Oid) -> Option<(String, String)> {
        let column = self.deparser.names.schema.table(table)?.column(column)?;
        Some((self.name(table), quoted(&column.name)))
    }

    fn add_comment(&mut self, target: String, comment: Option<&str>) {
        self.outline.comments.extend(comment.map(|text| (target, literal(text))));
    }

    fn sequence(&self, sequence: &catalog::Sequence) -> Sequence {
        let &catalog::Sequence { increment, min, max, start, cache, cycle, owned_by, .. } =
            sequence;
        let (lowest, highest) = integer_range(&sequence.ty);
        let (usual_min, usual_max, usual_start) =
            if increment > 0 { (1, highest, min) } else { (lowest, -1, max) };
        let schema = self.deparser.names.schema;
        let identity =
            owned_by.and_then(|owner| schema.table(owner.table)?.column(owner.column)?.identity);
        Sequence {
            own_name: quoted(&sequence.name),
            ty: sequence.ty.clone(),
            options: vec![
                (format!("INCREMENT {increment}"), increment == 1),
                (format!("MINVALUE {min}"), min == usual_min),
                (format!("MAXVALUE {max}"), max == usual_max),
                (format!("START {start}"), start == usual_start),
                (format!("CACHE {cache}"), cache == 1),
                (if cycle { "CYCLE" } else { "NO CYCLE" }.to_owned(), !cycle),
            ],
            owner: owned_by.and_then(|owner| self.column_path(owner.table, owner.column)),
            is_identity: identity.is_some_and(|identity| identity.sequence == sequence.id),
        }
    }

    fn add_table(&mut self, name: &str, table: &catalog::Table) {
        let mut elements = Vec::new();
        for constraint in &table.constraints {
            if let Some(element) = self.constraint(table, constraint) {
                self.add_comment(
                    format!("CONSTRAINT {} ON {name}", element.name),
                    constraint.comment.as_deref(),
                );
                elements.push(element);
            }
        }
        for index in table.named_indexes() {
            let target = format!("INDEX {}", self.name_in(table.namespace, &index.name));
            self.add_comment(target, index.comment.as_deref());
            elements.extend(self.index(table, index));
        }
        elements.sort_by(|a, b| (a.kind, &a.name).cmp(&(b.kind, &b.name)));
        for column in &table.columns {
            self.add_comment(
                format!("COLUMN {name}.{}", quoted(&column.name)),
                column.comment.as_deref(),
            );
        }
        let columns = table.columns.iter().map(|column| self.column(table, column)).collect();
        let locks = table.locks.iter().filter(|lock| lock.id != DEFAULT_LOCK);
        let locks = locks.map(|lock| quoted(&lock.name)).collect();
        self.outline.tables.insert(name.to_owned(), Table { columns, elements, locks });
    }

    fn column(&self, table: &catalog::Table, column: &catalog::Column) -> Column {
        let deparser = Deparser { pretty: true, ..self.deparser };
        let collation = column.collation.as_ref().map(|name| format!(" COLLATE {}", quoted(name)));
        Column {
            name: quoted(&column.name),
            declared: deparser.type_name(&column.ty, column.typmod)
                + &collation.unwrap_or_default(),
            ty: column.ty.clone(),
            typmod: column.typmod,
            cast: deparser.type_name(&column.ty, -1),
            not_null: table.is_not_null(column.id),
            default: column.default.as_ref().map(|expr| self.deparser.expression(expr, None)),
            generated: column.generated.as_ref().map(|expr| deparser.expression(expr, Some(table))),
            identity: column.identity.map(|identity| {
                (
                    if identity.always { "ALWAYS" } else { "BY DEFAULT" },
                    self.name(identity.sequence),
                )
            }),
            lock: table.lock(column.lock).map(|lock| quoted(&lock.name)).unwrap_or_default(),
        }
    }

    fn constraint(
        &self,
        table: &catalog::Table,
        constraint: &catalog::Constraint,
    ) -> Option<Element> {
        let mut links = Vec::new();
        let kind = match &constraint.rule {
            Rule::NotNull { .. } => return None,
            Rule::Check(_) if constraint.validated => Kind::Check,
            Rule::Check(_) => Kind::UnvalidatedCheck,
            Rule::Unique(unique) => match unique.form {
                UniqueForm::PrimaryKey => Kind::PrimaryKey,
                UniqueForm::Constraint => Kind::Unique,
                UniqueForm::Index => return None,
            },
            Rule::ForeignKey(key) => {
                links.extend(key.columns.iter().filter_map(|id| self.column_path(table.id, *id)));
                links.extend(
                    key.parent_columns.iter().filter_map(|id| self.column_path(key.parent, *id)),
                );
                Kind::ForeignKey
            }
        };
        Some(Element {
            kind,
            name: quoted(&constraint.name),
            full_name: self.name_in(table.namespace, &constraint.name),
            definition: self.deparser.constraint(table, constraint),
            links,
        })
    }

    /// `None` for the index of a constraint.
    fn index(&self, table: &catalog::Table, index: &catalog::Index) -> Option<Element> {
        let kind = match table.unique_on(index.id) {
            None => Kind::Index,
            Some((_, unique)) if unique.form == UniqueForm::Index => Kind::UniqueIndex,
            Some(_) => return None,
        };
        let name = quoted(&index.name);
        let statement = self.deparser.index(table, index);
        let (_, definition) = statement.split_once(&format!("INDEX {name} "))?;
        let (full_name, definition) =
            (self.name_in(table.namespace, &index.name), definition.to_owned());
        Some(Element { kind, name, full_name, definition, links: Vec::new() })
    }

    fn view(&mut self, name: &str, view: &catalog::View) -> Result<View> {
        for column in &view.columns {
            self.add_comment(
                format!("COLUMN {name}.{}", quoted(&column.name)),
                column.comment.as_deref(),
            );
        }
        let used = |source: &catalog::ViewSource| {
            let table = self.deparser.names.schema.table(source.object);
            let columns = table.into_iter().flat_map(|table| &table.columns);
            columns
                .filter(|it| source.used.contains(&it.number))
                .map(|it| quoted(&it.name))
                .collect()
        };
        let describe = |it: &catalog::ViewColumn| {
            format!("{} {}", it.name, self.deparser.type_name(&it.ty, it.typmod))
        };
        Ok(View {
            name: name.to_owned(),
            query: self.deparser.view_query(view)?,
            columns: view.columns.iter().map(describe).collect(),
            sources: view
                .sources
                .iter()
                .map(|source| (self.name(source.object), used(source)))
                .collect(),
        })
    }
}

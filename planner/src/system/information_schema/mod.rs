//! The SQL standard's views of the catalog (manual chapter 37).

mod columns;
mod constraints;
mod limits;
mod relations;

use lockstep_catalog::Oid;
use lockstep_values::quote_identifier;

pub(super) use self::limits::register;
use super::reg;
use super::rows::Row;
use super::table::Declaration;
use crate::bind::{self, Names, Relation};
use crate::sql::{self, Statement};

pub(super) const TABLES: &[&[Declaration]] =
    &[relations::TABLES, &[columns::COLUMNS], constraints::TABLES];

/// The three columns in which these views name one object.
type NameColumns = [&'static str; 3];

const TABLE: NameColumns = ["table_catalog", "table_schema", "table_name"];

impl Row<'_> {
    fn identify(
        mut self,
        columns: NameColumns,
        names: Names<'_>,
        namespace: Oid,
        name: &str,
    ) -> Self {
        let [catalog_column, schema_column, name_column] = columns;
        self.set(catalog_column, database_name(names))
            .set(schema_column, names.namespace_name(namespace))
            .set(name_column, name);
        self
    }
}

fn database_name(names: Names<'_>) -> Option<&String> {
    names.schema.database(names.database).map(|database| &database.name)
}

/// Whether a relation, or one column of it, can be written. For a view, the binder decides.
fn is_updatable(names: Names<'_>, relation: Relation<'_>, column: Option<&str>) -> bool {
    let Relation::View(view) = relation else { return matches!(relation, Relation::Table(_)) };
    let target = reg::qualify(names, view.namespace, &view.name);
    let trial = match column {
        Some(column) => format!("UPDATE {target} SET {} = DEFAULT", quote_identifier(column)),
        None => format!("DELETE FROM {target}"),
    };
    sql::parse(&trial).into_iter().flatten().any(|parsed| match parsed.statement {
        Statement::Query(statement) => {
            bind::statement(&statement, names.unrestricted(), &[]).is_ok()
        }
        _ => false,
    })
}

/// Tables and views on which the role has some right, without other sessions' temporary ones.
fn tables_and_views(names: Names<'_>) -> impl Iterator<Item = Relation<'_>> {
    names.relations().filter(move |relation| {
        matches!(relation.kind(), 'r' | 'v')
            && !names.is_foreign_temporary(relation.namespace())
            && names.is_accessible(relation.oid())
    })
}

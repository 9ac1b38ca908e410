//! The SQL standard's views of the catalog (manual chapter 37).

mod columns;
mod constraints;
mod relations;

use lockstep_catalog::Oid;

use super::rows::Row;
use super::table::Declaration;
use crate::bind::{Names, Relation};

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

/// Tables and views, without other sessions' temporary ones.
fn tables_and_views(names: Names<'_>) -> impl Iterator<Item = Relation<'_>> {
    names.relations().filter(move |relation| {
        matches!(relation.kind(), 'r' | 'v') && !names.is_foreign_temporary(relation.namespace())
    })
}

//! Constraints, and the columns that they use.

use lockstep_catalog::{Constraint, Deferral, KeyPart, Oid, Rule, Table, Unique, UniqueForm};
use lockstep_values::Result;

use super::{NameColumns, TABLE};
use crate::bind::Names;
use crate::session::Context;
use crate::system::Deparser;
use crate::system::deparse::{action_name, column_list};
use crate::system::objects::is_shown;
use crate::system::pg_catalog::referenced_index;
use crate::system::rows::{Row, Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[
    TABLE_CONSTRAINTS,
    CHECK_CONSTRAINTS,
    REFERENTIAL_CONSTRAINTS,
    KEY_COLUMN_USAGE,
    CONSTRAINT_COLUMN_USAGE,
    CONSTRAINT_TABLE_USAGE,
];

const CONSTRAINT: NameColumns = ["constraint_catalog", "constraint_schema", "constraint_name"];
const UNIQUE_CONSTRAINT: NameColumns =
    ["unique_constraint_catalog", "unique_constraint_schema", "unique_constraint_name"];

/// A constraint that the session can see.
#[derive(Clone, Copy)]
struct Found<'a> {
    names: Names<'a>,
    table: &'a Table,
    constraint: &'a Constraint,
}

fn constraints(context: &Context) -> impl Iterator<Item = Found<'_>> {
    let names = Names::of(context);
    let all =
        names.constraints().map(move |(table, constraint)| Found { names, table, constraint });
    all.filter(move |found| {
        names.is_accessible(found.table.id) && !names.is_foreign_temporary(found.table.namespace)
    })
}

impl<'a> Found<'a> {
    /// Adds a row that names the constraint.
    fn add<'r>(self, rows: &'r mut Rows<'_>) -> Row<'r> {
        rows.add().identify(CONSTRAINT, self.names, self.table.namespace, &self.constraint.name)
    }

    /// Adds a row that names the constraint and a table.
    fn add_with<'r>(self, rows: &'r mut Rows<'_>, table: &Table) -> Row<'r> {
        self.add(rows).identify(TABLE, self.names, table.namespace, &table.name)
    }

    /// The columns that the standard says it uses: for a foreign key, those it references.
    fn used_columns(self) -> Option<(&'a Table, Vec<Oid>)> {
        Some(match &self.constraint.rule {
            Rule::ForeignKey(key) => {
                (self.names.schema.table(key.parent)?, key.parent_columns.clone())
            }
            _ => (self.table, self.constraint.columns(self.table)),
        })
    }

    fn is_key(self) -> bool {
        matches!(self.constraint.rule, Rule::Unique(_) | Rule::ForeignKey(_))
    }
}

const TABLE_CONSTRAINTS: Declaration = Declaration::view(
    "table_constraints",
    "constraint_catalog name, constraint_schema name, constraint_name name, table_catalog name,
     table_schema name, table_name name, constraint_type varchar, is_deferrable varchar,
     initially_deferred varchar, enforced varchar = YES, nulls_distinct varchar",
)
.filled_by(|context, rows| {
    for found @ Found { table, constraint, .. } in constraints(context) {
        let (kind, nulls_distinct) = match &constraint.rule {
            Rule::NotNull { .. } | Rule::Check(_) => ("CHECK", None),
            Rule::Unique(Unique { form: UniqueForm::PrimaryKey, .. }) => ("PRIMARY KEY", None),
            Rule::Unique(unique) => ("UNIQUE", Some(unique.nulls_distinct)),
            Rule::ForeignKey(_) => ("FOREIGN KEY", None),
        };
        set!(found.add_with(rows, table), constraint_type: kind,
            is_deferrable: constraint.deferral.is_deferrable(),
            initially_deferred: constraint.deferral == Deferral::InitiallyDeferred,
            nulls_distinct: nulls_distinct);
    }
    Ok(())
});

const CHECK_CONSTRAINTS: Declaration = Declaration::view(
    "check_constraints",
    "constraint_catalog name, constraint_schema name, constraint_name name, check_clause varchar",
)
.filled_by(|context, rows| {
    for found @ Found { names, table, constraint } in constraints(context) {
        let clause = match &constraint.rule {
            Rule::NotNull { column } => column_list(table, [*column]) + " IS NOT NULL",
            Rule::Check(expr) => Deparser::new(names).expression(expr, Some(table)),
            Rule::Unique(_) | Rule::ForeignKey(_) => continue,
        };
        set!(found.add(rows), check_clause: clause);
    }
    Ok(())
});

const REFERENTIAL_CONSTRAINTS: Declaration = Declaration::view(
    "referential_constraints",
    "constraint_catalog name, constraint_schema name, constraint_name name,
     unique_constraint_catalog name, unique_constraint_schema name, unique_constraint_name name,
     match_option varchar, update_rule varchar, delete_rule varchar",
)
.filled_by(|context, rows| {
    for found @ Found { names, constraint, .. } in constraints(context) {
        let Rule::ForeignKey(key) = &constraint.rule else { continue };
        let mut row = found.add(rows);
        set!(row, match_option: if key.match_full { "FULL" } else { "NONE" },
            update_rule: action_name(key.on_update), delete_rule: action_name(key.on_delete));
        if let Some((parent, index)) = referenced_index(names, key)
            && let Some((unique, _)) = parent.unique_on(index.id).filter(|(it, _)| is_shown(it))
        {
            row.identify(UNIQUE_CONSTRAINT, names, parent.namespace, &unique.name);
        }
    }
    Ok(())
});

const KEY_COLUMN_USAGE: Declaration = Declaration::view(
    "key_column_usage",
    "constraint_catalog name, constraint_schema name, constraint_name name, table_catalog name,
     table_schema name, table_name name, column_name name, ordinal_position int4,
     position_in_unique_constraint int4",
)
.filled_by(key_columns);

fn key_columns(context: &Context, rows: &mut Rows<'_>) -> Result<()> {
    for found @ Found { names, table, constraint } in constraints(context).filter(|it| it.is_key())
    {
        let place_in_parent = |place: usize| {
            let Rule::ForeignKey(key) = &constraint.rule else { return None };
            let mut keys = referenced_index(names, key)?.1.keys.iter().map(KeyPart::column);
            keys.position(|column| column.as_ref() == key.parent_columns.get(place))
        };
        for (place, id) in constraint.columns(table).into_iter().enumerate() {
            set!(found.add_with(rows, table), column_name: table.column(id).map(|it| &it.name),
                ordinal_position: place + 1,
                position_in_unique_constraint: place_in_parent(place).map(|place| place + 1));
        }
    }
    Ok(())
}

const CONSTRAINT_COLUMN_USAGE: Declaration = Declaration::view(
    "constraint_column_usage",
    "table_catalog name, table_schema name, table_name name, column_name name,
     constraint_catalog name, constraint_schema name, constraint_name name",
)
.filled_by(|context, rows| {
    for found in constraints(context) {
        let Some((table, ids)) = found.used_columns() else { continue };
        for column in ids.into_iter().filter_map(|id| table.column(id)) {
            set!(found.add_with(rows, table), column_name: &column.name);
        }
    }
    Ok(())
});

const CONSTRAINT_TABLE_USAGE: Declaration = Declaration::view(
    "constraint_table_usage",
    "table_catalog name, table_schema name, table_name name, constraint_catalog name,
     constraint_schema name, constraint_name name",
)
.filled_by(|context, rows| {
    for found in constraints(context).filter(|found| found.is_key()) {
        if let Some((table, _)) = found.used_columns() {
            found.add_with(rows, table);
        }
    }
    Ok(())
});

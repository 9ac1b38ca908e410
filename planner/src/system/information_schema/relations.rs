//! Schemas, tables, views and sequences.

use std::collections::BTreeMap;

use lockstep_catalog::{Object, Role, View};

use super::{NameColumns, TABLE, database_name, is_updatable, tables_and_views};
use crate::bind::{Names, Relation};
use crate::system::Deparser;
use crate::system::rows::set;
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[
    SCHEMATA,
    ALL_TABLES,
    TABLE_PRIVILEGES,
    TABLE_PRIVILEGES.alias("role_table_grants"),
    VIEWS,
    VIEW_TABLE_USAGE,
    VIEW_COLUMN_USAGE,
    SEQUENCES,
    TRIGGERS,
    ROUTINES,
    DOMAINS,
];

const VIEW: NameColumns = ["view_catalog", "view_schema", "view_name"];
const SEQUENCE: NameColumns = ["sequence_catalog", "sequence_schema", "sequence_name"];

const SCHEMATA: Declaration = Declaration::view(
    "schemata",
    "catalog_name name, schema_name name, schema_owner name, default_character_set_catalog name,
     default_character_set_schema name, default_character_set_name name, sql_path varchar",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for (id, name) in names.namespaces().filter(|(id, _)| names.is_accessible(*id)) {
        set!(rows.add(), catalog_name: database_name(names), schema_name: name,
            schema_owner: names.owner_name(id));
    }
    Ok(())
});

const ALL_TABLES: Declaration = Declaration::view(
    "tables",
    "table_catalog name, table_schema name, table_name name, table_type varchar,
     self_referencing_column_name name, reference_generation varchar,
     user_defined_type_catalog name, user_defined_type_schema name, user_defined_type_name name,
     is_insertable_into varchar, is_typed varchar = NO, commit_action varchar",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for relation in tables_and_views(names) {
        let kind = match relation.kind() {
            _ if names.is_temporary(relation.namespace()) => "LOCAL TEMPORARY",
            'v' => "VIEW",
            _ => "BASE TABLE",
        };
        set!(rows.add().identify(TABLE, names, relation.namespace(), relation.name()),
            table_type: kind, is_insertable_into: is_updatable(names, relation, None));
    }
    Ok(())
});

const TABLE_PRIVILEGES: Declaration = Declaration::view(
    "table_privileges",
    "grantor name, grantee name, table_catalog name, table_schema name, table_name name,
     privilege_type varchar, is_grantable varchar, with_hierarchy varchar",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    let authority = names.authority();
    for relation in tables_and_views(names) {
        let grants = names.schema.get(relation.oid()).map(Object::grants).unwrap_or_default();
        for grant in grants.iter() {
            let is_public = grant.grantee == Role::PUBLIC;
            if !(is_public
                || authority.acts_for(grant.grantee)
                || authority.acts_for(grant.grantor))
            {
                continue;
            }
            let is_owner = authority.of(grant.grantee).acts_for(names.owner(relation.oid()));
            for (privilege, word, _) in grant.privileges.each() {
                set!(rows.add().identify(TABLE, names, relation.namespace(), relation.name()),
                    grantor: names.role_name(grant.grantor),
                    grantee: names.role_name(grant.grantee).unwrap_or("PUBLIC"),
                    privilege_type: word, with_hierarchy: word == "SELECT",
                    is_grantable: is_owner || grant.grantable.contains(privilege));
            }
        }
    }
    Ok(())
});

const VIEWS: Declaration = Declaration::view(
    "views",
    "table_catalog name, table_schema name, table_name name, view_definition varchar,
     check_option varchar = NONE, is_updatable varchar, is_insertable_into varchar,
     is_trigger_updatable varchar = NO, is_trigger_deletable varchar = NO,
     is_trigger_insertable_into varchar = NO",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for view in names
        .views()
        .filter(|view| names.is_accessible(view.id) && !names.is_foreign_temporary(view.namespace))
    {
        let is_updatable = is_updatable(names, Relation::View(view), None);
        let is_own = context.authority().acts_for(view.access.owner);
        let definition = is_own.then(|| Deparser::new(names).view_definition(view)).transpose()?;
        set!(rows.add().identify(TABLE, names, view.namespace, &view.name),
            view_definition: definition,
            is_updatable: is_updatable, is_insertable_into: is_updatable);
    }
    Ok(())
});

const VIEW_TABLE_USAGE: Declaration = Declaration::view(
    "view_table_usage",
    "view_catalog name, view_schema name, view_name name, table_catalog name, table_schema name,
     table_name name",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for view in names.views() {
        for (table, _) in sources(names, view) {
            let row = rows.add().identify(VIEW, names, view.namespace, &view.name);
            row.identify(TABLE, names, table.namespace(), table.name());
        }
    }
    Ok(())
});

const VIEW_COLUMN_USAGE: Declaration = Declaration::view(
    "view_column_usage",
    "view_catalog name, view_schema name, view_name name, table_catalog name, table_schema name,
     table_name name, column_name name",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for view in names.views() {
        for (table, used) in sources(names, view) {
            for column in table.attributes().into_iter().filter(|it| used.contains(&it.number)) {
                let row = rows.add().identify(VIEW, names, view.namespace, &view.name);
                set!(row.identify(TABLE, names, table.namespace(), table.name()),
                    column_name: column.name);
            }
        }
    }
    Ok(())
});

/// Each relation that a view reads, once, with the numbers of the columns that it uses.
fn sources<'a>(
    names: Names<'a>,
    view: &'a View,
) -> impl Iterator<Item = (Relation<'a>, &'a [i16])> {
    let distinct: BTreeMap<_, _> = view.sources.iter().map(|it| (it.object, &*it.used)).collect();
    distinct.into_iter().filter_map(move |(oid, used)| Some((names.relation_with_oid(oid)?, used)))
}

/// Without those of identity columns, which the standard counts as part of the column.
const SEQUENCES: Declaration = Declaration::view(
    "sequences",
    "sequence_catalog name, sequence_schema name, sequence_name name, data_type varchar,
     numeric_precision int4, numeric_precision_radix int4 = 2, numeric_scale int4 = 0,
     start_value varchar, minimum_value varchar, maximum_value varchar, increment varchar,
     cycle_option varchar",
)
.filled_by(|context, rows| {
    let names = Names::of(context);
    for it in names.sequences() {
        if names.is_accessible(it.id)
            && !names.is_identity(it)
            && !names.is_foreign_temporary(it.namespace)
        {
            set!(rows.add().identify(SEQUENCE, names, it.namespace, &it.name),
                data_type: it.ty.to_string(), numeric_precision: it.ty.length() * 8,
                start_value: it.start, minimum_value: it.min, maximum_value: it.max,
                increment: it.increment, cycle_option: it.cycle);
        }
    }
    Ok(())
});

// Users can create none of the following.

const TRIGGERS: Declaration = Declaration::view(
    "triggers",
    "trigger_catalog name, trigger_schema name, trigger_name name, event_manipulation varchar,
     event_object_catalog name, event_object_schema name, event_object_table name,
     action_order int4, action_condition varchar, action_statement varchar,
     action_orientation varchar, action_timing varchar, action_reference_old_table name,
     action_reference_new_table name, action_reference_old_row name, action_reference_new_row name,
     created timestamptz",
);

const ROUTINES: Declaration = Declaration::view(
    "routines",
    "specific_catalog name, specific_schema name, specific_name name, routine_catalog name,
     routine_schema name, routine_name name, routine_type varchar, data_type varchar,
     type_udt_schema name, type_udt_name name, routine_body varchar, routine_definition varchar,
     external_name varchar, external_language varchar, is_deterministic varchar,
     security_type varchar",
);

const DOMAINS: Declaration = Declaration::view(
    "domains",
    "domain_catalog name, domain_schema name, domain_name name, data_type varchar,
     character_maximum_length int4, numeric_precision int4, numeric_scale int4,
     datetime_precision int4, domain_default varchar, udt_catalog name, udt_schema name,
     udt_name name",
);

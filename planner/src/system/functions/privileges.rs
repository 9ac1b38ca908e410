//! Privilege inquiries. Every user holds every privilege, so what remains to check is that the
//! role, the object and the privilege exist.

use lockstep_values::array::Array;
use lockstep_values::function::{Registry, Rows, ScalarFn, columns, rows};
use lockstep_values::{Call, Error, Result, SqlState, Type, Value};

use super::lookups::undefined_column;
use super::{context, names, oid, record};
use crate::bind::Names;
use crate::system::reg;

const OF_COLUMN: &[&str] = &["SELECT", "INSERT", "UPDATE", "REFERENCES"];
const OF_TABLE: &[&str] =
    &["SELECT", "INSERT", "UPDATE", "DELETE", "TRUNCATE", "REFERENCES", "TRIGGER", "MAINTAIN"];
const OF_SEQUENCE: &[&str] = &["USAGE", "SELECT", "UPDATE"];
const OF_DATABASE: &[&str] = &["CREATE", "CONNECT", "TEMPORARY", "TEMP"];

/// The letters of an `aclitem`.
const LETTERS: [(char, &str); 14] = [
    ('a', "INSERT"),
    ('r', "SELECT"),
    ('w', "UPDATE"),
    ('d', "DELETE"),
    ('D', "TRUNCATE"),
    ('x', "REFERENCES"),
    ('t', "TRIGGER"),
    ('X', "EXECUTE"),
    ('U', "USAGE"),
    ('C', "CREATE"),
    ('T', "TEMPORARY"),
    ('c', "CONNECT"),
    ('s', "SET"),
    ('A', "ALTER SYSTEM"),
];

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    let inquiries: [(&str, ScalarFn); 8] = [
        ("has_table_privilege", |call| holds(call, &RegClass, OF_TABLE)),
        ("has_any_column_privilege", |call| holds(call, &RegClass, OF_COLUMN)),
        ("has_sequence_privilege", |call| holds(call, &RegClass, OF_SEQUENCE)),
        ("has_schema_privilege", |call| holds(call, &RegNamespace, &["CREATE", "USAGE"])),
        ("has_type_privilege", |call| holds(call, &RegType, &["USAGE"])),
        ("has_function_privilege", |call| holds(call, &RegProcedure, &["EXECUTE"])),
        ("pg_has_role", |call| holds(call, &RegRole, &["USAGE", "MEMBER", "SET"])),
        ("has_database_privilege", holds_on_database),
    ];
    for role in [&[][..], &[Name], &[Oid]] {
        for object in [Text, Oid] {
            let params = |rest: &[Type]| [role, std::slice::from_ref(&object), rest].concat();
            for (name, body) in inquiries {
                r.scalar(name, params(&[Text]), Bool, body).stable();
            }
            for column in [Text, Int2] {
                r.scalar("has_column_privilege", params(&[column, Text]), Bool, holds_on_column)
                    .stable();
            }
        }
    }
    r.scalar("acldefault", [Char, Oid], AclItem.array(), default_grants).stable();
    let grant = columns(&[
        ("grantor", Oid),
        ("grantee", Oid),
        ("privilege_type", Text),
        ("is_grantable", Bool),
    ]);
    r.set("aclexplode", [AclItem.array()], grant, explode_grants).stable();
}

/// Checks the role and the privileges, and gives the place of the object among the arguments.
/// Without a role, the function takes `required` of them.
fn check_request(call: &Call, required: usize, known: &[&str]) -> Result<usize> {
    let object = call.args.len() - required;
    if let Some(role) = call.arg(0).as_str().filter(|_| object == 1)
        && role != "public"
        && role != context(call)?.user()
    {
        reg::role_named(role)?;
    }
    for privilege in call.str(call.args.len() - 1)?.split(',').map(str::trim) {
        let upper = privilege.to_ascii_uppercase();
        let bare =
            upper.trim_end_matches(" WITH GRANT OPTION").trim_end_matches(" WITH ADMIN OPTION");
        if !known.contains(&bare) {
            let message = format!("unrecognized privilege type: \"{privilege}\"");
            return Err(Error::invalid_parameter(message));
        }
    }
    Ok(object)
}

fn holds(call: &Call, kind: &Type, known: &[&str]) -> Result<Value> {
    let (names, object) = (names(call)?, check_request(call, 2, known)?);
    let exists = match (call.arg(object).as_str(), kind) {
        (None, _) => reg::reg_name(names, kind, oid(call, object)?).is_some(),
        (Some(name), Type::RegRole) => {
            name == context(call)?.user() || reg::role_named(name).map(|_| true)?
        }
        (Some(name), Type::RegNamespace) => reg::namespace_named(names, name).map(|_| true)?,
        (Some(name), _) => reg::reg_oid(names, kind, name).map(|_| true)?,
    };
    Ok(exists.then_some(true).into())
}

fn holds_on_database(call: &Call) -> Result<Value> {
    let object = check_request(call, 2, OF_DATABASE)?;
    Ok(database(names(call)?, call.arg(object))?.map(|_| true).into())
}

/// The id of the database with this name or oid.
pub(super) fn database(names: Names<'_>, key: &Value) -> Result<Option<u32>> {
    let found = match key.as_str() {
        Some(name) => Some(
            names
                .schema
                .database_named(name)
                .ok_or_else(|| reg::undefined(SqlState::INVALID_CATALOG_NAME, "database", name))?,
        ),
        None => names.schema.database(key.int()? as u32),
    };
    Ok(found.map(|database| database.id))
}

fn holds_on_column(call: &Call) -> Result<Value> {
    let (names, object) = (names(call)?, check_request(call, 3, OF_COLUMN)?);
    let relation = match call.arg(object).as_str() {
        Some(name) => Some(reg::relation_named(names, name)?),
        None => names.relation_with_oid(oid(call, object)?),
    };
    let Some(relation) = relation else { return Ok(Value::Null) };
    let (attributes, column) = (relation.attributes(), call.arg(object + 1));
    match column.as_str() {
        Some(name) if attributes.iter().any(|it| it.name == name) => Ok(true.into()),
        Some(name) => Err(undefined_column(relation, name)),
        None => Ok(attributes.iter().any(|it| *column == it.number.into()).then_some(true).into()),
    }
}

/// What the owner and the public may do with a new object of the kind that a letter names.
fn default_grants(call: &Call) -> Result<Value> {
    let (owners, everyones) = match call.str(0)? {
        "c" => ("", ""),
        "r" => ("arwdDxt", ""),
        "s" => ("rwU", ""),
        "d" => ("CTc", "Tc"),
        "f" => ("X", "X"),
        "l" | "T" => ("U", "U"),
        "L" => ("rw", ""),
        "n" => ("UC", ""),
        "p" => ("sA", ""),
        "t" => ("C", ""),
        "F" | "S" => ("U", ""),
        other => {
            let message = format!("unrecognized object type abbreviation: {other}");
            return Err(Error::invalid_parameter(message));
        }
    };
    let id = oid(call, 1)?;
    let owner = reg::reg_name(names(call)?, &Type::RegRole, id).unwrap_or_else(|| id.to_string());
    let grants = [("", everyones), (&owner, owners)].into_iter().filter(|(_, it)| !it.is_empty());
    let items = grants.map(|(grantee, letters)| format!("{grantee}={letters}/{owner}").into());
    Ok(Array::from(items.collect::<Vec<Value>>()).into())
}

/// A row for each letter of each `grantee=letters/grantor`.
fn explode_grants(call: &Call) -> Result<Rows> {
    let role = |name: &str| if name.is_empty() { Ok(0) } else { reg::role_named(name) };
    let mut grants = Vec::new();
    for item in call.array(0)?.elements().iter().filter_map(Value::as_str) {
        let parts = item.split_once('=').and_then(|(to, rest)| Some((to, rest.split_once('/')?)));
        let (grantee, (letters, grantor)) =
            parts.ok_or_else(|| Error::invalid_text(Type::AclItem, item))?;
        let (grantor, grantee) = (role(grantor)?, role(grantee)?);
        for (letter, privilege) in LETTERS.into_iter().filter(|it| letters.contains(it.0)) {
            let is_grantable = letters.contains(&format!("{letter}*"));
            grants.push(record([
                grantor.into(),
                grantee.into(),
                privilege.into(),
                is_grantable.into(),
            ]));
        }
    }
    rows(grants)
}

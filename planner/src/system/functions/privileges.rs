//! Privilege inquiries.

use lockstep_catalog::{Privileges, Role};
use lockstep_values::array::Array;
use lockstep_values::function::{Registry, Rows, ScalarFn, columns, rows};
use lockstep_values::{Call, Error, Result, SqlState, Type, Value};

use super::lookups::undefined_column;
use super::{names, oid, record};
use crate::bind::{Names, Relation};
use crate::system::acl::split_acl_name;
use crate::system::reg;

pub(super) fn register(r: &mut Registry) {
    use Type::*;
    let inquiries: [(&str, ScalarFn); 8] = [
        ("has_table_privilege", |call| holds_on_relation(call, Privileges::OF_TABLE)),
        ("has_any_column_privilege", |call| holds_on_relation(call, of_column())),
        ("has_sequence_privilege", |call| holds_on_relation(call, Privileges::OF_SEQUENCE)),
        ("has_schema_privilege", holds_on_schema),
        ("has_type_privilege", |call| holds_by_default(call, &RegType, Privileges::USAGE)),
        ("has_function_privilege", |call| {
            holds_by_default(call, &RegProcedure, Privileges::EXECUTE)
        }),
        ("pg_has_role", holds_role),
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

fn of_column() -> Privileges {
    Privileges::SELECT | Privileges::INSERT | Privileges::UPDATE | Privileges::REFERENCES
}

/// Names as the role in question sees them, and the place of the object among the arguments.
/// Without a role, the function takes `required` of them.
fn subject<'a>(call: &Call<'a>, required: usize) -> Result<(Names<'a>, usize)> {
    let (names, object) = (names(call)?, call.args.len() - required);
    let role = match call.arg(0).as_str() {
        _ if object == 0 => names.role,
        Some("public") => Role::PUBLIC,
        Some(name) => reg::role_named(names, name)?,
        None => oid(call, 0)?,
    };
    Ok((Names { role, ..names }, object))
}

/// Whether `holds` is true of any word in the last argument. It is told if the word asks for the
/// right to pass the privilege on, and gives `None` for one that it does not know.
fn any_listed(call: &Call, holds: impl Fn(&str, bool) -> Option<bool>) -> Result<bool> {
    let mut any = false;
    for written in call.str(call.args.len() - 1)?.split(',').map(str::trim) {
        let upper = written.to_ascii_uppercase();
        let bare =
            upper.trim_end_matches(" WITH GRANT OPTION").trim_end_matches(" WITH ADMIN OPTION");
        any |= holds(bare, bare != upper).ok_or_else(|| {
            Error::invalid_parameter(format!("unrecognized privilege type: \"{written}\""))
        })?;
    }
    Ok(any)
}

/// `rights` has what is held and what may be passed on, if there is such an object.
fn answer(
    call: &Call,
    known: Privileges,
    rights: Option<(Privileges, Privileges)>,
) -> Result<Value> {
    let (held, grantable) = rights.unwrap_or_default();
    let any = any_listed(call, |word, passes_on| {
        let asked = Privileges::named(word).filter(|asked| known.contains(*asked))?;
        Some(if passes_on { grantable } else { held }.contains(asked))
    })?;
    Ok(rights.map(|_| any).into())
}

fn relation<'a>(call: &Call<'a>, place: usize) -> Result<Option<Relation<'a>>> {
    match call.arg(place).as_str() {
        Some(name) => reg::relation_named(names(call)?, name).map(Some),
        None => Ok(names(call)?.relation_with_oid(oid(call, place)?)),
    }
}

fn holds_on_relation(call: &Call, known: Privileges) -> Result<Value> {
    let (subject, place) = subject(call, 2)?;
    answer(call, known, relation(call, place)?.map(|relation| subject.privileges_on(relation)))
}

fn holds_on_schema(call: &Call) -> Result<Value> {
    let (subject, place) = subject(call, 2)?;
    let id = match call.arg(place).as_str() {
        Some(name) => reg::namespace_named(subject, name)?,
        None => oid(call, place)?,
    };
    let authority = subject.authority();
    let rights = subject.namespace_name(id).map(|name| match subject.schema.get(id) {
        _ if authority.is_superuser() => (Privileges::OF_SCHEMA, Privileges::OF_SCHEMA),
        _ if name == subject.temp_schema => (Privileges::OF_SCHEMA, Privileges::NONE),
        Some(object) => subject.privileges_on_object(object),
        None => (Privileges::USAGE, Privileges::NONE),
    });
    answer(call, Privileges::OF_SCHEMA, rights)
}

/// Everyone may use every type and call every function.
fn holds_by_default(call: &Call, kind: &Type, privilege: Privileges) -> Result<Value> {
    let (subject, place) = subject(call, 2)?;
    let id = match call.arg(place).as_str() {
        Some(name) => reg::reg_oid(names(call)?, kind, name)?,
        None => oid(call, place)?,
    };
    let is_owner = subject.authority().acts_for(subject.owner(id));
    let rights = (privilege, if is_owner { privilege } else { Privileges::NONE });
    answer(call, privilege, reg::reg_name(subject, kind, id).map(|_| rights))
}

fn holds_role(call: &Call) -> Result<Value> {
    let (subject, place) = subject(call, 2)?;
    let role = match call.arg(place).as_str() {
        Some(name) => reg::role_named(subject, name)?,
        None => oid(call, place)?,
    };
    let authority = subject.authority();
    let any = any_listed(call, |word, passes_on| match word {
        "USAGE" | "MEMBER" | "SET" if passes_on => Some(authority.administers(role)),
        "USAGE" => Some(authority.acts_for(role)),
        "MEMBER" | "SET" => Some(authority.may_become(role)),
        _ => None,
    });
    any.map(Value::from)
}

fn holds_on_database(call: &Call) -> Result<Value> {
    let (subject, place) = subject(call, 2)?;
    let found = database(subject, call.arg(place))?.and_then(|id| subject.schema.get(id));
    answer(call, Privileges::OF_DATABASE, found.map(|it| subject.privileges_on_object(it)))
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
    let (subject, place) = subject(call, 3)?;
    let Some(relation) = relation(call, place)? else { return Ok(Value::Null) };
    let (attributes, column) = (relation.attributes(), call.arg(place + 1));
    let exists = match column.as_str() {
        Some(name) if attributes.iter().any(|it| it.name == name) => true,
        Some(name) => return Err(undefined_column(relation, name)),
        None => attributes.iter().any(|it| *column == it.number.into()),
    };
    answer(call, of_column(), exists.then(|| subject.privileges_on(relation)))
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
    let owner = names(call)?.acl_name(oid(call, 1)?);
    let grants = [("", everyones), (&*owner, owners)].into_iter().filter(|(_, it)| !it.is_empty());
    let items = grants.map(|(grantee, letters)| format!("{grantee}={letters}/{owner}").into());
    Ok(Array::from(items.collect::<Vec<Value>>()).into())
}

/// A row for each letter of each `grantee=letters/grantor`.
fn explode_grants(call: &Call) -> Result<Rows> {
    let names = names(call)?;
    let role =
        |name: &str| if name.is_empty() { Ok(Role::PUBLIC) } else { reg::role_named(names, name) };
    let mut grants = Vec::new();
    for item in call.array(0)?.elements().iter().filter_map(Value::as_str) {
        let parts = split_acl_name(item).and_then(|(grantee, rest)| {
            let (letters, grantor) = rest.strip_prefix('=')?.split_once('/')?;
            Some((grantee, letters, split_acl_name(grantor)?.0))
        });
        let (grantee, letters, grantor) =
            parts.ok_or_else(|| Error::invalid_text(Type::AclItem, item))?;
        let (grantor, grantee) = (role(&grantor)?, role(&grantee)?);
        for (_, privilege, letter) in
            Privileges::EACH.into_iter().filter(|it| letters.contains(it.2))
        {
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

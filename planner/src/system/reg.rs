//! The `reg*` types: from an object's name to its oid, and back (manual §8.19).

use lockstep_catalog::Oid;
use lockstep_values::types::typmod;
use lockstep_values::{Error, Result, SqlState, Type, quote_identifier};

use super::objects::PG_CATALOG;
use super::pg_catalog::{COLLATIONS, Routine, routine_with_oid, routines};
use crate::bind::{Names, Relation};
use crate::sql::{self, MAX_IDENTIFIER_BYTES, Name, clip};

/// The shortest name that finds the object under the search path.
pub(crate) fn reg_name(names: Names<'_>, kind: &Type, oid: Oid) -> Option<String> {
    let quoted = |name: &str| quote_identifier(name).into_owned();
    match kind {
        Type::RegClass => Some(relation_name(names, names.relation_with_oid(oid)?)),
        Type::RegType => match names.type_with_oid(oid) {
            Some(ty) => Some(type_name(names, &ty)),
            None => Some(relation_name(names, names.relation_with_row_type(oid)?)),
        },
        Type::RegNamespace => names.namespace_name(oid).map(quoted),
        Type::RegRole => names.role_name(oid).map(quoted),
        Type::RegCollation => COLLATIONS.iter().find(|it| it.0 == oid).map(|it| quoted(it.1)),
        Type::RegProc | Type::RegOper => routine_with_oid(oid).map(routine_name),
        Type::RegProcedure | Type::RegOperator => routine_with_oid(oid).map(|routine| {
            let params: Vec<_> = routine.params.iter().map(Type::to_string).collect();
            format!("{}({})", routine_name(routine), params.join(","))
        }),
        _ => None,
    }
}

pub(crate) fn reg_oid(names: Names<'_>, kind: &Type, text: &str) -> Result<Oid> {
    match kind {
        Type::RegClass => Ok(relation_named(names, text)?.oid()),
        Type::RegType => type_named(names, text),
        Type::RegNamespace => namespace_named(names, &bare_name(text)?),
        Type::RegRole => role_named(names, &bare_name(text)?),
        Type::RegCollation => {
            let Name { name, .. } = qualified_name(text)?;
            let found = COLLATIONS.iter().find(|it| it.1 == name).map(|it| it.0);
            found.ok_or_else(|| undefined(SqlState::UNDEFINED_OBJECT, "collation", &name))
        }
        Type::RegProc | Type::RegOper => routine_named(text, None),
        Type::RegProcedure | Type::RegOperator => {
            let (name, params) = signature(names, text)?;
            routine_named(name, Some(&params)).map_err(|_| undefined_routine(text))
        }
        _ => Err(Error::unsupported(format_args!("type {kind}"))),
    }
}

pub(super) fn qualify(names: Names<'_>, namespace: Oid, name: &str) -> String {
    let schema = names.namespace_name(namespace).unwrap_or_default();
    let schema = if schema == names.temp_schema { "pg_temp" } else { schema };
    format!("{}.{}", quote_identifier(schema), quote_identifier(name))
}

pub(super) fn relation_name(names: Names<'_>, relation: Relation<'_>) -> String {
    if names.is_visible(relation) {
        return quote_identifier(relation.name()).into_owned();
    }
    qualify(names, relation.namespace(), relation.name())
}

fn type_name(names: Names<'_>, ty: &Type) -> String {
    match (ty, names.type_identity(ty)) {
        (Type::Array(element), _) => type_name(names, element) + "[]",
        (_, (namespace, _)) if namespace == PG_CATALOG.oid => ty.to_string(),
        (_, (_, name)) if names.is_type_visible(ty) => quote_identifier(&name).into_owned(),
        (_, (namespace, name)) => qualify(names, namespace, &name),
    }
}

/// As `format_type` spells it.
pub(super) fn modified_type_name(names: Names<'_>, ty: &Type, modifier: i32) -> String {
    match ty {
        Type::Array(element) => modified_type_name(names, element, modifier) + "[]",
        Type::Enum(_) => type_name(names, ty),
        _ => typmod::format(ty, modifier, &names),
    }
}

fn routine_name(routine: &Routine) -> String {
    match routine.schema {
        _ if routine.is_operator() => routine.name.clone(),
        schema if schema == PG_CATALOG.name => quote_identifier(&routine.name).into_owned(),
        schema => format!("{schema}.{}", routine.name),
    }
}

pub(super) fn relation_named<'a>(names: Names<'a>, text: &str) -> Result<Relation<'a>> {
    names.relation(&qualified_name(text)?)
}

fn type_named(names: Names<'_>, text: &str) -> Result<Oid> {
    match names.data_type(&sql::parse_type(text)?) {
        Ok((ty, _)) => Ok(ty.oid()),
        Err(error) => relation_named(names, text).ok().and_then(Relation::row_type).ok_or(error),
    }
}

pub(super) fn namespace_named(names: Names<'_>, name: &str) -> Result<Oid> {
    names
        .namespace_oid(name)
        .ok_or_else(|| undefined(SqlState::INVALID_SCHEMA_NAME, "schema", name))
}

pub(super) fn role_named(names: Names<'_>, name: &str) -> Result<Oid> {
    crate::authority::role_named(names.schema, name).map(|role| role.id)
}

fn routine_named(text: &str, params: Option<&[Type]>) -> Result<Oid> {
    let name = qualified_name(text)?;
    let schema = name.schema.as_deref().unwrap_or(PG_CATALOG.name);
    let mut found = routines().iter().filter(|routine| {
        (routine.schema, &routine.name) == (schema, &name.name)
            && params.is_none_or(|params| params == routine.params)
    });
    match (found.next(), found.next()) {
        (Some(only), None) => Ok(only.oid),
        (None, _) => Err(undefined_routine(text)),
        _ => Err(Error::new(
            SqlState::AMBIGUOUS_FUNCTION,
            format!("more than one function named \"{text}\""),
        )),
    }
}

/// Takes `name(type, ...)` apart.
fn signature<'t>(names: Names<'_>, text: &'t str) -> Result<(&'t str, Vec<Type>)> {
    let parts = text.trim_end().strip_suffix(')').and_then(|text| text.split_once('('));
    let (name, list) = parts.ok_or_else(|| {
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "expected a left parenthesis")
    })?;
    let written = list.split(',').map(str::trim).filter(|ty| !ty.is_empty() && *ty != "NONE");
    let params = written.map(|ty| Ok(names.data_type(&sql::parse_type(ty)?)?.0));
    Ok((name, params.collect::<Result<_>>()?))
}

fn undefined_routine(text: &str) -> Error {
    undefined(SqlState::UNDEFINED_FUNCTION, "function", text)
}

pub(super) fn undefined(state: SqlState, kind: &str, name: &str) -> Error {
    Error::new(state, format!("{kind} \"{name}\" does not exist"))
}

fn bare_name(text: &str) -> Result<String> {
    match qualified_name(text)? {
        Name { schema: None, name, .. } => Ok(name),
        _ => Err(invalid_name()),
    }
}

/// Unlike in a statement, a part needs no quotes for being a keyword or holding a symbol.
pub(super) fn qualified_name(text: &str) -> Result<Name> {
    let mut parts = Vec::new();
    let mut rest = text;
    loop {
        let (part, after) = first_part(rest.trim_start()).ok_or_else(invalid_name)?;
        parts.push(clip(&part, MAX_IDENTIFIER_BYTES).to_owned());
        match after.trim_start() {
            "" => break,
            more => rest = more.strip_prefix('.').ok_or_else(invalid_name)?,
        }
    }
    if parts.len() > 3 {
        let message = format!("improper relation name (too many dotted names): {text}");
        return Err(Error::new(SqlState::SYNTAX_ERROR, message));
    }
    let name = parts.pop().unwrap_or_default();
    Ok(Name { schema: parts.pop(), database: parts.pop(), name, position: None })
}

/// The identifier that `text` starts with, and what follows it.
pub(super) fn first_part(text: &str) -> Option<(String, &str)> {
    let Some(mut rest) = text.strip_prefix('"') else {
        let end = text.find(|c: char| c == '.' || c.is_whitespace()).unwrap_or(text.len());
        return (end > 0).then(|| (text[..end].to_ascii_lowercase(), &text[end..]));
    };
    let mut part = String::new();
    loop {
        let (piece, after) = rest.split_once('"')?;
        part.push_str(piece);
        let Some(more) = after.strip_prefix('"') else { return Some((part, after)) };
        part.push('"');
        rest = more;
    }
}

fn invalid_name() -> Error {
    Error::new(SqlState::INVALID_NAME, "invalid name syntax")
}

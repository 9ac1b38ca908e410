//! Constraints, on a table or on one column.

use lockstep_catalog::{Action, Deferral};
use lockstep_values::{Error, Result, SqlState};
use sqlparser::parser::Parser;

use super::table::{nulls_distinct, storage_parameters, tablespace};
use crate::sql::ast::ddl::{Constraint, ConstraintKind, ForeignKey, Key};
use crate::sql::cursor::Cursor;
use crate::sql::expression::expression;

pub(super) fn at_table_constraint(p: &Parser) -> bool {
    matches!(p.word(), "constraint" | "check" | "unique" | "primary" | "foreign" | "not")
        || p.at("exclude using")
        || p.at("exclude (")
}

pub(super) fn table_constraint(p: &mut Parser) -> Result<Constraint> {
    let name = p.after("constraint", Cursor::identifier)?;
    p.refuse(&[("exclude", "an exclusion constraint")])?;
    let kind = if p.eat("not null") {
        ConstraintKind::NotNull(p.identifier()?)
    } else if p.eat("foreign key") {
        let columns = p.identifiers()?;
        foreign_key(p, columns)?
    } else {
        check_or_key(p, None)?
    };
    with_attributes(p, name, kind)
}

pub(super) fn column_constraint(
    p: &mut Parser,
    name: Option<String>,
    column: &str,
) -> Result<Constraint> {
    let kind = match p.word() {
        "references" => foreign_key(p, vec![column.to_owned()])?,
        _ => check_or_key(p, Some(column))?,
    };
    let constraint = with_attributes(p, name, kind)?;
    if constraint.not_valid {
        return Err(p.error(SqlState::SYNTAX_ERROR, "NOT VALID is only for a table constraint"));
    }
    Ok(constraint)
}

fn check_or_key(p: &mut Parser, column: Option<&str>) -> Result<ConstraintKind> {
    if p.eat("check") {
        return Ok(ConstraintKind::Check(Box::new(p.parenthesized(expression)?)));
    }
    let primary = p.require_one(&[("primary key", true), ("unique", false)])?;
    if column.is_none() && p.eat("using index") {
        return Ok(ConstraintKind::KeyUsingIndex { primary, index: p.identifier()? });
    }
    let nulls_distinct = primary || nulls_distinct(p);
    let columns = column.map_or_else(|| p.identifiers(), |column| Ok(vec![column.to_owned()]))?;
    let include = p.after("include", Cursor::identifiers)?.unwrap_or_default();
    p.after("with", storage_parameters)?;
    p.after("using index tablespace", tablespace)?;
    Ok(ConstraintKind::Key(Key { primary, columns, include, nulls_distinct }))
}

fn foreign_key(p: &mut Parser, columns: Vec<String>) -> Result<ConstraintKind> {
    p.require("references")?;
    let (parent, parent_columns) = (p.name()?, p.optional_list(Cursor::identifier)?);
    p.refuse(&[("match partial", "MATCH PARTIAL")])?;
    let match_full = p.choose(&[("match full", true), ("match simple", false)]).unwrap_or(false);
    let (mut on_delete, mut on_update, mut on_delete_columns) = (None, None, Vec::new());
    loop {
        if on_delete.is_none() && p.eat("on delete") {
            on_delete = Some(action(p)?);
            if matches!(on_delete, Some(Action::SetNull | Action::SetDefault)) {
                on_delete_columns = p.optional_list(Cursor::identifier)?;
            }
        } else if on_update.is_none() && p.eat("on update") {
            on_update = Some(action(p)?);
            p.refuse(&[("(", "a column list with ON UPDATE")])?;
        } else {
            break;
        }
    }
    Ok(ConstraintKind::ForeignKey(ForeignKey {
        columns,
        parent,
        parent_columns,
        match_full,
        on_delete: on_delete.unwrap_or(Action::NoAction),
        on_delete_columns,
        on_update: on_update.unwrap_or(Action::NoAction),
    }))
}

fn action(p: &mut Parser) -> Result<Action> {
    p.require_one(&[
        ("no action", Action::NoAction),
        ("restrict", Action::Restrict),
        ("cascade", Action::Cascade),
        ("set null", Action::SetNull),
        ("set default", Action::SetDefault),
    ])
}

fn with_attributes(
    p: &mut Parser,
    name: Option<String>,
    kind: ConstraintKind,
) -> Result<Constraint> {
    let mut not_valid = p.eat("not valid");
    p.eat("no inherit");
    let deferral = deferral(p)?;
    not_valid |= p.eat("not valid");
    p.refuse(&[("not enforced", "NOT ENFORCED")])?;
    p.eat("enforced");
    let refusal = match &kind {
        ConstraintKind::Check(_) if deferral.is_deferrable() => {
            "CHECK constraints cannot be marked DEFERRABLE"
        }
        ConstraintKind::NotNull(_) if deferral.is_deferrable() || not_valid => {
            "NOT NULL constraints cannot be marked DEFERRABLE or NOT VALID"
        }
        ConstraintKind::Key(_) | ConstraintKind::KeyUsingIndex { .. } if not_valid => {
            "PRIMARY KEY and UNIQUE constraints cannot be marked NOT VALID"
        }
        _ => return Ok(Constraint { name, kind, deferral, not_valid }),
    };
    Err(Error::new(SqlState::FEATURE_NOT_SUPPORTED, refusal))
}

pub(super) fn deferral(p: &mut Parser) -> Result<Deferral> {
    let deferrable = |p: &mut Parser| p.choose(&[("deferrable", true), ("not deferrable", false)]);
    let before = deferrable(p);
    let deferred = p.choose(&[("initially deferred", true), ("initially immediate", false)]);
    match (before.or_else(|| deferrable(p)), deferred) {
        (Some(false), Some(true)) => {
            let message = "constraint declared INITIALLY DEFERRED must be DEFERRABLE";
            Err(p.error(SqlState::SYNTAX_ERROR, message))
        }
        (_, Some(true)) => Ok(Deferral::InitiallyDeferred),
        (Some(true), _) => Ok(Deferral::InitiallyImmediate),
        _ => Ok(Deferral::NotDeferrable),
    }
}

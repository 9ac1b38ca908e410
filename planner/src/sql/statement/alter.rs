//! ALTER, for every kind of object.

use lockstep_values::{Error, Result};
use sqlparser::parser::Parser;

use super::objects::{cascade, object_kind, object_name, role};
use super::table::{storage_parameters, tablespace};
use super::{constraint, sequence, table};
use crate::sql::ast::ddl::{
    AlterTable, ColumnChange, Ddl, EnumChange, EnumPlace, ObjectChange, ObjectKind, TableAction,
};
use crate::sql::cursor::Cursor;
use crate::sql::expression::{expression, type_name};

const UNSUPPORTED_ACTIONS: &[(&str, &str)] = &[
    ("attach partition", "ATTACH PARTITION"),
    ("detach partition", "DETACH PARTITION"),
    ("inherit", "INHERIT"),
    ("no inherit", "NO INHERIT"),
    ("enable row level security", "row-level security"),
    ("force row level security", "row-level security"),
    ("enable", "ENABLE TRIGGER or RULE"),
    ("disable", "DISABLE TRIGGER or RULE"),
    ("replica identity", "REPLICA IDENTITY"),
    ("of", "a typed table"),
];

pub(super) fn alter(p: &mut Parser) -> Result<Ddl> {
    p.advance();
    let kind = object_kind(p, "ALTER")?;
    let if_exists = p.eat("if exists");
    let name = if kind == ObjectKind::Table { p.table_name()? } else { object_name(p, kind)? };
    if let Some(change) = object_change(p, kind)? {
        return Ok(Ddl::AlterObject { kind, name, if_exists, change });
    }
    match kind {
        ObjectKind::Table | ObjectKind::View | ObjectKind::Index => {
            let actions = if p.eat("rename") { vec![rename(p)?] } else { p.list(action)? };
            Ok(Ddl::AlterTable(AlterTable { kind, name, if_exists, actions }))
        }
        ObjectKind::Sequence => match sequence::options(p)? {
            options if options.is_empty() => Err(p.unexpected()),
            options => Ok(Ddl::AlterSequence { name, if_exists, options }),
        },
        ObjectKind::Type => Ok(Ddl::AlterEnum { name, change: enum_change(p)? }),
        ObjectKind::Database => Err(Error::unsupported("this form of ALTER DATABASE")),
        ObjectKind::Schema => Err(p.unexpected()),
    }
}

fn object_change(p: &mut Parser, kind: ObjectKind) -> Result<Option<ObjectChange>> {
    let is_in_schema =
        !matches!(kind, ObjectKind::Database | ObjectKind::Schema | ObjectKind::Index);
    Ok(if p.eat("rename to") {
        Some(ObjectChange::Rename(p.identifier()?))
    } else if is_in_schema && p.eat("set schema") {
        Some(ObjectChange::SetSchema(p.identifier()?))
    } else if p.word_at(3) != "," && p.eat("owner to") {
        Some(ObjectChange::Owner(role(p)?))
    } else {
        None
    })
}

fn enum_change(p: &mut Parser) -> Result<EnumChange> {
    if p.eat("rename value") {
        let from = p.string()?;
        p.require("to")?;
        return Ok(EnumChange::Rename { from, to: p.string()? });
    }
    p.refuse(&[("drop value", "dropping an enum value")])?;
    p.require("add value")?;
    let if_not_exists = p.eat("if not exists");
    let label = p.string()?;
    let place = match p.after("before", Cursor::string)? {
        Some(next) => Some(EnumPlace::Before(next)),
        None => p.after("after", Cursor::string)?.map(EnumPlace::After),
    };
    Ok(EnumChange::Add { label, if_not_exists, place })
}

fn rename(p: &mut Parser) -> Result<TableAction> {
    let is_constraint = p.eat_any(&["constraint", "column"]) == Some("constraint");
    let from = p.identifier()?;
    p.require("to")?;
    let to = p.identifier()?;
    Ok(match is_constraint {
        true => TableAction::RenameConstraint { from, to },
        false => TableAction::RenameColumn { from, to },
    })
}

fn action(p: &mut Parser) -> Result<TableAction> {
    // These ask for what is always so.
    let states = [
        "enable trigger all",
        "enable trigger user",
        "disable trigger user",
        "disable row level security",
    ];
    if p.eat_any(&states).is_some() {
        return Ok(TableAction::Hint);
    }
    p.refuse(UNSUPPORTED_ACTIONS)?;
    type Rule = fn(&mut Parser) -> Result<TableAction>;
    let rule = p.require_one::<Rule>(&[
        ("add optimistic lock", add_lock),
        ("add", add),
        ("drop optimistic lock", drop_lock),
        ("drop", drop),
        ("alter constraint", alter_constraint),
        ("alter", alter_column),
        ("validate constraint", |p| p.identifier().map(TableAction::ValidateConstraint)),
        ("owner to", |p| role(p).map(TableAction::Owner)),
        ("set column order", |p| p.identifiers().map(TableAction::SetColumnOrder)),
        ("set tablespace", |p| tablespace(p).map(|()| TableAction::Hint)),
        ("set logged", |_| Ok(TableAction::Hint)),
        ("set unlogged", |_| Ok(TableAction::Hint)),
        ("set without cluster", |_| Ok(TableAction::Hint)),
        ("set without oids", |_| Ok(TableAction::Hint)),
        ("cluster on", |p| p.identifier().map(|_| TableAction::Hint)),
        ("set", |p| storage_parameters(p).map(|()| TableAction::Hint)),
        ("reset", |p| storage_parameters(p).map(|()| TableAction::Hint)),
    ])?;
    rule(p)
}

fn add_lock(p: &mut Parser) -> Result<TableAction> {
    Ok(TableAction::AddLock {
        name: p.identifier()?,
        columns: p.optional_list(Cursor::identifier)?,
    })
}

fn drop_lock(p: &mut Parser) -> Result<TableAction> {
    Ok(TableAction::DropLock { if_exists: p.eat("if exists"), name: p.identifier()? })
}

fn add(p: &mut Parser) -> Result<TableAction> {
    if constraint::at_table_constraint(p) {
        return Ok(TableAction::AddConstraint(Box::new(constraint::table_constraint(p)?)));
    }
    p.eat("column");
    let if_not_exists = p.eat("if not exists");
    Ok(TableAction::AddColumn { column: Box::new(table::column(p)?), if_not_exists })
}

fn drop(p: &mut Parser) -> Result<TableAction> {
    let is_constraint = p.eat_any(&["constraint", "column"]) == Some("constraint");
    let (if_exists, name, cascade) = (p.eat("if exists"), p.identifier()?, cascade(p));
    Ok(match is_constraint {
        true => TableAction::DropConstraint { name, if_exists, cascade },
        false => TableAction::DropColumn { name, if_exists, cascade },
    })
}

fn alter_constraint(p: &mut Parser) -> Result<TableAction> {
    Ok(TableAction::AlterConstraint { name: p.identifier()?, deferral: constraint::deferral(p)? })
}

fn alter_column(p: &mut Parser) -> Result<TableAction> {
    p.eat("column");
    let name = p.identifier()?;
    type Rule = fn(&mut Parser) -> Result<ColumnChange>;
    let rule = p.choose::<Rule>(&[
        ("type", new_type),
        ("set data type", new_type),
        ("set default", |p| Ok(ColumnChange::Default(Some(Box::new(expression(p)?))))),
        ("drop default", |_| Ok(ColumnChange::Default(None))),
        ("set not null", |_| Ok(ColumnChange::NotNull(true))),
        ("drop not null", |_| Ok(ColumnChange::NotNull(false))),
        ("add generated", |p| sequence::identity(p).map(ColumnChange::AddIdentity)),
        ("drop identity", |p| Ok(ColumnChange::DropIdentity { if_exists: p.eat("if exists") })),
        ("set expression as", |p| {
            Ok(ColumnChange::SetExpression(Box::new(p.parenthesized(expression)?)))
        }),
        ("drop expression", |p| Ok(ColumnChange::DropExpression { if_exists: p.eat("if exists") })),
        ("set optimistic lock", |p| p.identifier().map(ColumnChange::SetLock)),
        ("set statistics", |p| p.setting_value().map(|_| ColumnChange::Hint)),
        ("set storage", |p| p.label().map(|_| ColumnChange::Hint)),
        ("set compression", |p| p.label().map(|_| ColumnChange::Hint)),
    ]);
    let change = match rule {
        Some(rule) => rule(p)?,
        None if p.word_at(1) == "(" && p.eat_any(&["set", "reset"]).is_some() => {
            storage_parameters(p).map(|()| ColumnChange::Hint)?
        }
        None => alter_identity(p)?,
    };
    Ok(TableAction::AlterColumn { name, change })
}

fn new_type(p: &mut Parser) -> Result<ColumnChange> {
    Ok(ColumnChange::Type {
        data_type: type_name(p)?,
        collation: p.after("collate", Cursor::name)?.map(|name| name.name),
        using: p.after("using", expression)?.map(Box::new),
    })
}

fn alter_identity(p: &mut Parser) -> Result<ColumnChange> {
    let (mut always, mut options) = (None, Vec::new());
    loop {
        if p.eat("set generated") {
            always = Some(sequence::is_always(p)?);
        } else if p.at("restart") || p.eat("set") {
            options.push(sequence::option(p)?.ok_or_else(|| p.unexpected())?);
        } else if always.is_none() && options.is_empty() {
            return Err(p.unexpected());
        } else {
            return Ok(ColumnChange::AlterIdentity { always, options });
        }
    }
}

//! The grammar of statements. The first word chooses the rule.

mod access;
mod alter;
mod constraint;
mod copy;
mod create;
mod objects;
mod sequence;
mod session;
mod table;

use lockstep_catalog::Privileges;
use lockstep_values::{Error, Result};
use sqlparser::ast as parsed;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::ast::ddl::{CreateTableAs, NewTable};
use super::ast::{Ddl, Maintenance, OptionValue, Statement, UtilityOption};
use super::cursor::{Cursor, name_from_parts};
use super::expression::{expression, type_name};
use super::tokens::Source;

/// PostgreSQL's commands that are refused whole, by name.
const UNSUPPORTED_COMMANDS: &[&str] = &[
    "call",
    "cluster",
    "commit prepared",
    "do",
    "import foreign schema",
    "listen",
    "load",
    "notify",
    "prepare transaction",
    "refresh materialized view",
    "rollback prepared",
    "security label",
];

pub(super) fn statement(p: &mut Parser, source: Source) -> Result<Statement> {
    if at_query(p) {
        return query_or_select_into(p);
    }
    if let Some(command) = p.eat_any(UNSUPPORTED_COMMANDS) {
        return Err(Error::unsupported(command.to_uppercase()));
    }
    if let Some(change) = access::access_change(p)? {
        return Ok(Statement::Ddl(Box::new(Ddl::Access(change))));
    }
    let ddl = match p.word() {
        "create" => create::create(p, source)?,
        "alter" => alter::alter(p)?,
        "drop" => objects::drop(p)?,
        "truncate" => objects::truncate(p)?,
        "comment" => objects::comment(p)?,
        "apply" => objects::apply_schema(p)?,
        "explain" => return explain(p, source),
        "prepare" => return prepare(p),
        "execute" => return execute(p),
        "copy" => return copy::copy(p),
        "lock" => return lock(p),
        "vacuum" | "analyze" | "analyse" | "reindex" | "checkpoint" => return maintenance(p),
        _ => return session::command(p),
    };
    Ok(Statement::Ddl(Box::new(ddl)))
}

fn at_query(p: &Parser) -> bool {
    matches!(
        p.word(),
        "select" | "insert" | "update" | "delete" | "merge" | "with" | "values" | "("
    )
}

/// A query, with a lone write taken out of the wrapper that WITH needs.
fn query(p: &mut Parser) -> Result<Box<parsed::Statement>> {
    Ok(unwrap_write(p.query()?))
}

fn unwrap_write(query: Box<parsed::Query>) -> Box<parsed::Statement> {
    use parsed::SetExpr::{Delete, Insert, Merge, Update};
    if query.with.is_some() || !matches!(*query.body, Insert(_) | Update(_) | Delete(_) | Merge(_))
    {
        return Box::new(parsed::Statement::Query(query));
    }
    Box::new(match *query.body {
        Insert(write) | Update(write) | Delete(write) | Merge(write) => write,
        body => {
            parsed::Statement::Query(Box::new(parsed::Query { body: Box::new(body), ..*query }))
        }
    })
}

fn query_or_select_into(p: &mut Parser) -> Result<Statement> {
    if p.word() == "insert" && p.word_at(1) != "into" {
        p.advance();
        return Err(p.unexpected());
    }
    let mut query = p.query()?;
    let mut first = query.body.as_mut();
    while let parsed::SetExpr::SetOperation { left, .. } = first {
        first = left;
    }
    let into = match first {
        parsed::SetExpr::Select(select) => select.into.take(),
        _ => None,
    };
    let Some(parsed::SelectInto { temporary, targets, .. }) = into else {
        return Ok(Statement::Query(unwrap_write(query)));
    };
    let parts = match targets.as_slice() {
        [parsed::Expr::Identifier(name)] => std::slice::from_ref(name),
        [parsed::Expr::CompoundIdentifier(parts)] => parts,
        _ => return Err(p.unexpected()),
    };
    let name = name_from_parts(parts.iter().map(|part| part.value.clone()).collect(), None)?;
    let table = NewTable { name, temporary, if_not_exists: false, on_commit: None };
    let create = CreateTableAs { table, columns: Vec::new(), query, with_data: true };
    Ok(Statement::Ddl(Box::new(Ddl::CreateTableAs(create))))
}

fn explain(p: &mut Parser, source: Source) -> Result<Statement> {
    p.advance();
    let has_list = p.at("(") && !matches!(p.word_at(1), "select" | "with" | "values" | "(");
    let mut options = if has_list { options(p)? } else { Vec::new() };
    while !has_list && matches!(p.word(), "analyze" | "analyse" | "verbose") {
        let position = p.position();
        options.push(UtilityOption { name: option_name(p)?, value: OptionValue::Absent, position });
    }
    let is_explainable = matches!(
        p.word(),
        "create" | "alter" | "drop" | "truncate" | "comment" | "apply" | "execute" | "declare"
    );
    if !is_explainable && !at_query(p) {
        return Err(p.unexpected());
    }
    Ok(Statement::Explain { options, statement: Box::new(statement(p, source)?) })
}

/// `(name [value], ...)`.
fn options(p: &mut Parser) -> Result<Vec<UtilityOption>> {
    p.parenthesized(|p| {
        p.list(|p| {
            let (position, name) = (p.position(), option_name(p)?);
            let value = match p.word() {
                "," | ")" => OptionValue::Absent,
                "(" => OptionValue::List(p.optional_list(Cursor::setting_value)?),
                "*" => p.require("*").map(|()| OptionValue::Star)?,
                _ => OptionValue::Text(p.setting_value()?),
            };
            Ok(UtilityOption { name, value, position })
        })
    })
}

fn option_name(p: &mut Parser) -> Result<String> {
    Ok(if p.eat("analyse") { "analyze".to_owned() } else { p.label()?.value })
}

fn prepare(p: &mut Parser) -> Result<Statement> {
    p.advance();
    let name = p.identifier()?;
    let types = p.optional_list(type_name)?;
    p.require("as")?;
    let parameter_number = |token: &Token| match token {
        Token::Placeholder(name) => name.trim_start_matches('$').parse().ok(),
        _ => None,
    };
    let rest = (0..).map(|ahead| p.token(ahead)).take_while(|&token| *token != Token::EOF);
    let parameter_count = rest.filter_map(parameter_number).max().unwrap_or(0);
    Ok(Statement::Prepare { name, types, query: query(p)?, parameter_count })
}

fn execute(p: &mut Parser) -> Result<Statement> {
    p.advance();
    Ok(Statement::Execute { name: p.identifier()?, arguments: p.optional_list(expression)? })
}

fn lock(p: &mut Parser) -> Result<Statement> {
    p.advance();
    p.eat("table");
    let tables = p.list(Cursor::table_name)?;
    let mut allowed_by = Privileges::UPDATE | Privileges::DELETE | Privileges::TRUNCATE;
    if p.eat("in") {
        let mode = p
            .eat_any(&[
                "access share",
                "access exclusive",
                "row share",
                "row exclusive",
                "share update exclusive",
                "share row exclusive",
                "share",
                "exclusive",
            ])
            .ok_or_else(|| p.unexpected())?;
        p.require("mode")?;
        allowed_by |= match mode {
            "access share" => Privileges::SELECT | Privileges::INSERT,
            "row share" | "row exclusive" => Privileges::INSERT,
            _ => Privileges::NONE,
        };
    }
    p.eat("nowait");
    Ok(Statement::Lock { tables, allowed_by })
}

fn maintenance(p: &mut Parser) -> Result<Statement> {
    let command = p.require_one(&[
        ("vacuum", "VACUUM"),
        ("analyze", "ANALYZE"),
        ("analyse", "ANALYZE"),
        ("reindex", "REINDEX"),
        ("checkpoint", "CHECKPOINT"),
    ])?;
    if p.at("(") {
        options(p)?;
    }
    while p.eat_any(&["full", "freeze", "verbose", "analyze", "analyse"]).is_some() {}
    let mut names_relations = command != "CHECKPOINT";
    if command == "REINDEX" {
        let targets = [
            ("index", true),
            ("table", true),
            ("schema", false),
            ("database", false),
            ("system", false),
        ];
        names_relations = p.require_one(&targets)?;
        p.eat("concurrently");
        if !names_relations && !p.at_end() {
            p.identifier()?;
        }
    }
    let relation = |p: &mut Parser| Ok((p.table_name()?, p.optional_list(Cursor::identifier)?));
    let relations = if names_relations && !p.at_end() { p.list(relation)? } else { Vec::new() };
    Ok(Statement::Maintenance(Maintenance { command, relations }))
}

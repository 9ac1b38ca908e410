//! COPY, with its options in either syntax.

use lockstep_values::{Error, Result, SqlState};
use sqlparser::parser::Parser;

use crate::sql::ast::{Copy, CopyDirection, OptionValue, Statement, UtilityOption};
use crate::sql::cursor::Cursor;
use crate::sql::expression::expression;

pub(super) fn copy(p: &mut Parser) -> Result<Statement> {
    p.advance();
    let mut options = Vec::new();
    if p.at("binary") {
        options.push(keyword_option(p)?);
    }
    let mut direction = if p.at("(") {
        let query = p.parenthesized(super::query)?;
        p.require("to")?;
        CopyDirection::OutOfQuery(query)
    } else {
        let (table, columns) = (p.name()?, p.optional_list(Cursor::identifier)?);
        match p.require_one(&[("from", true), ("to", false)])? {
            true => CopyDirection::IntoTable { table, columns, filter: None },
            false => CopyDirection::OutOfTable { table, columns },
        }
    };
    client_stream(p)?;
    p.eat_any(&["with", "using"]);
    if p.at("(") {
        options.extend(super::options(p)?);
    }
    while !p.at_end() && !p.at("where") {
        options.push(keyword_option(p)?);
    }
    if let CopyDirection::IntoTable { filter, .. } = &mut direction {
        *filter = p.after("where", expression)?.map(Box::new);
    }
    Ok(Statement::Copy(Box::new(Copy { direction, options })))
}

fn client_stream(p: &mut Parser) -> Result<()> {
    if p.at_string() || p.at("program") {
        let message = "COPY cannot use the server's files or programs";
        return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message)
            .with_hint("Use COPY FROM STDIN or COPY TO STDOUT, as psql's \\copy does."));
    }
    p.require_one(&[("stdin", ()), ("stdout", ())])
}

fn keyword_option(p: &mut Parser) -> Result<UtilityOption> {
    let position = p.position();
    let (name, value) = if let Some(format) = p.eat_any(&["binary", "csv"]) {
        ("format", OptionValue::Text(format.to_owned()))
    } else if let Some(flag) = p.eat_any(&["header", "freeze"]) {
        (flag, OptionValue::Absent)
    } else if let Some(name) =
        p.eat_any(&["delimiters", "delimiter", "null", "quote", "escape", "encoding"])
    {
        p.eat("as");
        (name.trim_end_matches('s'), OptionValue::Text(p.string()?))
    } else {
        let name = p.require_one(&[
            ("force quote", "force_quote"),
            ("force not null", "force_not_null"),
            ("force null", "force_null"),
        ])?;
        let all = p.eat("*");
        (name, if all { OptionValue::Star } else { OptionValue::List(p.list(Cursor::identifier)?) })
    };
    Ok(UtilityOption { name: name.to_owned(), value, position })
}

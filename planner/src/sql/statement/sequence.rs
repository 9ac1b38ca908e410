//! Sequences and identity columns.

use lockstep_values::Result;
use sqlparser::parser::Parser;

use crate::sql::ast::ddl::{CreateSequence, Ddl, Identity, SequenceOption};
use crate::sql::cursor::Cursor;
use crate::sql::expression::type_name;

pub(super) fn create_sequence(p: &mut Parser, temporary: bool) -> Result<Ddl> {
    let if_not_exists = p.eat("if not exists");
    let name = p.name()?;
    Ok(Ddl::CreateSequence(CreateSequence { name, temporary, if_not_exists, options: options(p)? }))
}

/// ALWAYS or BY DEFAULT, after GENERATED.
pub(super) fn is_always(p: &mut Parser) -> Result<bool> {
    p.require_one(&[("always", true), ("by default", false)])
}

/// What follows GENERATED in an identity column.
pub(super) fn identity(p: &mut Parser) -> Result<Identity> {
    let always = is_always(p)?;
    p.require("as identity")?;
    let options = if p.at("(") { p.parenthesized(options)? } else { Vec::new() };
    Ok(Identity { always, options })
}

pub(super) fn options(p: &mut Parser) -> Result<Vec<SequenceOption>> {
    std::iter::from_fn(|| option(p).transpose()).collect()
}

pub(super) fn option(p: &mut Parser) -> Result<Option<SequenceOption>> {
    type Rule = fn(&mut Parser) -> Result<SequenceOption>;
    let rule = p.choose::<Rule>(&[
        ("as", |p| type_name(p).map(SequenceOption::As)),
        ("increment", |p| integer_after(p, "by").map(SequenceOption::Increment)),
        ("minvalue", |p| Ok(SequenceOption::Minimum(Some(p.integer()?)))),
        ("no minvalue", |_| Ok(SequenceOption::Minimum(None))),
        ("maxvalue", |p| Ok(SequenceOption::Maximum(Some(p.integer()?)))),
        ("no maxvalue", |_| Ok(SequenceOption::Maximum(None))),
        ("start", |p| integer_after(p, "with").map(SequenceOption::Start)),
        ("restart", restart),
        ("cache", |p| p.integer().map(SequenceOption::Cache)),
        ("cycle", |_| Ok(SequenceOption::Cycle(true))),
        ("no cycle", |_| Ok(SequenceOption::Cycle(false))),
        ("owned by none", |_| Ok(SequenceOption::OwnedBy(None))),
        ("owned by", |p| Ok(SequenceOption::OwnedBy(Some(p.column_name()?)))),
        ("sequence name", |p| p.name().map(SequenceOption::Name)),
    ]);
    rule.map(|rule| rule(p)).transpose()
}

fn integer_after(p: &mut Parser, optional_word: &str) -> Result<i64> {
    p.eat(optional_word);
    p.integer()
}

fn restart(p: &mut Parser) -> Result<SequenceOption> {
    let has_value = p.eat("with") || p.at_number();
    Ok(SequenceOption::Restart(has_value.then(|| p.integer()).transpose()?))
}

//! Transaction control, settings and cursors.

use lockstep_values::{Error, Result, SqlState};
use sqlparser::parser::Parser;

use crate::sql::ast::{
    Declare, Discard, Fetch, FetchDirection, Set, Statement, TransactionControl, TransactionMode,
};
use crate::sql::cursor::Cursor;

pub(super) fn command(p: &mut Parser) -> Result<Statement> {
    type Rule = fn(&mut Parser) -> Result<Statement>;
    let rule: Rule = match p.word() {
        "set" => set,
        "reset" => |p| Ok(Statement::Reset(all_or(p, setting_name)?)),
        "show" => |p| Ok(Statement::Show(all_or(p, setting_name)?)),
        "discard" => discard,
        "deallocate" => deallocate,
        "declare" => declare,
        "fetch" => |p| fetch(p, false),
        "move" => |p| fetch(p, true),
        "close" => |p| Ok(Statement::Close(all_or(p, |p| p.identifier())?)),
        "unlisten" => unlisten,
        _ => return transaction_control(p).map(Statement::Transaction),
    };
    p.advance();
    rule(p)
}

pub(super) fn all_or(
    p: &mut Parser,
    name: fn(&mut Parser) -> Result<String>,
) -> Result<Option<String>> {
    (!p.eat("all")).then(|| name(p)).transpose()
}

fn transaction_control(p: &mut Parser) -> Result<TransactionControl> {
    if p.eat("start transaction") {
        return Ok(TransactionControl::Begin { modes: transaction_modes(p)?, start: true });
    }
    if p.eat("savepoint") {
        return Ok(TransactionControl::Savepoint(p.identifier()?));
    }
    if p.eat("release") {
        return Ok(TransactionControl::Release(savepoint_name(p)?));
    }
    let verb = p.eat_any(&["begin", "commit", "end", "rollback", "abort"]);
    let verb = verb.ok_or_else(|| p.unexpected())?;
    p.eat_any(&["work", "transaction"]);
    Ok(match verb {
        "begin" => TransactionControl::Begin { modes: transaction_modes(p)?, start: false },
        "commit" | "end" => TransactionControl::Commit { chain: chain(p) },
        "rollback" if p.eat("to") => TransactionControl::RollbackTo(savepoint_name(p)?),
        _ => TransactionControl::Rollback { chain: chain(p) },
    })
}

fn savepoint_name(p: &mut Parser) -> Result<String> {
    if p.eat("savepoint") && p.at_end() { Ok("savepoint".to_owned()) } else { p.identifier() }
}

fn chain(p: &mut Parser) -> bool {
    p.choose(&[("and chain", true), ("and no chain", false)]).unwrap_or(false)
}

fn transaction_modes(p: &mut Parser) -> Result<Vec<TransactionMode>> {
    let mut modes = Vec::new();
    while !p.at_end() {
        if !modes.is_empty() {
            p.eat(",");
        }
        modes.push(if p.eat("isolation level") {
            let levels = ["serializable", "repeatable read", "read committed", "read uncommitted"];
            TransactionMode::Isolation(p.eat_any(&levels).ok_or_else(|| p.unexpected())?)
        } else {
            p.require_one(&[
                ("read only", TransactionMode::ReadOnly(true)),
                ("read write", TransactionMode::ReadOnly(false)),
                ("deferrable", TransactionMode::Deferrable(true)),
                ("not deferrable", TransactionMode::Deferrable(false)),
            ])?
        });
    }
    Ok(modes)
}

fn set(p: &mut Parser) -> Result<Statement> {
    if p.eat("constraints") {
        let names = if p.eat("all") { Vec::new() } else { p.list(Cursor::name)? };
        let deferred = p.require_one(&[("deferred", true), ("immediate", false)])?;
        return Ok(Statement::SetConstraints { names, deferred });
    }
    let local = p.word_at(1) != "." && p.eat("local");
    if !local && !matches!(p.word_at(1), "authorization" | "characteristics" | ".") {
        p.eat("session");
    }
    p.refuse(&[("transaction snapshot", "SET TRANSACTION SNAPSHOT")])?;
    type Control = fn(Vec<TransactionMode>) -> TransactionControl;
    let control = p.choose::<Control>(&[
        ("transaction", TransactionControl::SetModes),
        ("session characteristics as transaction", TransactionControl::SetDefaultModes),
    ]);
    match control {
        Some(_) if p.at_end() => Err(p.unexpected()),
        Some(control) => Ok(Statement::Transaction(control(transaction_modes(p)?))),
        None => assignment(p).map(|(name, values)| Statement::Set(Set { name, values, local })),
    }
}

pub(super) fn assignment(p: &mut Parser) -> Result<(String, Vec<String>)> {
    if p.eat("time zone interval") {
        let offset = p.string()?;
        p.eat_any(&["hour to minute", "hour"]);
        return Ok(("timezone".to_owned(), vec![format!("interval '{offset}'")]));
    }
    let is_generic = matches!(p.word_at(1), "=" | "to" | ".");
    let name = setting_name(p)?;
    if is_generic {
        p.eat_any(&["=", "to"]).ok_or_else(|| p.unexpected())?;
    } else if !SETTING_PHRASES.iter().any(|&(_, setting)| setting == name) {
        return Err(p.unexpected());
    }
    let is_default = p.eat("default") || (!is_generic && (p.eat("local") || p.at_end()));
    Ok((name, if is_default { Vec::new() } else { p.list(Cursor::setting_value)? }))
}

/// Settings that standard SQL names in words.
const SETTING_PHRASES: &[(&str, &str)] = &[
    ("time zone", "timezone"),
    ("names", "client_encoding"),
    ("schema", "search_path"),
    ("role", "role"),
    ("session authorization", "session_authorization"),
    ("transaction isolation level", "transaction_isolation"),
];

pub(super) fn setting_name(p: &mut Parser) -> Result<String> {
    if p.word_at(1) != "."
        && let Some(name) = p.choose(SETTING_PHRASES)
    {
        return Ok(name.to_owned());
    }
    Ok(p.dotted()?.join(".").to_lowercase())
}

fn discard(p: &mut Parser) -> Result<Statement> {
    p.require_one(&[
        ("all", Discard::All),
        ("plans", Discard::Plans),
        ("sequences", Discard::Sequences),
        ("temp", Discard::Temporary),
        ("temporary", Discard::Temporary),
    ])
    .map(Statement::Discard)
}

fn deallocate(p: &mut Parser) -> Result<Statement> {
    p.eat("prepare");
    Ok(Statement::Deallocate(all_or(p, |p| p.identifier())?))
}

fn unlisten(p: &mut Parser) -> Result<Statement> {
    if !p.eat("*") {
        p.identifier()?;
    }
    Ok(Statement::Unlisten)
}

fn declare(p: &mut Parser) -> Result<Statement> {
    let name = p.identifier()?;
    let (mut binary, mut scroll) = (false, None);
    while let Some(option) =
        p.eat_any(&["binary", "scroll", "no scroll", "insensitive", "asensitive"])
    {
        binary |= option == "binary";
        let scrolls = option == "scroll";
        if option.ends_with("scroll") && scroll.replace(scrolls) == Some(!scrolls) {
            let message = "cannot specify both SCROLL and NO SCROLL";
            return Err(Error::new(SqlState::INVALID_CURSOR_DEFINITION, message));
        }
    }
    p.require("cursor")?;
    let hold = p.choose(&[("with hold", true), ("without hold", false)]).unwrap_or(false);
    p.require("for")?;
    if matches!(p.word(), "insert" | "update" | "delete") {
        return Err(p.unexpected());
    }
    Ok(Statement::Declare(Declare { name, binary, scroll, hold, query: super::query(p)? }))
}

fn fetch(p: &mut Parser, is_move: bool) -> Result<Statement> {
    let direction = match p.eat_any(&["next", "prior", "first", "last", "absolute", "relative"]) {
        Some("next") => FetchDirection::Forward(1),
        Some("prior") => FetchDirection::Backward(1),
        Some("first") => FetchDirection::Absolute(1),
        Some("last") => FetchDirection::Absolute(-1),
        Some("absolute") => FetchDirection::Absolute(p.integer()?),
        Some(_) => FetchDirection::Relative(p.integer()?),
        None => counted_direction(p)?,
    };
    p.eat_any(&["from", "in"]);
    Ok(Statement::Fetch(Fetch { cursor: p.identifier()?, direction, is_move }))
}

fn counted_direction(p: &mut Parser) -> Result<FetchDirection> {
    let forward = p.choose(&[("forward", true), ("backward", false)]).unwrap_or(true);
    let (count, reversed) = if p.eat("all") {
        (u64::MAX, false)
    } else {
        let count = if p.at_number() { p.integer()? } else { 1 };
        (count.unsigned_abs(), count < 0)
    };
    Ok(if forward == reversed {
        FetchDirection::Backward(count)
    } else {
        FetchDirection::Forward(count)
    })
}

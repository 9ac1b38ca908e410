//! Functions that turn values of any type into text: `concat`, `format` and quoting.

use super::length;
use crate::function::Registry;
use crate::{Call, Error, Result, SqlState, Type, Value, quote_identifier, quote_literal, text};

pub(super) fn register(r: &mut Registry) {
    use Type::{Any, AnyElement, Text};
    r.scalar("concat", [Any], Text, |c| join(c, 0, "")).variadic().called_on_null().stable();
    r.scalar("concat_ws", [Text, Any], Text, |c| match c.arg(0).as_str() {
        Some(separator) => join(c, 1, separator),
        None => Ok(Value::Null),
    })
    .variadic()
    .called_on_null()
    .stable();
    r.scalar("format", [Text], Text, format).stable();
    r.scalar("format", [Text, Any], Text, format).variadic().called_on_null().stable();
    r.scalar("quote_ident", [Text], Text, |c| Ok(Value::text(quote_identifier(c.str(0)?))));
    for ty in [Text, AnyElement] {
        r.scalar("quote_literal", [ty.clone()], Text, quote).takes_text();
        r.scalar("quote_nullable", [ty], Text, quote).takes_text().called_on_null();
    }
}

fn quote(call: &Call) -> Result<Value> {
    let quoted = literal_or_null(call.arg(0).as_str());
    Value::check_size(quoted.len())?;
    Ok(quoted.into())
}

fn literal_or_null(text: Option<&str>) -> String {
    text.map_or_else(|| "NULL".to_owned(), quote_literal)
}

/// Joins the arguments from `first` on that are not NULL.
fn join(call: &Call, first: usize, separator: &str) -> Result<Value> {
    let mut out = String::new();
    let present = (first..call.args.len()).filter(|&index| !call.arg(index).is_null());
    for (count, index) in present.enumerate() {
        if count > 0 {
            out.push_str(separator);
        }
        text::format(call.ty(index), call.arg(index), call.env, &mut out)?;
        Value::check_size(out.len())?;
    }
    Ok(out.into())
}

fn format(call: &Call) -> Result<Value> {
    let Some(rest) = call.arg(0).as_str() else { return Ok(Value::Null) };
    let mut formatter = Formatter { call, rest, next_argument: 1 };
    let mut out = String::new();
    while let Some((literal, rest)) = formatter.rest.split_once('%') {
        out.push_str(literal);
        formatter.rest = rest;
        if formatter.eat('%') {
            out.push('%');
        } else {
            formatter.specifier(&mut out)?;
        }
    }
    Ok((out + formatter.rest).into())
}

struct Formatter<'a> {
    call: &'a Call<'a>,
    rest: &'a str,
    next_argument: usize,
}

impl Formatter<'_> {
    /// Reads `[position$][-][width]type`, and writes the argument that it stands for.
    fn specifier(&mut self, out: &mut String) -> Result<()> {
        let position = self.position()?;
        let mut pads_right = false;
        while self.eat('-') {
            pads_right = true;
        }
        let width = self.width()?;
        let kind = self.kind()?;
        let shown = match (kind, self.argument(position)?) {
            ('L', text) => literal_or_null(text.as_deref()),
            ('I', Some(text)) => quote_identifier(&text).into_owned(),
            ('I', None) => {
                let message = "null values cannot be formatted as an SQL identifier";
                return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, message));
            }
            (_, text) => text.unwrap_or_default(),
        };
        let padding = super::count(width.abs() - length(&shown));
        Value::check_size(out.len() + shown.len() + padding)?;
        let padding = " ".repeat(padding);
        out.extend(if pads_right || width < 0 { [shown, padding] } else { [padding, shown] });
        Ok(())
    }

    fn eat(&mut self, expected: char) -> bool {
        self.rest.strip_prefix(expected).map(|rest| self.rest = rest).is_some()
    }

    fn number(&mut self) -> Result<Option<i32>> {
        let end = self.rest.bytes().take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.rest.split_at(end);
        self.rest = rest;
        let number = (end > 0).then(|| digits.parse()).transpose();
        number.map_err(|_| Error::out_of_range("number is out of range"))
    }

    fn position(&mut self) -> Result<Option<usize>> {
        let start = self.rest;
        match self.number()?.filter(|_| self.eat('$')) {
            Some(0) => Err(Error::invalid_parameter(
                "format specifies argument 0, but arguments are numbered from 1",
            )),
            Some(position) => Ok(Some(position as usize)),
            None => {
                self.rest = start;
                Ok(None)
            }
        }
    }

    fn width(&mut self) -> Result<i64> {
        if !self.eat('*') {
            return Ok(self.number()?.unwrap_or(0).into());
        }
        let position = self.position()?;
        let text = self.argument(position)?;
        text.map_or(Ok(0), |text| crate::scalar::integer::parse(&Type::Int4, &text))
    }

    fn kind(&mut self) -> Result<char> {
        let problem = match self.rest.chars().next() {
            Some(kind @ ('s' | 'I' | 'L')) if self.eat(kind) => return Ok(kind),
            Some(other) => format!("unrecognized format() type specifier \"{other}\""),
            None => "unterminated format() type specifier".to_owned(),
        };
        Err(Error::invalid_parameter(problem).with_hint("For a single \"%\" use \"%%\"."))
    }

    /// The text of the argument at `position`, or else of the one after the last used.
    fn argument(&mut self, position: Option<usize>) -> Result<Option<String>> {
        let index = position.unwrap_or(self.next_argument);
        self.next_argument = index + 1;
        match self.call.args.get(index) {
            None => Err(Error::invalid_parameter("too few arguments for format()")),
            Some(Value::Null) => Ok(None),
            Some(value) => text::to_string(self.call.ty(index), value, self.call.env).map(Some),
        }
    }
}

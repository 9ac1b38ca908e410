//! The text form of arrays: `[0:1]={a,"b c"}`, and `1 2` for the catalog's vectors.

use super::{
    Array, Dimension, check_dimension_count, check_element_count, element_type, limit,
    subscript_error,
};
use crate::record::is_space;
use crate::{Env, Error, Result, SqlState, Type, Value, text};

pub(crate) fn parse_text(ty: &Type, input: &str, env: &dyn Env) -> Result<Value> {
    let element = element_type(ty)?;
    if !matches!(ty, Type::Array(_)) {
        let words = input.split_ascii_whitespace().map(|word| text::parse(element, word, env));
        return Ok(Array::vector(words.collect::<Result<_>>()?).into());
    }
    let parser = Parser {
        input,
        rest: input,
        element,
        env,
        elements: Vec::new(),
        lengths: Vec::new(),
        rank: None,
        number_bytes: 0,
    };
    Ok(parser.array()?.into())
}

struct Parser<'a> {
    input: &'a str,
    rest: &'a str,
    element: &'a Type,
    env: &'a dyn Env,
    elements: Vec<Value>,
    /// For each depth, the length of the first list that ended there.
    lengths: Vec<Option<usize>>,
    /// The depth of the first element.
    rank: Option<usize>,
    /// What its large numbers take, which may be far more than their text.
    number_bytes: usize,
}

impl Parser<'_> {
    fn malformed(&self, detail: &str) -> Error {
        let message = format!("malformed array literal: \"{}\"", self.input);
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message).with_detail(detail)
    }

    fn ragged(&self) -> Error {
        self.malformed("Multidimensional arrays must have sub-arrays with matching dimensions.")
    }

    fn unexpected(&self, found: Option<char>) -> Error {
        match found {
            Some(found) => self.malformed(&format!("Unexpected \"{found}\" character.")),
            None => self.malformed("Unexpected end of input."),
        }
    }

    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start_matches(is_space);
        self.rest.chars().next()
    }

    fn eat(&mut self, wanted: char) -> bool {
        let found = self.peek() == Some(wanted);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    fn next_char(&mut self) -> Result<char> {
        let next = self.rest.chars().next().ok_or_else(|| self.unexpected(None))?;
        self.rest = &self.rest[next.len_utf8()..];
        Ok(next)
    }

    fn array(mut self) -> Result<Array> {
        let declared = self.declared_bounds()?;
        if !declared.is_empty() && !self.eat('=') {
            return Err(self.malformed("Missing \"=\" after array dimensions."));
        }
        if !self.eat('{') {
            return Err(
                self.malformed("Array value must start with \"{\" or dimension information.")
            );
        }
        self.list(1)?;
        if self.peek().is_some() {
            return Err(self.malformed("Junk after closing right brace."));
        }
        let found = self.lengths.iter().flatten().copied();
        if declared.is_empty() {
            Array::new(found.map(Dimension::of).collect(), self.elements)
        } else if found.eq(declared.iter().map(|dimension| dimension.length)) {
            Array::new(declared, self.elements)
        } else {
            Err(self.malformed("Specified array dimensions do not match array contents."))
        }
    }

    fn declared_bounds(&mut self) -> Result<Vec<Dimension>> {
        let mut dimensions = Vec::new();
        while self.eat('[') {
            check_dimension_count(dimensions.len() + 1)?;
            let first = self.bound()?;
            let (lower, upper) = if self.eat(':') { (first, self.bound()?) } else { (1, first) };
            if !self.eat(']') {
                return Err(self.malformed("Missing \"]\" after array dimensions."));
            }
            if upper < lower {
                return Err(subscript_error("upper bound cannot be less than lower bound"));
            }
            dimensions.push(Dimension::between(lower, upper.into()));
        }
        Ok(dimensions)
    }

    fn bound(&mut self) -> Result<i32> {
        let unsigned = self.rest.strip_prefix(['+', '-']).unwrap_or(self.rest);
        let after = unsigned.trim_start_matches(|c: char| c.is_ascii_digit());
        if after.len() == unsigned.len() {
            return Err(self.malformed("Missing array dimension value."));
        }
        let number = &self.rest[..self.rest.len() - after.len()];
        self.rest = after;
        number.parse().map_err(|_| limit("array bound is out of integer range".into()))
    }

    /// Reads from after an opening brace to after its closing one.
    fn list(&mut self, depth: usize) -> Result<()> {
        check_dimension_count(depth)?;
        if self.rank.is_some_and(|rank| depth > rank) {
            return Err(self.ragged());
        }
        self.lengths.resize(self.lengths.len().max(depth), None);
        let mut length = 0;
        while !self.eat('}') {
            if length > 0 && !self.eat(',') {
                let found = self.peek();
                return Err(self.unexpected(found));
            }
            if self.eat('{') {
                self.list(depth + 1)?;
            } else if *self.rank.get_or_insert(self.lengths.len()) == depth {
                check_element_count(self.elements.len() + 1)?;
                let element = self.element()?;
                self.number_bytes += match &element {
                    Value::Numeric(number) => number.heap_bytes(),
                    Value::Jsonb(json) => json.number_bytes(),
                    _ => 0,
                };
                crate::numeric::check_total_size(self.number_bytes)?;
                self.elements.push(element);
            } else {
                return Err(self.ragged());
            }
            length += 1;
        }
        if *self.lengths[depth - 1].get_or_insert(length) == length {
            Ok(())
        } else {
            Err(self.ragged())
        }
    }

    fn element(&mut self) -> Result<Value> {
        let mut content = String::new();
        if self.eat('"') {
            loop {
                match self.next_char()? {
                    '"' => return text::parse(self.element, &content, self.env),
                    '\\' => content.push(self.next_char()?),
                    other => content.push(other),
                }
            }
        }
        // White space at the end is dropped, but not that which was escaped.
        let mut escaped_end = 0;
        while content.is_empty() || !self.rest.starts_with([',', '}']) {
            match self.next_char()? {
                '\\' => {
                    content.push(self.next_char()?);
                    escaped_end = content.len();
                }
                special @ ('{' | '}' | ',' | '"') => return Err(self.unexpected(Some(special))),
                other => content.push(other),
            }
        }
        content.truncate(content.trim_end_matches(is_space).len().max(escaped_end));
        if escaped_end == 0 && content.eq_ignore_ascii_case("null") {
            return Ok(Value::Null);
        }
        text::parse(self.element, &content, self.env)
    }
}

pub(crate) fn format_text(ty: &Type, value: &Value, env: &dyn Env, out: &mut String) -> Result<()> {
    let (array, element) = (value.array()?, element_type(ty)?);
    if !matches!(ty, Type::Array(_)) {
        return join(array, element, " ", None, env, out);
    }
    if array.dimensions.iter().any(|dimension| dimension.lower != 1) {
        out.extend([&bounds(array), "="]);
    }
    let mut content = String::new();
    array.write_nested(['{', '}'], ",", out, &mut |value, out| {
        if value.is_null() {
            out.push_str("NULL");
            return Ok(());
        }
        content.clear();
        text::format(element, value, env, &mut content)?;
        quote(&content, out);
        Ok(())
    })
}

/// Writes the elements of one array, in a nest of brackets.
type ElementWriter<'a> = dyn FnMut(&Value, &mut String) -> Result<()> + 'a;

impl Array {
    /// Writes each dimension as a bracketed list. Commas separate the items of all but the first.
    pub(crate) fn write_nested(
        &self,
        [open, close]: [char; 2],
        outer_separator: &str,
        out: &mut String,
        write: &mut ElementWriter<'_>,
    ) -> Result<()> {
        let rank = self.dimensions.len().max(1);
        out.extend(std::iter::repeat_n(open, rank));
        for (position, element) in self.elements.iter().enumerate() {
            if position > 0 {
                let mut block = 1;
                let ends_here = |dimension: &&Dimension| {
                    block *= dimension.length;
                    position % block == 0
                };
                let ended = self.dimensions.iter().rev().take_while(ends_here).count();
                out.extend(std::iter::repeat_n(close, ended));
                out.push_str(if ended + 1 == rank { outer_separator } else { "," });
                out.extend(std::iter::repeat_n(open, ended));
            }
            write(element, out)?;
            Value::check_size(out.len())?;
        }
        out.extend(std::iter::repeat_n(close, rank));
        Ok(())
    }
}

fn quote(content: &str, out: &mut String) {
    let special = |c| matches!(c, '{' | '}' | ',' | '"' | '\\') || is_space(c);
    if !content.is_empty() && !content.eq_ignore_ascii_case("null") && !content.contains(special) {
        return out.push_str(content);
    }
    out.push('"');
    for c in content.chars() {
        if matches!(c, '"' | '\\') {
            out.push('\\');
        }
        out.push(c);
    }
    out.push('"');
}

/// `[1:2][0:3]`.
pub(super) fn bounds(array: &Array) -> String {
    array
        .dimensions
        .iter()
        .map(|dimension| format!("[{}:{}]", dimension.lower, dimension.upper()))
        .collect()
}

/// The elements with no quoting. NULLs are left out unless `null` spells them.
pub(super) fn join(
    array: &Array,
    element: &Type,
    separator: &str,
    null: Option<&str>,
    env: &dyn Env,
    out: &mut String,
) -> Result<()> {
    let shown = array.elements.iter().filter(|value| null.is_some() || !value.is_null());
    for (position, value) in shown.enumerate() {
        out.push_str(if position > 0 { separator } else { "" });
        match (value, null) {
            (Value::Null, Some(null)) => out.push_str(null),
            _ => text::format(element, value, env, out)?,
        }
        Value::check_size(out.len())?;
    }
    Ok(())
}

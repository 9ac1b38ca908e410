//! Reads the text of a JSON path.

use super::{Method, Node, OPERATORS, Operator, Path, Precedence, Step};
use crate::json::{Jsonb, parse as json};
use crate::{Error, Numeric, Result, SqlState, Text};

/// Evaluation goes one level deeper for each operator and step, so this bounds its stack.
const MAX_PARTS: usize = 200;

pub(super) fn path(text: &str) -> Result<Path> {
    if text.trim().is_empty() {
        return Err(Error::invalid_text("jsonpath", text));
    }
    let mut parser = Parser { rest: text, parts: 0, in_filter: false, in_subscript: false };
    let strict = !parser.eat("lax") && parser.eat("strict");
    let body = parser.node(Precedence::Any)?;
    if parser.rest.trim().is_empty() { Ok(Path { strict, body }) } else { Err(parser.unexpected()) }
}

fn syntax(message: impl Into<String>) -> Error {
    Error::new(SqlState::SYNTAX_ERROR, message)
}

fn in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

struct Parser<'a> {
    rest: &'a str,
    parts: usize,
    in_filter: bool,
    in_subscript: bool,
}

impl<'a> Parser<'a> {
    fn unexpected(&self) -> Error {
        match self.rest.split_whitespace().next() {
            Some(near) => syntax(format!("syntax error at or near \"{near}\" of jsonpath input")),
            None => syntax("syntax error at end of jsonpath input"),
        }
    }

    fn next_is(&mut self, accept: fn(char) -> bool) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.starts_with(accept)
    }

    /// Takes a symbol, or a whole word in any case.
    fn eat(&mut self, token: &str) -> bool {
        let Some((head, tail)) = self.rest.trim_start().split_at_checked(token.len()) else {
            return false;
        };
        let found = head.eq_ignore_ascii_case(token)
            && !(token.ends_with(in_word) && tail.starts_with(in_word));
        if found {
            self.rest = tail;
        }
        found
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.unexpected()) }
    }

    fn take(&mut self, accept: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) =
            self.rest.split_at(self.rest.find(|c| !accept(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn count_part(&mut self) -> Result<()> {
        self.parts += 1;
        if self.parts > MAX_PARTS {
            return Err(Error::new(
                SqlState::STATEMENT_TOO_COMPLEX,
                format!("a JSON path may have at most {MAX_PARTS} parts"),
            ));
        }
        Ok(())
    }

    /// Refuses a predicate where an expression belongs, and the reverse.
    fn checked(&self, node: Node, is_predicate: bool) -> Result<Node> {
        if node.is_predicate() == is_predicate { Ok(node) } else { Err(self.unexpected()) }
    }

    fn operand(&mut self, above: Precedence, is_predicate: bool) -> Result<Node> {
        let node = self.node(above)?;
        self.checked(node, is_predicate)
    }

    fn bracketed(&mut self, is_predicate: bool) -> Result<Node> {
        self.expect("(")?;
        let node = self.operand(Precedence::Any, is_predicate)?;
        self.expect(")").map(|()| node)
    }

    /// Reads operators that bind more tightly than `above`.
    fn node(&mut self, above: Precedence) -> Result<Node> {
        self.count_part()?;
        let mut left = self.prefixed()?;
        loop {
            if above < Precedence::Comparison && self.eat("like_regex") {
                left = self.like_regex(left)?;
                continue;
            }
            let mut candidates =
                OPERATORS.iter().filter(|(_, operator)| operator.precedence() > above);
            let Some(&(_, operator)) = candidates.find(|(symbol, _)| self.eat(symbol)) else {
                return Ok(left);
            };
            let joins_predicates = matches!(operator, Operator::And | Operator::Or);
            let right = self.operand(operator.precedence(), joins_predicates)?;
            left =
                Node::Binary(operator, self.checked(left, joins_predicates)?.into(), right.into());
        }
    }

    fn prefixed(&mut self) -> Result<Node> {
        if self.eat("!") {
            return Ok(Node::Not(self.operand(Precedence::Sign, true)?.into()));
        }
        if self.eat("exists") {
            return Ok(Node::Exists(self.bracketed(false)?.into()));
        }
        let negative = self.eat("-");
        if !negative && !self.eat("+") {
            return self.accessed();
        }
        Ok(match self.operand(Precedence::Sign, false)? {
            Node::Literal(Jsonb::Number(number)) => {
                Node::Literal(Jsonb::Number(if negative { number.neg() } else { number }))
            }
            operand => Node::Signed { negative, operand: operand.into() },
        })
    }

    fn accessed(&mut self) -> Result<Node> {
        let (base, mut steps) = match self.primary()? {
            Node::Access(base, steps) => (*base, steps),
            base => (base, Vec::new()),
        };
        while let Some(step) = self.step()? {
            self.count_part()?;
            steps.push(step);
        }
        Ok(if steps.is_empty() { base } else { Node::Access(base.into(), steps) })
    }

    fn primary(&mut self) -> Result<Node> {
        if self.eat("(") {
            let inner = self.node(Precedence::Any)?;
            self.expect(")")?;
            if !self.eat("is") {
                return Ok(inner);
            }
            self.expect("unknown")?;
            return Ok(Node::IsUnknown(self.checked(inner, true)?.into()));
        }
        if self.eat("$") {
            let named = self.rest.starts_with(|c| in_word(c) || c == '"');
            return Ok(if named { Node::Variable(self.name()?) } else { Node::Root });
        }
        if self.eat("@") {
            return self
                .in_filter
                .then_some(Node::Current)
                .ok_or_else(|| syntax("@ is not allowed in root expressions"));
        }
        if self.eat("last") {
            return self
                .in_subscript
                .then_some(Node::Last)
                .ok_or_else(|| syntax("LAST is allowed only in array subscripts"));
        }
        self.literal().map(Node::Literal)
    }

    fn literal(&mut self) -> Result<Jsonb> {
        if self.next_is(|c| c == '"') {
            return self.string().map(Jsonb::String);
        }
        if self.next_is(|c| c.is_ascii_digit() || c == '.') {
            return self.number().map(Jsonb::Number);
        }
        let words =
            [("null", Jsonb::Null), ("true", Jsonb::Bool(true)), ("false", Jsonb::Bool(false))];
        let found = words.into_iter().find(|(word, _)| self.eat(word));
        found.map(|(_, value)| value).ok_or_else(|| self.unexpected())
    }

    fn number(&mut self) -> Result<Numeric> {
        let mut text = self.take(|c| in_word(c) || c == '.').to_owned();
        if text.ends_with(['e', 'E']) {
            text.push_str(self.take(|c| c == '+' || c == '-'));
            text.push_str(self.take(in_word));
        }
        text.parse().map_err(|_| {
            syntax(format!("invalid numeric literal at or near \"{text}\" of jsonpath input"))
        })
    }

    fn string(&mut self) -> Result<Text> {
        let length =
            self.next_is(|c| c == '"').then(|| json::string_length(self.rest).ok()).flatten();
        let (token, rest) = self.rest.split_at(length.ok_or_else(|| self.unexpected())?);
        self.rest = rest;
        json::unescape(token)
    }

    fn name(&mut self) -> Result<Text> {
        if self.next_is(in_word) { Ok(self.take(in_word).into()) } else { self.string() }
    }

    fn step(&mut self) -> Result<Option<Step>> {
        Ok(Some(if self.eat("?") {
            let outer = std::mem::replace(&mut self.in_filter, true);
            let predicate = self.bracketed(true)?;
            self.in_filter = outer;
            Step::Filter(predicate)
        } else if self.eat("[") {
            let step = if self.eat("*") { Step::AnyElement } else { self.subscripts()? };
            self.expect("]")?;
            step
        } else if self.eat(".**") {
            self.depths()?
        } else if self.eat(".*") {
            Step::AnyMember
        } else if self.eat(".") {
            self.member()?
        } else {
            return Ok(None);
        }))
    }

    fn member(&mut self) -> Result<Step> {
        let name = self.name()?;
        if !self.eat("(") {
            return Ok(Step::Member(name));
        }
        let method = Method::named(&name)?.ok_or_else(|| self.unexpected())?;
        self.expect(")").map(|()| Step::Method(method))
    }

    fn subscripts(&mut self) -> Result<Step> {
        let outer = std::mem::replace(&mut self.in_subscript, true);
        let mut ranges = Vec::new();
        while ranges.is_empty() || self.eat(",") {
            let from = self.operand(Precedence::Comparison, false)?;
            let to =
                self.eat("to").then(|| self.operand(Precedence::Comparison, false)).transpose()?;
            ranges.push((from, to));
        }
        self.in_subscript = outer;
        Ok(Step::Elements(ranges))
    }

    fn depths(&mut self) -> Result<Step> {
        if !self.eat("{") {
            return Ok(Step::Descend(0, u32::MAX));
        }
        let from = self.depth()?;
        let to = if self.eat("to") { self.depth()? } else { from };
        self.expect("}").map(|()| Step::Descend(from, to))
    }

    fn depth(&mut self) -> Result<u32> {
        if self.eat("last") {
            Ok(u32::MAX)
        } else {
            self.name()?.parse().map_err(|_| self.unexpected())
        }
    }

    fn like_regex(&mut self, operand: Node) -> Result<Node> {
        self.count_part()?;
        let operand = self.checked(operand, false)?.into();
        let pattern = self.string()?;
        let written = if self.eat("flag") { self.string()? } else { Text::default() };
        if written.contains(|flag| !"ismq".contains(flag)) {
            return Err(syntax("invalid input syntax for type jsonpath")
                .with_detail("The flags of LIKE_REGEX are i, s, m and q."));
        }
        let flags: String = "ismq".chars().filter(|&flag| written.contains(flag)).collect();
        let source =
            if flags.contains('q') { regex::escape(&pattern) } else { pattern.to_string() };
        let regex = regex::RegexBuilder::new(&source)
            .case_insensitive(flags.contains('i'))
            .dot_matches_new_line(flags.contains('s'))
            .multi_line(flags.contains('m'))
            .build()
            .map_err(|_| {
                Error::new(SqlState::INVALID_REGULAR_EXPRESSION, "invalid regular expression")
            })?;
        Ok(Node::LikeRegex { operand, pattern, flags, regex })
    }
}

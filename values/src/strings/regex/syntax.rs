//! Translating PostgreSQL's advanced regular expressions (section 9.7.3 of its manual) into the
//! syntax of `fancy_regex`.

use super::compile::Flags;

/// An error is PostgreSQL's reason for refusing the pattern.
type Result<T> = std::result::Result<T, &'static str>;

const BAD_ESCAPE: &str = "invalid escape \\ sequence";
const BAD_QUANTIFIER: &str = "quantifier operand invalid";
const BAD_RANGE: &str = "invalid character range";
const UNBALANCED_BRACKETS: &str = "brackets [] not balanced";
const UNBALANCED_PARENTHESES: &str = "parentheses () not balanced";
const MAX_REPETITIONS: u32 = 255;

const WORD: &str = r"[\p{Alphabetic}0-9_]";
const CLASSES: [(&str, &str); 14] = [
    ("alnum", r"[\p{Alphabetic}0-9]"),
    ("alpha", r"\p{Alphabetic}"),
    ("ascii", r"[\x00-\x7f]"),
    ("blank", r"[ \t]"),
    ("cntrl", r"\p{Cc}"),
    ("digit", "[0-9]"),
    ("graph", r"[^\s\p{C}]"),
    ("lower", r"\p{Lowercase}"),
    ("print", r"\P{C}"),
    ("punct", r"[\p{P}\p{S}]"),
    ("space", r"\s"),
    ("upper", r"\p{Uppercase}"),
    ("word", WORD),
    ("xdigit", "[0-9A-Fa-f]"),
];

pub(super) struct Translation {
    pub(super) pattern: String,
    /// There are alternatives, and no quantifier asks for a short match.
    pub(super) wants_longest: bool,
}

pub(super) fn translate(pattern: &str, flags: Flags) -> Result<Translation> {
    let mut translator = Translator { rest: pattern, flags, ..Translator::default() };
    translator.options()?;
    while let Some(c) = translator.next() {
        translator.can_repeat = translator.item(c)?;
    }
    if !translator.open_groups.is_empty() {
        return Err(UNBALANCED_PARENTHESES);
    }
    let Translator { out, is_lazy, .. } = translator;
    Ok(Translation { wants_longest: out.contains('|') && !is_lazy, pattern: out })
}

#[derive(Default)]
struct Translator<'a> {
    rest: &'a str,
    flags: Flags,
    out: String,
    /// For each, whether it is a lookahead or a lookbehind.
    open_groups: Vec<bool>,
    is_lazy: bool,
    captures: u32,
    /// Whether a quantifier may come next.
    can_repeat: bool,
}

/// What an escape, or an item between brackets, stands for.
enum Element {
    Char(char),
    Class(&'static str),
    Constraint(&'static str),
    BackReference(u32),
}

impl<'a> Translator<'a> {
    fn next(&mut self) -> Option<char> {
        let mut chars = self.rest.chars();
        let next = chars.next();
        self.rest = chars.as_str();
        next
    }

    fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Takes what comes before `end`, and `end` too.
    fn until(&mut self, end: &str) -> Option<&'a str> {
        let (taken, rest) = self.rest.split_once(end)?;
        self.rest = rest;
        Some(taken)
    }

    fn number(&mut self, radix: u32, min_digits: usize, max_digits: usize) -> Option<u32> {
        let digits = self.rest.chars().take(max_digits).take_while(|c| c.is_digit(radix)).count();
        let (digits, rest) = self.rest.split_at(digits);
        self.rest = rest;
        u32::from_str_radix(digits, radix).ok().filter(|_| digits.len() >= min_digits)
    }

    /// Reads the prefixes by which a pattern sets its own flags.
    fn options(&mut self) -> Result<()> {
        if self.flags.is_literal || self.eat("***=") {
            self.flags.is_literal = true;
        } else {
            self.eat("***:");
            if self.rest.strip_prefix("(?").is_some_and(|r| r.starts_with(char::is_alphabetic)) {
                let letters = self.until(")").map(|options| &options[2..]);
                let flags =
                    letters.and_then(|letters| letters.chars().try_fold(self.flags, Flags::with));
                self.flags = flags.ok_or("invalid embedded option")?;
            }
        }
        let Flags { ignores_case, stops_at_newline, anchors_at_newline, .. } = self.flags;
        let options =
            [(ignores_case, "(?i)"), (!stops_at_newline, "(?s)"), (anchors_at_newline, "(?m)")];
        self.out.extend(options.iter().filter(|(on, _)| *on).map(|(_, option)| *option));
        Ok(())
    }

    /// Translates the item that begins with `c`, and tells whether a quantifier may follow.
    fn item(&mut self, c: char) -> Result<bool> {
        match c {
            _ if self.flags.is_literal => self.literal(c),
            _ if self.flags.is_expanded && c.is_whitespace() => return Ok(self.can_repeat),
            '#' if self.flags.is_expanded => {
                self.rest = self.rest.split_once('\n').unwrap_or_default().1;
                return Ok(self.can_repeat);
            }
            '(' if self.eat("?#") => return Ok(self.until(")").is_some() && self.can_repeat),
            '(' => self.open_group(),
            ')' => {
                self.out.push(c);
                return Ok(!self.open_groups.pop().ok_or(UNBALANCED_PARENTHESES)?);
            }
            '*' | '+' | '?' => return self.quantifier(&c.to_string()),
            '{' if self.rest.starts_with(|c: char| c.is_ascii_digit()) => {
                let bounds = self.bounds()?;
                return self.quantifier(&bounds);
            }
            '[' if self.eat("[:<:]]") => return Ok(self.element(Element::Constraint(r"\<"))),
            '[' if self.eat("[:>:]]") => return Ok(self.element(Element::Constraint(r"\>"))),
            '[' => self.bracket()?,
            '\\' => return self.escape().map(|element| self.element(element)),
            '.' | '^' | '$' | '|' => self.out.push(c),
            _ => self.literal(c),
        }
        Ok(!"(^$|".contains(c))
    }

    fn literal(&mut self, c: char) {
        match c {
            _ if c.is_alphanumeric() => self.out.push(c),
            _ => self.out.push_str(&format!("\\x{{{:x}}}", u32::from(c))),
        }
    }

    /// Tells whether a quantifier may follow.
    fn element(&mut self, element: Element) -> bool {
        match element {
            Element::Char(c) => self.literal(c),
            Element::Class(text) | Element::Constraint(text) => self.out.push_str(text),
            Element::BackReference(group) => self.out.push_str(&format!("(?:\\{group})")),
        }
        !matches!(element, Element::Constraint(_))
    }

    fn open_group(&mut self) {
        let kind = ["?:", "?=", "?!", "?<=", "?<!"].into_iter().find(|kind| self.eat(kind));
        self.captures += u32::from(kind.is_none());
        self.open_groups.push(kind.is_some_and(|kind| kind != "?:"));
        self.out.extend(["(", kind.unwrap_or_default()]);
    }

    fn quantifier(&mut self, quantifier: &str) -> Result<bool> {
        if !self.can_repeat {
            return Err(BAD_QUANTIFIER);
        }
        let laziness = if self.eat("?") { "?" } else { "" };
        self.is_lazy |= !laziness.is_empty();
        // Repeating an empty group changes nothing, and `fancy_regex` refuses it.
        if !self.out.ends_with("(?:)") {
            self.out.extend([quantifier, laziness]);
        }
        Ok(false)
    }

    fn bounds(&mut self) -> Result<String> {
        let bounds = self.until("}").ok_or("braces {} not balanced")?;
        let (min, max) = bounds.split_once(',').unwrap_or((bounds, bounds));
        let max = if max.is_empty() { Ok(MAX_REPETITIONS) } else { max.parse() };
        match (min.parse::<u32>(), max) {
            (Ok(min), Ok(max @ ..=MAX_REPETITIONS)) if min <= max => Ok(format!("{{{bounds}}}")),
            _ => Err("invalid repetition count(s)"),
        }
    }

    fn escape(&mut self) -> Result<Element> {
        use Element::*;
        if self.rest.starts_with(|c: char| c.is_ascii_digit()) {
            return self.numbered_escape();
        }
        let code = |code: Option<u32>| code.and_then(char::from_u32).map(Char).ok_or(BAD_ESCAPE);
        Ok(match self.next().ok_or(BAD_ESCAPE)? {
            'a' => Char('\x07'),
            'b' => Char('\x08'),
            'B' => Char('\\'),
            'e' => Char('\x1b'),
            'f' => Char('\x0c'),
            'n' => Char('\n'),
            'r' => Char('\r'),
            't' => Char('\t'),
            'v' => Char('\x0b'),
            'c' => code(self.next().map(|c| u32::from(c) & 0x1f))?,
            'u' => code(self.number(16, 4, 4))?,
            'U' => code(self.number(16, 8, 8))?,
            'x' => code(self.number(16, 1, usize::MAX))?,
            'd' => Class("[0-9]"),
            'D' => Class("[^0-9]"),
            's' => Class(r"\s"),
            'S' => Class(r"\S"),
            'w' => Class(WORD),
            'W' => Class(r"[^\p{Alphabetic}0-9_]"),
            'A' => Constraint(r"\A"),
            'Z' => Constraint(r"\z"),
            'm' => Constraint(r"\<"),
            'M' => Constraint(r"\>"),
            'y' => Constraint(r"\b"),
            'Y' => Constraint(r"\B"),
            c if c.is_ascii_alphabetic() => return Err(BAD_ESCAPE),
            c => Char(c),
        })
    }

    /// A back reference if there is such a group, and otherwise a character in octal.
    fn numbered_escape(&mut self) -> Result<Element> {
        let start = self.rest;
        match self.number(10, 1, 9) {
            _ if start.starts_with('0') => {}
            Some(group) if group <= self.captures => return Ok(Element::BackReference(group)),
            Some(..10) => return Err("invalid backreference number"),
            _ => {}
        }
        self.rest = start;
        self.number(8, 1, 3).and_then(char::from_u32).map(Element::Char).ok_or(BAD_ESCAPE)
    }

    fn bracket(&mut self) -> Result<()> {
        let opening = match self.eat("^") {
            true if self.flags.stops_at_newline => r"[^\n",
            true => "[^",
            false => "[",
        };
        self.out.push_str(opening);
        loop {
            let first = self.bracket_element()?;
            if !self.rest.starts_with("-]") && self.eat("-") {
                match (first, self.bracket_element()?) {
                    (Element::Char(low), Element::Char(high)) if low <= high => {
                        self.literal(low);
                        self.out.push('-');
                        self.literal(high);
                    }
                    _ => return Err(BAD_RANGE),
                }
            } else {
                self.element(first);
            }
            if self.eat("]") {
                self.out.push(']');
                return Ok(());
            }
        }
    }

    fn bracket_element(&mut self) -> Result<Element> {
        match self.next().ok_or(UNBALANCED_BRACKETS)? {
            '[' if self.eat(":") => {
                let name = self.until(":]").ok_or(UNBALANCED_BRACKETS)?;
                let class = CLASSES.iter().find(|(known, _)| *known == name);
                class.map(|(_, class)| Element::Class(class)).ok_or("invalid character class")
            }
            '[' if self.rest.starts_with(['.', '=']) => {
                let end = if self.next() == Some('.') { ".]" } else { "=]" };
                let name = self.until(end).ok_or(UNBALANCED_BRACKETS)?;
                name.parse().map(Element::Char).map_err(|_| "invalid collating element")
            }
            '\\' => match self.escape()? {
                Element::Constraint(_) | Element::BackReference(_) => Err(BAD_ESCAPE),
                element => Ok(element),
            },
            c => Ok(Element::Char(c)),
        }
    }
}

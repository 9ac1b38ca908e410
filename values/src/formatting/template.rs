//! What the templates of dates and of numbers share: keywords, literal text and letter case.

use crate::{Error, Result, SqlState};

/// Far above real use; it bounds the memory that a template and its output take.
const MAX_TEMPLATE_BYTES: usize = 1 << 20;

/// How a keyword was written, which its output follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Case {
    Upper,
    Lower,
    Title,
}

impl Case {
    /// `text` must be in title case, if that is wanted.
    pub(super) fn apply(self, text: &str) -> String {
        match self {
            Self::Upper => text.to_ascii_uppercase(),
            Self::Lower => text.to_ascii_lowercase(),
            Self::Title => text.to_owned(),
        }
    }
}

pub(super) enum Piece<K> {
    Keyword(K),
    Plain(char),
    /// From between double quotes.
    Quoted(char),
}

/// Takes the first of `keywords` that `rest` opens with: as listed, in upper or in lower case.
pub(super) fn take_keyword<K: Copy>(
    rest: &mut &str,
    keywords: &[(&'static str, K)],
) -> Option<(&'static str, K, Case)> {
    keywords.iter().find_map(|&(name, keyword)| {
        let written =
            rest.get(..name.len()).filter(|written| written.eq_ignore_ascii_case(name))?;
        let case = match written {
            _ if !written.contains(|c: char| c.is_ascii_lowercase()) => Case::Upper,
            _ if !written.contains(|c: char| c.is_ascii_uppercase()) => Case::Lower,
            _ if written == name => Case::Title,
            _ => return None,
        };
        *rest = &rest[name.len()..];
        Some((name, keyword, case))
    })
}

/// Cuts up a template. `keyword` takes one off the front of the text, if there is one.
pub(super) fn pieces<K>(
    mut rest: &str,
    keyword: impl Fn(&mut &str) -> Option<K>,
) -> Result<Vec<Piece<K>>> {
    if rest.len() > MAX_TEMPLATE_BYTES {
        let message = format!("a format template may have at most {MAX_TEMPLATE_BYTES} bytes");
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
    }
    let (mut pieces, mut quoted) = (Vec::new(), false);
    loop {
        if !quoted && let Some(keyword) = keyword(&mut rest) {
            pieces.push(Piece::Keyword(keyword));
            continue;
        }
        let literal = if quoted { Piece::Quoted } else { Piece::Plain };
        match take_char(&mut rest) {
            None => return Ok(pieces),
            Some('"') => quoted = !quoted,
            Some('\\') if quoted || rest.starts_with('"') => {
                pieces.push(literal(take_char(&mut rest).unwrap_or('\\')))
            }
            Some(other) => pieces.push(literal(other)),
        }
    }
}

pub(super) fn take_char(rest: &mut &str) -> Option<char> {
    let first = rest.chars().next()?;
    *rest = &rest[first.len_utf8()..];
    Some(first)
}

/// The `st`, `nd`, `rd` or `th` that follows these digits.
pub(super) fn ordinal_suffix(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}

const ROMAN_DIGITS: [(&str, i64); 13] = [
    ("M", 1000),
    ("CM", 900),
    ("D", 500),
    ("CD", 400),
    ("C", 100),
    ("XC", 90),
    ("L", 50),
    ("XL", 40),
    ("X", 10),
    ("IX", 9),
    ("V", 5),
    ("IV", 4),
    ("I", 1),
];

/// Roman numerals reach from 1 to 3999.
pub(super) fn roman(number: i64) -> Option<String> {
    let mut rest = Some(number).filter(|number| (1..4000).contains(number))?;
    let mut numeral = String::new();
    for (letters, value) in ROMAN_DIGITS {
        numeral.push_str(&letters.repeat((rest / value) as usize));
        rest %= value;
    }
    Some(numeral)
}

/// Takes a numeral in its standard spelling off the front of the text.
pub(super) fn take_roman(rest: &mut &str) -> Option<i64> {
    let after = rest.trim_start_matches(|c: char| "IVXLCDM".contains(c.to_ascii_uppercase()));
    let numeral = rest[..rest.len() - after.len()].to_ascii_uppercase();
    let (mut unread, mut number) = (numeral.as_str(), 0);
    for (letters, value) in ROMAN_DIGITS {
        while let Some(shorter) = unread.strip_prefix(letters) {
            (unread, number) = (shorter, number + value);
        }
    }
    (roman(number)? == numeral).then(|| {
        *rest = after;
        number
    })
}

//! The kinds of value that a setting takes, and the one spelling in which each is kept.

use lockstep_values::{Error, Result, SqlState};

pub(super) enum Kind {
    Bool,
    Integer {
        min: i64,
        max: i64,
        unit: Unit,
    },
    Real,
    Choice(&'static [&'static str]),
    Text,
    /// Names with commas between them. SET quotes each as an identifier.
    Names,
    /// A switch of PostgreSQL's whose other position is not supported.
    Pinned,
    /// A fact about the server.
    Fixed,
}

#[derive(Clone, Copy)]
pub(super) enum Unit {
    None,
    Milliseconds,
    Kilobytes,
}

impl Unit {
    /// Each suffix with its size in this unit, the largest first.
    fn suffixes(self) -> &'static [(&'static str, f64)] {
        const KILO: f64 = 1024.0;
        match self {
            Unit::None => &[],
            Unit::Milliseconds => {
                &[("d", 864e5), ("h", 36e5), ("min", 6e4), ("s", 1e3), ("ms", 1.0), ("us", 1e-3)]
            }
            Unit::Kilobytes => &[
                ("TB", KILO * KILO * KILO),
                ("GB", KILO * KILO),
                ("MB", KILO),
                ("kB", 1.0),
                ("B", 1.0 / KILO),
            ],
        }
    }

    pub(super) fn name(self) -> Option<&'static str> {
        self.suffixes().iter().find(|(_, size)| *size == 1.0).map(|(suffix, _)| *suffix)
    }

    pub(super) fn parse(self, text: &str) -> Option<i64> {
        let text = text.trim();
        let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
        let size = match &text[number.len()..] {
            "" => 1.0,
            suffix => self.suffixes().iter().find(|(known, _)| *known == suffix)?.1,
        };
        let amount = (number.trim_end().parse::<f64>().ok()? * size).round_ties_even();
        (amount.abs() <= f64::from(i32::MAX)).then_some(amount as i64)
    }

    /// In the largest unit that gives a whole number.
    fn show(self, amount: i64) -> String {
        let fits = |size: f64| amount > 0 && size >= 1.0 && amount % size as i64 == 0;
        match self.suffixes().iter().find(|(_, size)| fits(*size)) {
            Some((suffix, size)) => format!("{}{suffix}", amount / *size as i64),
            None => amount.to_string(),
        }
    }
}

impl Kind {
    /// `pg_settings.vartype`.
    pub(super) fn name(&self) -> &'static str {
        match self {
            Kind::Bool | Kind::Pinned => "bool",
            Kind::Integer { .. } => "integer",
            Kind::Real => "real",
            Kind::Choice(_) => "enum",
            Kind::Text | Kind::Names | Kind::Fixed => "string",
        }
    }

    /// Checks `text` as a value of the setting `name`, and spells it as SHOW does.
    pub(super) fn normalize(&self, name: &str, text: &str, default: &str) -> Result<String> {
        match self {
            Kind::Bool => switch(text).map(str::to_owned).ok_or_else(|| {
                Error::invalid_parameter(format!("parameter \"{name}\" requires a Boolean value"))
            }),
            Kind::Integer { min, max, unit } => {
                let amount = unit.parse(text).ok_or_else(|| invalid_value(name, text))?;
                if (*min..=*max).contains(&amount) {
                    return Ok(unit.show(amount));
                }
                let unit = unit.name().map(|unit| format!(" {unit}")).unwrap_or_default();
                Err(Error::invalid_parameter(format!(
                    "{amount}{unit} is outside the valid range for parameter \"{name}\" \
                     ({min}{unit} .. {max}{unit})"
                )))
            }
            Kind::Real => match text.trim().parse::<f64>() {
                Ok(number) if number.is_finite() && number >= 0.0 => Ok(number.to_string()),
                _ => Err(invalid_value(name, text)),
            },
            Kind::Choice(choices) => {
                let find = |text: &str| choices.iter().find(|c| c.eq_ignore_ascii_case(text));
                let choice = find(text).or_else(|| find(switch(text)?));
                choice.map(|choice| (*choice).to_owned()).ok_or_else(|| {
                    let hint = format!("Available values: {}.", choices.join(", "));
                    invalid_value(name, text).with_hint(hint)
                })
            }
            Kind::Text => Ok(text.to_owned()),
            Kind::Names => split_names(text)
                .map(|_| text.to_owned())
                .ok_or_else(|| invalid_value(name, text).with_detail("List syntax is invalid.")),
            Kind::Pinned => match Kind::Bool.normalize(name, text, default)? {
                value if value == default => Ok(value),
                value => Err(Error::unsupported(format_args!("{name} = {value}"))),
            },
            Kind::Fixed => Err(Error::new(
                SqlState::CANT_CHANGE_RUNTIME_PARAM,
                format!("parameter \"{name}\" cannot be changed"),
            )),
        }
    }
}

pub(super) fn invalid_value(name: &str, text: &str) -> Error {
    Error::invalid_parameter(format!("invalid value for parameter \"{name}\": \"{text}\""))
}

fn switch(text: &str) -> Option<&'static str> {
    let value =
        lockstep_values::text::parse(&lockstep_values::Type::Bool, text, &lockstep_values::BareEnv);
    value.ok().map(|value| if value.is_true() { "on" } else { "off" })
}

/// Splits a list of identifiers, folding those that are not quoted.
pub(super) fn split_names(list: &str) -> Option<Vec<String>> {
    let mut names = Vec::new();
    let mut rest = list.trim();
    while !rest.is_empty() {
        if !names.is_empty() {
            rest = rest.strip_prefix(',')?.trim_start();
        }
        let (name, after) =
            if rest.starts_with('"') { quoted_name(rest)? } else { bare_name(rest)? };
        names.push(name);
        rest = after.trim_start();
    }
    Some(names)
}

fn quoted_name(mut text: &str) -> Option<(String, &str)> {
    let mut parts = Vec::new();
    while let Some(inside) = text.strip_prefix('"') {
        let (part, after) = inside.split_once('"')?;
        parts.push(part);
        text = after;
    }
    Some((parts.join("\""), text))
}

fn bare_name(text: &str) -> Option<(String, &str)> {
    let end = text.find(|c: char| c == ',' || c.is_whitespace()).unwrap_or(text.len());
    (end > 0).then(|| (text[..end].to_ascii_lowercase(), &text[end..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_names_keeps_what_is_quoted() {
        let names = split_names(r#" "$user", Public ,"a""b, c", "" "#).unwrap();
        assert_eq!(names, ["$user", "public", "a\"b, c", ""]);
        for list in ["a,", "a b", ",a", "\"a"] {
            assert_eq!(split_names(list), None, "{list}");
        }
    }
}

//! The options of `EXPLAIN`.

use lockstep_values::{Error, Result, SqlState, Type};

use crate::plan::Field;
use crate::sql::{OptionValue, UtilityOption};

pub(crate) struct Options {
    pub analyze: bool,
    pub(super) verbose: bool,
    pub(super) costs: bool,
    pub(super) timing: bool,
    pub(super) summary: bool,
    pub(super) format: Format,
}

#[derive(Clone, Copy)]
pub(super) enum Format {
    Text,
    Json,
}

impl Options {
    pub(crate) fn parse(list: &[UtilityOption]) -> Result<Options> {
        let mut options = Options {
            analyze: false,
            verbose: false,
            costs: true,
            timing: true,
            summary: true,
            format: Format::Text,
        };
        let mut wants_timing = false;
        for option in list {
            match option.name.as_str() {
                "analyze" | "analyse" => options.analyze = is_on(option)?,
                "verbose" => options.verbose = is_on(option)?,
                "costs" => options.costs = is_on(option)?,
                "summary" => options.summary = is_on(option)?,
                "format" => options.format = format(option)?,
                "timing" => {
                    wants_timing = is_on(option)?;
                    options.timing = wants_timing;
                }
                // PostgreSQL too shows these only where there is something to count.
                "buffers" | "wal" => drop(is_on(option)?),
                name @ ("settings" | "memory" | "serialize" | "generic_plan") => {
                    if is_on(option).unwrap_or(true) {
                        let name = name.to_uppercase();
                        return Err(Error::unsupported(format_args!("EXPLAIN option {name}")));
                    }
                }
                name => {
                    let message = format!("unrecognized EXPLAIN option \"{name}\"");
                    return Err(Error::new(SqlState::SYNTAX_ERROR, message));
                }
            }
        }
        if wants_timing && !options.analyze {
            return Err(Error::invalid_parameter("EXPLAIN option TIMING requires ANALYZE"));
        }
        Ok(options)
    }

    /// The result's only column.
    pub(crate) fn field(&self) -> Field {
        let ty = match self.format {
            Format::Text => Type::Text,
            Format::Json => Type::Json,
        };
        Field { name: "QUERY PLAN".to_owned(), ty, typmod: -1, origin: None }
    }
}

fn word(option: &UtilityOption) -> Option<String> {
    match &option.value {
        OptionValue::Text(text) => Some(text.to_lowercase()),
        OptionValue::Absent | OptionValue::List(_) | OptionValue::Star => None,
    }
}

fn is_on(option: &UtilityOption) -> Result<bool> {
    match word(option).as_deref() {
        _ if option.value == OptionValue::Absent => Ok(true),
        Some("true" | "on" | "1") => Ok(true),
        Some("false" | "off" | "0") => Ok(false),
        _ => {
            let message = format!("{} requires a Boolean value", option.name);
            Err(Error::new(SqlState::SYNTAX_ERROR, message))
        }
    }
}

fn format(option: &UtilityOption) -> Result<Format> {
    match word(option).as_deref() {
        Some("text") => Ok(Format::Text),
        Some("json") => Ok(Format::Json),
        Some(name @ ("xml" | "yaml")) => {
            Err(Error::unsupported(format_args!("EXPLAIN format {}", name.to_uppercase())))
        }
        Some(name) => Err(Error::invalid_parameter(format!(
            "unrecognized value for EXPLAIN option \"format\": \"{name}\""
        ))),
        None => Err(Error::new(SqlState::SYNTAX_ERROR, "format requires a parameter")),
    }
}

//! The options of COPY, checked against one another as PostgreSQL checks them.

use lockstep_values::{BareEnv, Error, Result, SqlState, Type, text};

use crate::session::{Encoding, Format};
use crate::sql::{OptionValue, UtilityOption};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    Text,
    Csv,
    Binary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Header {
    Absent,
    Present,
    /// It must name the columns in order.
    Match,
}

/// The columns that a `FORCE_*` option names.
#[derive(Clone, Debug)]
pub(super) struct Selection {
    option: &'static str,
    /// `None` is all of them.
    names: Option<Vec<String>>,
}

/// What `ON_ERROR ignore` does with a row that holds an invalid value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Skipping {
    pub limit: Option<u64>,
    pub verbosity: Verbosity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verbosity {
    Silent,
    Default,
    Verbose,
}

#[derive(Clone, Debug)]
pub(super) struct Options {
    pub layout: Layout,
    pub encoding: Encoding,
    pub header: Header,
    /// These three are ASCII.
    pub delimiter: u8,
    pub quote: u8,
    pub escape: u8,
    pub null: String,
    pub default: Option<String>,
    pub force_quote: Selection,
    pub force_not_null: Selection,
    pub force_null: Selection,
    pub skipping: Option<Skipping>,
}

/// The options that only some uses of COPY take.
const FROM_ONLY: [&str; 5] = ["default", "force_not_null", "force_null", "freeze", "on_error"];
const TO_ONLY: [&str; 1] = ["force_quote"];
const CSV_ONLY: [&str; 5] = ["quote", "escape", "force_quote", "force_not_null", "force_null"];
const NOT_BINARY: [&str; 3] = ["delimiter", "null", "default"];
const GENERAL: [&str; 5] = ["format", "header", "encoding", "log_verbosity", "reject_limit"];

impl Options {
    pub(super) fn parse(
        list: &[UtilityOption],
        loading: bool,
        client: Encoding,
    ) -> Result<Options> {
        let written = Written(list);
        let layout = match written.text("format")? {
            None | Some("text") => Layout::Text,
            Some("csv") => Layout::Csv,
            Some("binary") => Layout::Binary,
            Some(other) => return Err(not_recognized("format", other)),
        };
        written.check_names(layout, loading)?;
        // FREEZE is a hint about vacuuming, of which there is none.
        written.switch("freeze")?;
        let csv = layout == Layout::Csv;
        let quote = written.character("quote")?.unwrap_or(b'"');
        let options = Options {
            layout,
            encoding: written.encoding()?.unwrap_or(client),
            header: written.header(layout, loading)?,
            delimiter: written.character("delimiter")?.unwrap_or(if csv { b',' } else { b'\t' }),
            quote,
            escape: written.character("escape")?.unwrap_or(quote),
            null: written.text("null")?.unwrap_or(if csv { "" } else { "\\N" }).to_owned(),
            default: written.text("default")?.map(str::to_owned),
            force_quote: written.selection("force_quote")?,
            force_not_null: written.selection("force_not_null")?,
            force_null: written.selection("force_null")?,
            skipping: written.skipping(layout)?,
        };
        options.check_markers()?;
        Ok(options)
    }

    pub(super) fn format(&self) -> Format {
        if self.layout == Layout::Binary { Format::Binary } else { Format::Text }
    }

    /// Sees that no line could be read in two ways.
    fn check_markers(&self) -> Result<()> {
        let delimiter = char::from(self.delimiter);
        let problem = |text: &str| Err(Error::invalid_parameter(format!("COPY {text}")));
        if matches!(delimiter, '\r' | '\n') {
            return problem("delimiter cannot be newline or carriage return");
        }
        if self.layout == Layout::Text && matches!(delimiter, '\\' | '.' | 'a'..='z' | '0'..='9') {
            return problem(&format!("delimiter cannot be \"{delimiter}\""));
        }
        if self.layout == Layout::Csv && self.delimiter == self.quote {
            return problem("delimiter and quote must be different");
        }
        let default = self.default.as_ref().map(|marker| ("DEFAULT", marker));
        for (name, marker) in [("NULL", &self.null)].into_iter().chain(default) {
            if marker.contains(['\r', '\n']) {
                let name = name.to_ascii_lowercase();
                return problem(&format!(
                    "{name} representation cannot use newline or carriage return"
                ));
            }
            let quoted = self.layout == Layout::Csv && marker.contains(char::from(self.quote));
            if quoted || marker.contains(delimiter) {
                let which = if quoted { "quote" } else { "delimiter" };
                return problem(&format!(
                    "{which} character must not appear in the {name} specification"
                ));
            }
        }
        if self.default.as_ref() == Some(&self.null) {
            return Err(refused("NULL specification and DEFAULT specification cannot be the same"));
        }
        Ok(())
    }
}

impl Selection {
    /// Whether each of the columns being copied is among them.
    pub(super) fn flags(&self, columns: &[&str]) -> Result<Vec<bool>> {
        let Some(names) = &self.names else { return Ok(vec![true; columns.len()]) };
        if let Some(stray) = names.iter().find(|name| !columns.contains(&name.as_str())) {
            let option = self.option.to_ascii_uppercase();
            let message = format!("{option} column \"{stray}\" not referenced by COPY");
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
        }
        Ok(columns.iter().map(|column| names.iter().any(|name| name == column)).collect())
    }
}

struct Written<'a>(&'a [UtilityOption]);

impl Written<'_> {
    fn check_names(&self, layout: Layout, loading: bool) -> Result<()> {
        for (index, option) in self.0.iter().enumerate() {
            let name = option.name.as_str();
            let shown = name.to_ascii_uppercase();
            let lists: [&[&str]; 4] = [&FROM_ONLY, &CSV_ONLY, &NOT_BINARY, &GENERAL];
            let error = if !lists.iter().any(|list| list.contains(&name)) {
                syntax(format!("option \"{name}\" not recognized"))
            } else if self.0[..index].iter().any(|earlier| earlier.name == name) {
                syntax("conflicting or redundant options")
            } else if layout == Layout::Binary && NOT_BINARY.contains(&name) {
                syntax(format!("cannot specify {shown} in BINARY mode"))
            } else if layout != Layout::Csv && CSV_ONLY.contains(&name) {
                refused(format!("COPY {shown} requires CSV mode"))
            } else if loading && TO_ONLY.contains(&name) {
                refused(format!("COPY {shown} cannot be used with COPY FROM"))
            } else if !loading && FROM_ONLY.contains(&name) {
                Error::invalid_parameter(format!("COPY {shown} cannot be used with COPY TO"))
            } else {
                continue;
            };
            return Err(option.position.into_iter().fold(error, Error::with_position));
        }
        Ok(())
    }

    fn value(&self, name: &str) -> Option<&OptionValue> {
        self.0.iter().find(|option| option.name == name).map(|option| &option.value)
    }

    fn text(&self, name: &str) -> Result<Option<&str>> {
        match self.value(name) {
            None => Ok(None),
            Some(OptionValue::Text(text)) => Ok(Some(text)),
            Some(_) => Err(syntax(format!("{name} requires a parameter"))),
        }
    }

    fn character(&self, name: &str) -> Result<Option<u8>> {
        match self.text(name)?.map(str::as_bytes) {
            None => Ok(None),
            Some([byte]) => Ok(Some(*byte)),
            Some(_) => Err(refused(format!("COPY {name} must be a single one-byte character"))),
        }
    }

    fn encoding(&self) -> Result<Option<Encoding>> {
        let named = |name| {
            Encoding::named(name).ok_or_else(|| {
                Error::invalid_parameter(
                    "argument to option \"encoding\" must be a valid encoding name",
                )
            })
        };
        self.text("encoding")?.map(named).transpose()
    }

    fn switch(&self, name: &str) -> Result<bool> {
        if self.value(name) == Some(&OptionValue::Absent) {
            return Ok(true);
        }
        let value = text::parse(&Type::Bool, self.text(name)?.unwrap_or("off"), &BareEnv);
        value.map(|on| on.is_true()).map_err(|_| syntax(format!("{name} requires a Boolean value")))
    }

    fn header(&self, layout: Layout, loading: bool) -> Result<Header> {
        let header = match self.value("header") {
            Some(OptionValue::Text(word)) if word.eq_ignore_ascii_case("match") => Header::Match,
            _ if self.switch("header")? => Header::Present,
            _ => Header::Absent,
        };
        match header {
            Header::Match if !loading => {
                Err(refused("cannot use \"match\" with HEADER in COPY TO"))
            }
            Header::Present | Header::Match if layout == Layout::Binary => {
                Err(refused("cannot specify HEADER in BINARY mode"))
            }
            _ => Ok(header),
        }
    }

    fn selection(&self, option: &'static str) -> Result<Selection> {
        let names = match self.value(option) {
            None => Some(Vec::new()),
            Some(OptionValue::List(names)) => Some(names.clone()),
            Some(OptionValue::Star) => None,
            Some(OptionValue::Absent | OptionValue::Text(_)) => {
                return Err(Error::invalid_parameter(format!(
                    "argument to option \"{option}\" must be a list of column names"
                )));
            }
        };
        Ok(Selection { option, names })
    }

    fn skipping(&self, layout: Layout) -> Result<Option<Skipping>> {
        let verbosity = match self.text("log_verbosity")?.map(str::to_ascii_lowercase).as_deref() {
            None | Some("default") => Verbosity::Default,
            Some("silent") => Verbosity::Silent,
            Some("verbose") => Verbosity::Verbose,
            Some(other) => return Err(not_recognized("LOG_VERBOSITY", other)),
        };
        let positive = |limit: &str| {
            limit.parse().ok().filter(|limit| *limit > 0).ok_or_else(|| {
                Error::invalid_parameter(format!(
                    "REJECT_LIMIT ({limit}) must be greater than zero"
                ))
            })
        };
        let limit = self.text("reject_limit")?.map(positive).transpose()?;
        match self.text("on_error")?.map(str::to_ascii_lowercase).as_deref() {
            None | Some("stop") if limit.is_none() => Ok(None),
            None | Some("stop") => Err(Error::invalid_parameter(
                "COPY REJECT_LIMIT requires ON_ERROR to be set to IGNORE",
            )),
            Some("ignore") if layout == Layout::Binary => {
                Err(syntax("only ON_ERROR STOP is allowed in BINARY mode"))
            }
            Some("ignore") => Ok(Some(Skipping { limit, verbosity })),
            Some(other) => Err(not_recognized("ON_ERROR", other)),
        }
    }
}

fn not_recognized(option: &str, value: &str) -> Error {
    Error::invalid_parameter(format!("COPY {option} \"{value}\" not recognized"))
}

fn syntax(message: impl Into<String>) -> Error {
    Error::new(SqlState::SYNTAX_ERROR, message)
}

fn refused(message: impl Into<String>) -> Error {
    Error::new(SqlState::FEATURE_NOT_SUPPORTED, message)
}

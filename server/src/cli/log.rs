//! The log: one line on standard error for each event, whatever characters its fields hold.

use std::fmt::{self, Write};

use clap::{Args, ValueEnum};
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "Logging")]
pub(super) struct Flags {
    /// What to log: error, warn, info or debug, or a list such as warn,lockstep_tables=debug
    #[arg(long, global = true, env = "LOCKSTEP_LOG", value_name = "FILTER")]
    #[arg(default_value = "warn,lockstep=info", value_parser = filter)]
    log: String,

    /// How to write each event
    #[arg(long, global = true, env = "LOCKSTEP_LOG_FORMAT", value_name = "FORMAT")]
    #[arg(value_enum, default_value_t = Format::Text)]
    log_format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

/// The parser logs what clients send, values and all.
const PARSER_SILENCED: &str = "sqlparser=off";

fn filter(text: &str) -> Result<String, String> {
    EnvFilter::try_new(text).map(|_| text.to_owned()).map_err(|error| error.to_string())
}

impl Flags {
    /// Panics are logged too, since their messages may hold a client's text.
    pub(super) fn start(&self) {
        tracing_subscriber::fmt()
            .with_env_filter(EnvFilter::new(format!("{},{PARSER_SILENCED}", self.log)))
            .with_writer(std::io::stderr)
            .log_internal_errors(false)
            .event_format(self.log_format)
            .init();
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(backtrace = backtrace(), "{panic}");
        }));
    }

    /// The same flags, for a child process.
    pub(super) fn arguments(&self) -> [&str; 4] {
        let format = match self.log_format {
            Format::Text => "text",
            Format::Json => "json",
        };
        ["--log", &self.log, "--log-format", format]
    }
}

/// If `RUST_BACKTRACE` asks for one.
fn backtrace() -> Option<String> {
    let backtrace = std::backtrace::Backtrace::capture();
    (backtrace.status() == std::backtrace::BacktraceStatus::Captured).then(|| backtrace.to_string())
}

impl<S, N> FormatEvent<S, N> for Format
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut fields = Fields::default();
        event.record(&mut fields);
        let (time, level) = (jiff::Timestamp::now(), event.metadata().level());
        let message = Escaped(&fields.message);
        match self {
            Format::Text => {
                write!(line, "{time:.3} {level:5} {message}")?;
                fields.others.iter().try_for_each(|(name, it)| write!(line, " {name}={it}"))?;
                writeln!(line)
            }
            Format::Json => {
                let target = Escaped(event.metadata().target());
                write!(line, r#"{{"time":"{time:.3}","level":"{level}","target":"{target}""#)?;
                write!(line, r#","message":"{message}""#)?;
                fields
                    .others
                    .iter()
                    .try_for_each(|(name, it)| write!(line, r#","{name}":{it}"#))?;
                writeln!(line, "}}")
            }
        }
    }
}

#[derive(Default)]
struct Fields {
    message: String,
    /// Each value as JSON, which serves for text too.
    others: Vec<(&'static str, String)>,
}

impl Fields {
    fn record_plain(&mut self, field: &Field, value: impl ToString) {
        self.others.push((field.name(), value.to_string()));
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "message" => value.clone_into(&mut self.message),
            _ => self.record_plain(field, format_args!("\"{}\"", Escaped(value))),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        if value.is_finite() {
            self.record_plain(field, value)
        } else {
            self.record_debug(field, &value)
        }
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.record_plain(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.record_plain(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.record_plain(field, value);
    }
}

/// The inside of a JSON string, with nothing that a terminal or a reader of lines acts on.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|it| match it {
            '"' | '\\' => write!(out, "\\{it}"),
            '\n' => out.write_str("\\n"),
            '\0'..='\x1F'
            | '\x7F'..='\u{9F}'
            | '\u{2028}'..='\u{202E}'
            | '\u{2066}'..='\u{2069}' => {
                write!(out, "\\u{:04x}", u32::from(it))
            }
            _ => out.write_char(it),
        })
    }
}

//! The command line. Each command has a module with its flags and its `run`.
//!
//! What a person needs next goes to standard output, and the log to standard error. A failure is
//! one line and a non-zero exit.

mod backend;
mod backup;
mod certificates;
mod client;
mod client_tls;
mod cluster;
mod flags;
mod log;
mod login;
mod process;
mod schema;
mod secret;
mod serve;
mod store;
mod verify;

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};

const USAGE_EXIT_CODE: u8 = 2;

/// An error here is shown to a person, and must make sense on one line.
type Result<T, E = Box<dyn Error + Send + Sync>> = std::result::Result<T, E>;

/// A PostgreSQL-compatible server on which any migration is safe to run under load
#[derive(Parser)]
#[command(name = "lockstep", version)]
#[command(after_help = "To begin, run `lockstep serve` and paste the psql command that it prints.")]
struct Cli {
    #[command(subcommand)]
    command: Command,

    #[command(flatten)]
    log: log::Flags,
}

#[derive(Subcommand)]
enum Command {
    /// Run a node, which serves PostgreSQL clients
    Serve(Box<serve::Flags>),
    /// Serve a data folder to several nodes
    Store(store::Flags),
    /// Run a store and several nodes as local processes, until Ctrl-C ends them all
    Cluster(cluster::Flags),
    /// Check that every database's data is consistent with its schema, and exit 0 if so
    Verify(verify::Flags),
    /// Write all databases, as of one instant, to a file, while they are in use
    Backup(backup::BackupFlags),
    /// Fill a new store, of any kind, from a backup
    Restore(backup::RestoreFlags),
    /// Keep a database's schema in a file of plain SQL: dump it, plan a change, apply it
    #[command(subcommand)]
    Schema(schema::Command),
}

pub(crate) fn run() -> ExitCode {
    let Cli { command, log } = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return report_usage(&error),
    };
    log.start();
    let outcome = match command {
        Command::Serve(flags) => serve::run(&flags),
        Command::Store(flags) => store::run(&flags),
        Command::Cluster(flags) => cluster::run(&flags, &log),
        Command::Verify(flags) => verify::run(&flags),
        Command::Backup(flags) => backup::back_up(&flags),
        Command::Restore(flags) => backup::restore(&flags),
        Command::Schema(command) => schema::run(&command),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

/// Shows help as it is, and a mistake on one line.
fn report_usage(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    let text = error.to_string();
    let paragraphs =
        text.split("\n\n").map(|it| it.split_whitespace().collect::<Vec<_>>().join(" "));
    let wanted = paragraphs.filter(|it| it.starts_with("error:") || it.starts_with("tip:"));
    eprintln!("{} (see --help)", wanted.collect::<Vec<_>>().join("; "));
    ExitCode::from(USAGE_EXIT_CODE)
}

/// Prints a line. Unlike `println!`, it lets a server outlive whoever was reading its output.
fn say(line: impl std::fmt::Display) {
    _ = writeln!(io::stdout(), "{line}");
}

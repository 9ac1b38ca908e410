//! `lockstep schema`: dump, plan and apply.
//!
//! The node does the comparing. This side reads the file, shows the plan, asks, and watches.

mod file;
mod plan;
mod progress;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Subcommand};

use self::file::SchemaFile;
use self::plan::Plan;
use super::{Result, client, say};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Print the database's schema as SQL
    Dump {
        #[command(flatten)]
        database: Database,
    },
    /// Show what would turn the database's schema into the file's, and change nothing
    Plan {
        #[command(flatten)]
        target: Target,
        /// Exit with 1 if there is anything to do
        #[arg(long)]
        check: bool,
    },
    /// Turn the database's schema into the file's, online and all at once
    Apply {
        #[command(flatten)]
        target: Target,
        /// Do not ask first
        #[arg(long, short, env = "LOCKSTEP_YES")]
        yes: bool,
        /// Go ahead even if that destroys data
        #[arg(long, env = "LOCKSTEP_ALLOW_DROP")]
        allow_drop: bool,
    },
}

#[derive(Args)]
pub(super) struct Database {
    /// Any node, such as postgresql://postgres@127.0.0.1:5433/postgres
    #[arg(env = "LOCKSTEP_URL", hide_env_values = true)]
    url: String,
}

#[derive(Args)]
pub(super) struct Target {
    /// Any node, such as postgresql://postgres@127.0.0.1:5433/postgres
    url: String,
    /// CREATE statements, in any order
    file: PathBuf,
}

pub(super) fn run(command: &Command) -> Result<ExitCode> {
    match command {
        Command::Dump { database } => dump(&database.url)?,
        Command::Plan { target, check } => {
            let plan = show_plan(target)?.1;
            if *check && !plan.is_empty() {
                return Ok(ExitCode::FAILURE);
            }
        }
        Command::Apply { target, yes, allow_drop } => apply(target, *yes, *allow_drop)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn dump(url: &str) -> Result<()> {
    let mut node = client::connect(&client::config(url)?)?;
    let row =
        node.query_one("SELECT lockstep.schema_dump()", &[]).map_err(|it| client::describe(&it))?;
    Ok(io::stdout().write_all(row.try_get::<_, &str>(0)?.as_bytes())?)
}

fn show_plan(target: &Target) -> Result<(SchemaFile, Plan)> {
    let file = SchemaFile::read(&target.file)?;
    let mut node = client::connect(&client::config(&target.url)?)?;
    let plan = Plan::make(&mut node, &file).map_err(|error| file.describe(&error))?;
    say(&plan);
    Ok((file, plan))
}

fn apply(target: &Target, yes: bool, allow_drop: bool) -> Result<()> {
    let (file, plan) = show_plan(target)?;
    if plan.is_empty() {
        return Ok(());
    }
    if plan.destroys_data() && !allow_drop {
        return Err("nothing was applied, because this would destroy data; \
            declare any renames in the file, or add --allow-drop"
            .into());
    }
    if !yes && !is_confirmed()? {
        return Err("nothing was applied; answer y, or add --yes".into());
    }
    let statement = file.apply_statement(&plan.fingerprint);
    progress::run(&client::config(&target.url)?, &statement)?
        .map_err(|error| file.describe(&error))?;
    say("\nApplied.");
    Ok(())
}

fn is_confirmed() -> io::Result<bool> {
    eprint!("\nApply these changes? [y/N] ");
    let mut answer = String::new();
    if io::stdin().read_line(&mut answer)? == 0 {
        eprintln!();
    }
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

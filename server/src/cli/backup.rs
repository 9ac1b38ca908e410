//! `lockstep backup` and `lockstep restore`.

use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use postgres::Client;
use postgres::fallible_iterator::FallibleIterator;

use super::process::Stop;
use super::{Result, backend, client, say};

/// A backup holds all data and every role's password hash.
const OWNER_ONLY: u32 = 0o600;

#[derive(Args)]
pub(super) struct BackupFlags {
    /// Any node, as a superuser, such as postgresql://postgres@127.0.0.1:5433/postgres
    url: String,

    /// The file to write. One that exists is replaced only when the backup is complete
    file: PathBuf,
}

#[derive(Args)]
pub(super) struct RestoreFlags {
    /// A file that `lockstep backup` wrote
    file: PathBuf,

    #[command(flatten)]
    store: backend::Flags,
}

pub(super) fn back_up(BackupFlags { url, file }: &BackupFlags) -> Result<ExitCode> {
    let mut client = client::connect(&client::config(url)?)?;
    let stop = Stop::on_signals()?;
    let mut draft = Draft::create(file).map_err(|error| unwritable(file, &error))?;
    let size_bytes = download(&mut client, &stop, |piece| {
        draft.file.write_all(piece).map_err(|error| unwritable(file, &error).into())
    })?;
    draft.keep_as(file).map_err(|error| unwritable(file, &error))?;
    say(format_args!("Wrote {size_bytes} bytes to {}.", file.display()));
    Ok(ExitCode::SUCCESS)
}

fn download(
    client: &mut Client,
    stop: &Stop,
    mut write: impl FnMut(&[u8]) -> Result<()>,
) -> Result<usize> {
    let failed = |error| format!("the backup failed: {}", client::describe(&error));
    client
        .batch_execute("SET statement_timeout = 0; SET transaction_timeout = 0")
        .map_err(failed)?;
    let mut rows = client.query_raw("SELECT lockstep.backup()", [0; 0]).map_err(failed)?;
    let mut size_bytes = 0;
    while let Some(row) = rows.next().map_err(failed)? {
        if stop.comes_within(Duration::ZERO) {
            return Err("the backup was interrupted".into());
        }
        let piece: &[u8] = row.try_get(0).map_err(failed)?;
        write(piece)?;
        size_bytes += piece.len();
    }
    Ok(size_bytes)
}

fn unwritable(file: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", file.display())
}

/// A file under a temporary name, which is removed unless it is kept.
struct Draft {
    path: PathBuf,
    file: File,
}

impl Draft {
    fn create(beside: &Path) -> io::Result<Draft> {
        // Renaming would replace a device or a pipe, not write to it.
        if beside.metadata().is_ok_and(|it| !it.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let path = beside.with_added_extension(format!("partial-{}", std::process::id()));
        let file = File::options().write(true).create_new(true).mode(OWNER_ONLY).open(&path)?;
        Ok(Draft { path, file })
    }

    fn keep_as(self, name: &Path) -> io::Result<()> {
        self.file.sync_all()?;
        fs::rename(&self.path, name)?;
        let folder = name.parent().filter(|folder| !folder.as_os_str().is_empty());
        File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // It is not there if it was kept.
        _ = fs::remove_file(&self.path);
    }
}

pub(super) fn restore(flags: &RestoreFlags) -> Result<ExitCode> {
    let (backend, name) = (flags.store.backend()?, flags.file.display());
    let file = File::open(&flags.file).map_err(|error| format!("cannot read {name}: {error}"))?;
    let pairs = backend.with(|store| {
        let restored = lockstep_tables::restore(&*store, &mut BufReader::new(file));
        Ok(restored.map_err(|error| format!("cannot restore {name}: {}", error.message()))?)
    })?;
    say(format_args!("Restored {pairs} pairs. Start a node on the same --store."));
    Ok(ExitCode::SUCCESS)
}

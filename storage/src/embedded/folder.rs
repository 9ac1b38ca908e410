//! The data folder: its lock, and its format version, which is read before the data is opened.

use std::cell::Cell;
use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use redb::backends::FileBackend;
use redb::{Database, StorageBackend};

use crate::{Error, Result};

/// The version of everything stored: the files, and the keys and values within them.
const FORMAT_VERSION: u32 = 1;
const FORMAT_FILE: &str = "FORMAT";
const FORMAT_PREFIX: &str = "lockstep format ";
const DATA_FILE: &str = "data.redb";
const LOG_FILES: [&str; 2] = ["redo.0", "redo.1"];

/// A folder of a known format, which no other process can claim until this is dropped.
pub(super) struct Folder {
    path: PathBuf,
    handle: File,
    has_been_opened: Cell<bool>,
}

impl Folder {
    pub(super) fn claim(path: &Path) -> Result<Folder> {
        let handle = fs::create_dir_all(path)
            .and_then(|()| File::open(path))
            .map_err(|error| unusable(path, format_args!("cannot be opened: {error}")))?;
        handle.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => unusable(path, "is in use by another Lockstep process"),
            TryLockError::Error(error) => unusable(path, format_args!("cannot be locked: {error}")),
        })?;
        let folder = Folder { path: path.to_owned(), handle, has_been_opened: Cell::new(false) };
        folder.check_format()?;
        Ok(folder)
    }

    pub(super) fn open_logs(&self) -> Result<[Box<dyn StorageBackend>; 2]> {
        // A new file would hide the loss of the commits that the old one held.
        let is_new = !self.has_data();
        let open = |name: &str| -> Result<Box<dyn StorageBackend>> {
            let path = self.path.join(name);
            match File::options().read(true).write(true).create(is_new).truncate(false).open(path) {
                Ok(file) => Ok(Box::new(FileBackend::new(file))),
                Err(error) => {
                    Err(unusable(&self.path, format_args!("has no usable {name}: {error}")))
                }
            }
        };
        let logs = [open(LOG_FILES[0])?, open(LOG_FILES[1])?];
        self.handle.sync_all().map_err(|error| self.unwritable(&error))?;
        Ok(logs)
    }

    pub(super) fn open_database(&self, cache_bytes: usize) -> Result<Database> {
        if self.has_been_opened.replace(true) {
            forget_cached_pages(&self.path.join(DATA_FILE)).map_err(|it| self.unwritable(&it))?;
        }
        let database = Database::builder()
            .set_cache_size(cache_bytes)
            .set_repair_callback(|repair| {
                let percent = (repair.progress() * 100.0).round();
                tracing::info!("checking the data after an unclean stop: {percent}%");
            })
            .create(self.path.join(DATA_FILE))
            .map_err(|error| unusable(&self.path, format_args!("cannot be read: {error}")))?;
        self.handle.sync_all().map_err(|error| self.unwritable(&error))?;
        Ok(database)
    }

    fn check_format(&self) -> Result<()> {
        let text = match fs::read_to_string(self.path.join(FORMAT_FILE)) {
            Ok(text) => text,
            Err(error) if error.kind() == ErrorKind::NotFound && !self.has_data() => {
                return self.write_format().map_err(|error| self.unwritable(&error));
            }
            Err(error) => {
                let problem = format_args!("has no readable {FORMAT_FILE} file: {error}");
                return Err(unusable(&self.path, problem));
            }
        };
        let version = text.trim().strip_prefix(FORMAT_PREFIX).and_then(|n| n.parse::<u32>().ok());
        let problem = match version {
            Some(FORMAT_VERSION) => return Ok(()),
            Some(newer) if newer > FORMAT_VERSION => format!(
                "has format {newer}, but this version of Lockstep reads format {FORMAT_VERSION}; \
                 upgrade Lockstep"
            ),
            _ => format!("has a {FORMAT_FILE} file that Lockstep did not write"),
        };
        Err(unusable(&self.path, problem))
    }

    fn has_data(&self) -> bool {
        self.path.join(DATA_FILE).exists()
    }

    /// Writes the file under another name first, so that a crash leaves it whole or absent.
    fn write_format(&self) -> io::Result<()> {
        let draft = self.path.join(FORMAT_FILE).with_extension("new");
        let mut file = File::create(&draft)?;
        writeln!(file, "{FORMAT_PREFIX}{FORMAT_VERSION}")?;
        file.sync_all()?;
        fs::rename(draft, self.path.join(FORMAT_FILE))?;
        self.handle.sync_all()
    }

    fn unwritable(&self, error: &io::Error) -> Error {
        unusable(&self.path, format_args!("cannot be written: {error}"))
    }
}

/// After a failed sync, Linux keeps the pages that it could not write in its cache, marked clean.
/// A commit read from there would seem durable, and no later sync would make it so.
#[cfg(target_os = "linux")]
fn forget_cached_pages(file: &Path) -> io::Result<()> {
    Ok(rustix::fs::fadvise(File::open(file)?, 0, None, rustix::fs::Advice::DontNeed)?)
}

#[cfg(not(target_os = "linux"))]
fn forget_cached_pages(_: &Path) -> io::Result<()> {
    Ok(())
}

fn unusable(path: &Path, problem: impl Display) -> Error {
    Error::Unusable(format!("the data folder {} {problem}", path.display()))
}

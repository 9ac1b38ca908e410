//! Rows and index entries as pairs (§2.3), and what a write to a row does to them (§3.1).

mod entry;
mod fill;
mod format;
mod sort;
mod stamps;
mod translate;
mod tuple;

pub(crate) use entry::{EntryBuffer, IndexEntry, StoredEntry, key_prefix, primary_key};
pub(crate) use fill::{FillEnv, fill_missing, generate, generated_from, sources};
pub(crate) use format::{Fields, Kind, StoredRow};
pub(crate) use sort::{sort_writes, sorted_places};
pub(crate) use stamps::Stamps;
pub(crate) use translate::{Changed, Translated, Translator, Writer};
pub(crate) use tuple::Tuple;

//! COPY FROM STDIN and COPY TO STDOUT, as text, CSV or binary.
//!
//! To load, `input` joins the client's pieces, `lines` cuts them into rows and decodes them,
//! `fields` splits each, and `load` converts the values and inserts the row. When a line is
//! refused, `diagnose` looks for the likely cause. To unload, a table becomes a query, and `unload`
//! writes its rows.

mod binary;
mod diagnose;
mod fields;
mod header;
mod input;
mod lines;
mod load;
mod options;
mod target;
mod unload;

pub(crate) use self::load::Loader;
pub(crate) use self::target::{positions, query_of_table};
pub(crate) use self::unload::Unloader;

//! The tables and functions that describe the server: `pg_catalog`, `information_schema` and
//! `lockstep`.
//!
//! Nothing here is stored. For `SELECT relname FROM pg_class`, the binder finds a [`SystemTable`]
//! by name, and the executor asks for its rows, which are computed from the statement's schema. So
//! a transaction sees its own uncommitted DDL here, as it does in PostgreSQL.
//!
//! The columns are those of PostgreSQL 15, the version that the server reports.

mod acl;
mod backup;
mod deparse;
mod functions;
mod information_schema;
mod lockstep;
mod objects;
mod pg_catalog;
mod reg;
mod rows;
mod table;

pub(crate) use self::deparse::Deparser;
pub use self::functions::install;
pub(crate) use self::objects::is_schema;
pub(crate) use self::pg_catalog::{default_operator_class, operator_class};
pub(crate) use self::reg::{reg_name, reg_oid};
pub(crate) use self::table::{Cache, SystemTable, table};

//! PostgreSQL's system catalogs (manual chapter 53) and system views (chapter 54).

mod absent;
mod activity;
mod dependencies;
mod indexes;
mod relations;
mod roles;
mod routines;
mod server;
mod statistics;
mod summaries;
mod types;

use lockstep_catalog::Oid;

pub(super) use self::activity::HIDDEN;
pub(super) use self::dependencies::comments;
pub(super) use self::indexes::referenced_index;
pub(crate) use self::indexes::{default_operator_class, operator_class};
pub(super) use self::relations::ExpressionRef;
pub(super) use self::routines::{Routine, routine_with_oid, routines};
pub(super) use self::types::COLLATIONS;
use super::table::Declaration;

pub(super) const TABLES: &[&[Declaration]] = &[
    relations::TABLES,
    indexes::TABLES,
    types::TABLES,
    routines::TABLES,
    dependencies::TABLES,
    server::TABLES,
    roles::TABLES,
    activity::TABLES,
    summaries::TABLES,
    statistics::TABLES,
    absent::TABLES,
];

// The catalogs that rows of other catalogs point into.
pub(super) const PG_ATTRDEF: Oid = 2604;
pub(super) const PG_AUTHID: Oid = 1260;
pub(super) const PG_CLASS: Oid = 1259;
pub(super) const PG_CONSTRAINT: Oid = 2606;
pub(super) const PG_DATABASE: Oid = 1262;
pub(super) const PG_NAMESPACE: Oid = 2615;
pub(super) const PG_REWRITE: Oid = 2618;
pub(super) const PG_TYPE: Oid = 1247;

// Access methods.
const HEAP: Oid = 2;
const BTREE: Oid = 403;

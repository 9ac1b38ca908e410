//! SQL to results.
//!
//! A [`session`] takes `SELECT name FROM shop WHERE id = $1` through these stages:
//!
//! 1. `sql` parses it, adding to sqlparser the statements and forms that it lacks.
//! 2. `bind` resolves names, types and overloads by PostgreSQL's rules, giving a `plan`.
//! 3. `optimize` moves the filter into the scan, and chooses the primary key and the executor.
//! 4. `execute` runs it in `direct`, a row at a time. A larger query goes to `fusion`, which hands
//!    it to DataFusion. `explain` shows either.
//!
//! `ddl` edits the transaction's private schema, and `schema_file` finds the DDL that leads to a
//! file's. `copy` moves rows in bulk, `system` computes `pg_catalog`, `information_schema` and the
//! `lockstep` views, and `authority` says what a role may do.

mod authority;
mod bind;
mod copy;
mod ddl;
mod direct;
mod execute;
mod explain;
mod fusion;
mod optimize;
pub mod password;
mod plan;
mod schema_file;
pub mod session;
mod sql;
mod system;

//! Migrations of many statements.

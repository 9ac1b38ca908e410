//! Tests of real processes over the wire, one module for each subject.

mod chaos;
mod cli;
mod crashes;
mod driver;
mod held;
mod interrupted_changes;
mod isolation;
mod load;
mod migrations;
mod operators;
mod schema_change;
mod schema_files;
mod wire;

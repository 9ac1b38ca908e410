//! Tests of real processes over the wire, one module for each subject.

mod backup;
mod chaos;
mod cli;
mod crashes;
mod driver;
mod etcd;
mod held;
mod interrupted_changes;
mod isolation;
mod limits;
mod load;
#[allow(dead_code, reason = "each test program uses a part of it")]
#[path = "../../storage/tests/conformance/members.rs"]
mod members;
mod migrations;
mod monitoring;
mod operators;
mod roles;
mod schema_change;
mod schema_files;
mod store_login;
mod wire;

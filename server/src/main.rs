//! The `lockstep` binary: its commands are in `cli`, PostgreSQL's protocol is in `wire`, and
//! metrics are in `monitor`.

mod cli;
mod monitor;
mod wire;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // Stored defaults and checks may name them, so they are needed before any catalog is loaded.
    lockstep_planner::session::install_functions();
    cli::run()
}

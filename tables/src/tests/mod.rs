//! The protocol, one step at a time, with a stepped clock and no threads.

mod backfill;
mod backup;
mod constraints;
mod draft;
mod fixture;
mod formats;
mod jobs;
mod late_writes;
mod leases;
mod locks;
mod meddling;
mod migrations;
mod sequences;
mod transactions;
mod verifier;

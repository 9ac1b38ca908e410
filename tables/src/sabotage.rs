//! Ways to break the protocol, by which the simulator shows that it would notice. Only a test
//! build can switch one on.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sabotage {
    NoDeleteOnly,
    NoWriteOnly,
    NoBackfill,
    NoFence,
    /// Reorganizations begin before every node enforces the write-only version.
    EarlyValidation,
    /// Claim 8.
    NoDualCoverage,
    /// Claim 9.
    NoPropagation,
}

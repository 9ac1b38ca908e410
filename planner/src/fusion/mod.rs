//! The `fusion` stage.

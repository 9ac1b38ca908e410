//! The `optimize` stage.

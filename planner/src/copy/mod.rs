//! The `copy` stage.

//! The `session` stage.

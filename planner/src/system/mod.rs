//! The `system` stage.

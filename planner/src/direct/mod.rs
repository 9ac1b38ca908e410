//! The `direct` stage.

//! The `sql` stage.

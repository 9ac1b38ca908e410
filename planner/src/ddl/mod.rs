//! The `ddl` stage.

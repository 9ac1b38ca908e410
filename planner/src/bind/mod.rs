//! The `bind` stage.

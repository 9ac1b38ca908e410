//! Watching and steering schema changes.

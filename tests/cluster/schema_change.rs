//! Online schema changes across nodes.

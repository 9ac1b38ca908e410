//! Serializability across nodes.

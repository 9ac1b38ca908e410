//! Rows, indexes, constraints, transactions and schema change jobs.

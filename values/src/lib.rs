//! PostgreSQL's types, casts, operators, functions and scalar expressions.

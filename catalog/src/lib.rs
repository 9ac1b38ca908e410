//! Schema elements, their states, and the steps between two schemas.

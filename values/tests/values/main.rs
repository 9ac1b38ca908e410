//! What must hold for every type and function. Particular results are in the `.slt` files.

mod encodings;
mod expressions;
mod functions;
mod languages;
mod samples;

//! SQL to results: parse, bind, plan and run.

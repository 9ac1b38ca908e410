//! `EXPLAIN`: a plan in PostgreSQL's vocabulary, with the engine that runs each part.

mod describe;
mod item;
mod options;
mod render;

use std::sync::Arc;
use std::time::Instant;

use lockstep_tables::Transaction;
use lockstep_values::{Result, Value};

pub(crate) use options::Options;

use self::describe::Describer;
use self::options::Format;
use crate::execute::Executable;
use crate::session::Context;

/// The rows of the result. With `ANALYZE` the statement is run, writes and all.
pub(crate) fn run(
    executable: &Executable,
    options: &Options,
    context: &Arc<Context>,
    transaction: &mut Transaction,
) -> Result<Vec<Value>> {
    let execution = executable.execution(context, transaction, options.analyze);
    let start = Instant::now();
    if options.analyze {
        let mut rows = executable.run(Arc::clone(&execution), transaction)?;
        while rows.next()?.is_some() {}
    }
    let elapsed = (options.analyze && options.summary).then(|| start.elapsed());
    let plan = Describer::new(&execution, options.verbose).statement();
    Ok(match options.format {
        Format::Text => {
            render::text(&plan, elapsed, options).into_iter().map(Value::from).collect()
        }
        Format::Json => vec![render::json(&plan, elapsed, options).into()],
    })
}

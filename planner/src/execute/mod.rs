//! Prepares a bound statement once, and runs it any number of times.

use std::sync::Arc;

use lockstep_catalog::Table;
use lockstep_tables::Transaction;
use lockstep_values::{Expr, Result, Value};

use crate::direct::{Execution, Spool, Stream};
use crate::optimize::{self, Engine, Node, Op, Order, Path, Program, Sizes, Surroundings};
use crate::plan::Statement;
use crate::session::Context;

/// A scan that is expected to read more is not one by key.
const FEW_ROWS: f64 = 1000.0;

/// A planned statement. It is good for any values of its parameters, for as long as the schema and
/// the settings that it was planned with hold.
pub(crate) struct Executable {
    program: Arc<Program>,
    sizes: Sizes,
    writes: bool,
}

/// Plans `statement` for the tables as `transaction` sees them.
pub(crate) fn prepare(
    statement: Statement,
    context: &Context,
    transaction: &Transaction,
) -> Result<Executable> {
    context.authority().check_needs(&statement.needs)?;
    let surroundings =
        Surroundings { transaction, env: context, direct: context.options().planning.direct };
    let (program, sizes) = optimize::optimize(statement, &surroundings)?;
    let writes = program.main.root.any(&mut |node| node.op.writes())
        || program.ctes.values().any(|cte| cte.writes);
    Ok(Executable { program: Arc::new(program), sizes, writes })
}

impl Executable {
    /// Whether the order of its rows is part of the result.
    pub(crate) fn is_ordered(&self) -> bool {
        self.program.main.root.order != Order::Any
    }

    /// Whether it reads only narrow ranges of indexes, so that no constant in it could have led to
    /// a much better plan.
    pub(crate) fn is_by_key(&self) -> bool {
        let is_broad = |node: &Node| match &node.op {
            _ if node.engine != Engine::Direct => true,
            Op::Scan(scan) => scan.examined > FEW_ROWS || scan.paths.iter().any(Path::is_whole),
            Op::Expand { .. } => true,
            _ => false,
        };
        !self.program.queries().any(|query| query.root.any(&mut |node| is_broad(node)))
    }

    /// If all it does is read one row by primary key, the table and the key under `parameters`.
    pub(crate) fn point_read(&self, parameters: &[Value]) -> Option<(&Table, Vec<Value>)> {
        let mut node = &self.program.main.root;
        while let Op::Project(_) | Op::Limit { .. } = node.op {
            node = &node.inputs[0];
        }
        let Op::Scan(scan) = &node.op else { return None };
        let value = |operand: &Expr| match operand.without_relabel() {
            Expr::Param { index, .. } => parameters.get(*index).cloned(),
            other => other.as_constant().cloned(),
        };
        Some((&scan.table, scan.row_key()?.map(value).collect::<Option<_>>()?))
    }

    /// Whether one of its tables has grown or shrunk so much that it should be planned again.
    pub(crate) fn is_stale(&self, transaction: &Transaction) -> bool {
        self.sizes.have_changed(transaction)
    }

    /// Sets up a run. If it is `measured`, its operators count their rows and time.
    pub(crate) fn execution(
        &self,
        context: &Arc<Context>,
        transaction: &Transaction,
        measured: bool,
    ) -> Arc<Execution> {
        Execution::new(self.program.clone(), context.clone(), transaction.reader(), measured)
    }

    pub(crate) fn run(
        &self,
        execution: Arc<Execution>,
        transaction: &mut Transaction,
    ) -> Result<Rows> {
        let supply = match self.writes {
            true => Supply::Written { rows: execution.write(transaction)?, given: 0 },
            false => Supply::Streamed(Stream::main(execution)),
        };
        Ok(Rows(supply))
    }
}

/// Runs a statement. When this returns, all of its writes have been made; a query that writes
/// nothing is run only as its rows are asked for, and never sees the transaction's later writes.
pub(crate) fn start(
    executable: &Executable,
    context: &Arc<Context>,
    transaction: &mut Transaction,
) -> Result<Rows> {
    executable.run(executable.execution(context, transaction, false), transaction)
}

/// The result of a statement. A write with no `RETURNING` gives an empty row for each that it wrote.
pub(crate) struct Rows(Supply);

enum Supply {
    Streamed(Stream),
    Written { rows: Spool, given: usize },
}

impl Rows {
    pub(crate) fn next(&mut self) -> Result<Option<Vec<Value>>> {
        match &mut self.0 {
            Supply::Streamed(stream) => stream.next_output(),
            Supply::Written { rows, given } => Ok((*given < rows.len()).then(|| {
                *given += 1;
                rows.row(*given - 1).to_vec()
            })),
        }
    }

    /// How many rows a writing statement counts in its command tag.
    pub(crate) fn affected(&self) -> u64 {
        match &self.0 {
            Supply::Streamed(_) => 0,
            Supply::Written { rows, .. } => rows.len() as u64,
        }
    }
}

//! Runs parts of a physical plan on DataFusion.
//!
//! `lower` turns the nodes that were placed here into a logical plan, which DataFusion optimizes,
//! plans and runs on batches of Arrow `columns`. Our functions reach it through one adapter in
//! `scalar`, and our aggregates through one in `aggregate`. Every leaf is a `bridge`: a table whose
//! rows come from the direct executor, be they a scan by index ranges or an operator that DataFusion
//! lacks. The direct executor in turn sees all of this as one more operator.

mod aggregate;
mod bridge;
mod columns;
mod kernel;
mod lower;
mod runtime;
mod scalar;
mod watch;

use futures::StreamExt;
use lockstep_values::{Env, Result};

pub(crate) use runtime::{PARTITIONS, STACK_BYTES, blocking};

use self::columns::Decoder;
use self::lower::Lowering;
use self::runtime::{from_fusion, wait};
use crate::direct::{Frame, Source, source};
use crate::optimize::Node;

/// Starts `node`, which has no free columns.
pub(crate) fn open<'p>(node: &'p Node, parallel: bool, frame: &mut Frame) -> Result<Source<'p>> {
    let execution = frame.execution.shared();
    let plan = Lowering::new(frame, parallel).node(node).map_err(from_fusion)?;
    let mut batches = runtime::start(&plan, parallel, &execution).map_err(from_fusion)?;
    let (mut decoders, mut rows) = (Vec::new(), 0..0);
    Ok(source(move |frame| {
        while rows.is_empty() {
            frame.execution.check_interrupt()?;
            let Some(batch) = wait(batches.next()).transpose().map_err(from_fusion)? else {
                return Ok(false);
            };
            let arrays = node.columns.iter().zip(batch.columns());
            decoders = arrays.map(|(column, array)| Decoder::new(&column.ty, array)).collect();
            rows = 0..batch.num_rows();
        }
        for (column, decoder) in node.columns.iter().zip(&decoders) {
            decoder.read(rows.start, &mut frame.slots[column.id])?;
        }
        rows.start += 1;
        Ok(true)
    }))
}

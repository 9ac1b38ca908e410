//! The rows of a direct operator, as a table that DataFusion can scan.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use lockstep_values::{Error, Result};

use super::columns::{Encoder, Form};
use super::runtime::{FusionResult, PARTITIONS, to_fusion};
use super::scalar::name_of;
use crate::direct::{Execution, Part, Stream};
use crate::optimize::{Node, Op, PARALLEL_ROWS};

/// A batch ends early once its strings take this much.
const MAX_BATCH_BYTES: usize = 1 << 20;
/// Rows between two looks at a batch's size.
const ROWS_PER_WEIGHING: usize = 8;

/// With `parallel`, a large scan of a whole table has a partition for each thread.
pub(super) fn table(
    node: &Node,
    parallel: bool,
    execution: Arc<Execution>,
) -> FusionResult<StreamingTable> {
    let parts = match &node.op {
        Op::Scan(scan)
            if parallel
                && scan.examined >= PARALLEL_ROWS
                && matches!(&scan.paths[..], [path] if path.is_whole() && path.index == scan.table.primary) =>
        {
            let parts = execution.reader.split(&scan.table, *PARTITIONS).map_err(to_fusion)?;
            parts.into_iter().map(Some).collect()
        }
        _ => vec![None],
    };
    let fields =
        node.columns.iter().map(|c| Field::new(name_of(c.id), Form::of(&c.ty).data_type(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let whole =
        Bridge { node: Arc::new(node.clone()), part: None, schema: schema.clone(), execution };
    let partition = |part| Arc::new(Bridge { part, ..whole.clone() }) as Arc<dyn PartitionStream>;
    StreamingTable::try_new(schema, parts.into_iter().map(partition).collect())
}

#[derive(Clone)]
struct Bridge {
    node: Arc<Node>,
    part: Option<Part>,
    schema: SchemaRef,
    execution: Arc<Execution>,
}

impl fmt::Debug for Bridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bridge({})", self.node.id)
    }
}

impl PartitionStream for Bridge {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, task: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (this, batch_rows) = (self.clone(), task.session_config().batch_size());
        let mut rows =
            Stream::bridged(this.node.clone(), this.part.clone(), this.execution.clone());
        let next = move || this.batch(&mut rows, batch_rows).map_err(to_fusion).transpose();
        let batches = futures::stream::iter(std::iter::from_fn(next));
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}

impl Bridge {
    fn batch(&self, rows: &mut Stream, max_rows: usize) -> Result<Option<RecordBatch>> {
        let columns = &self.node.columns;
        let expected = max_rows.min(self.node.rows as usize);
        let mut encoders: Vec<_> =
            columns.iter().map(|c| Encoder::new(Form::of(&c.ty), expected)).collect();
        let mut count = 0;
        while count < max_rows
            && let Some(slots) = rows.next()?
        {
            for (encoder, column) in encoders.iter_mut().zip(columns) {
                encoder.push(&slots[column.id])?;
            }
            count += 1;
            if count.is_multiple_of(ROWS_PER_WEIGHING)
                && encoders.iter().map(Encoder::variable_bytes).sum::<usize>() > MAX_BATCH_BYTES
            {
                break;
            }
        }
        if count == 0 {
            return Ok(None);
        }
        let arrays = encoders.into_iter().map(Encoder::finish).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options);
        batch.map(Some).map_err(Error::internal)
    }
}

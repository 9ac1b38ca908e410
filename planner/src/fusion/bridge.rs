//! The rows of a direct operator, as a table that DataFusion can scan.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use lockstep_values::{Error, Result, Value};

use super::columns::{Encoder, Form};
use super::runtime::{FusionResult, PARTITIONS, to_fusion};
use super::scalar::name_of;
use crate::direct::{Execution, Stream};
use crate::optimize::{Node, splittable_scan};
use crate::plan::Column;

/// A batch ends early once its strings take this much.
const MAX_BATCH_BYTES: usize = 1 << 20;
/// Rows between two looks at a batch's size.
const ROWS_PER_WEIGHING: usize = 8;

/// With `parallel`, the table has a partition for each thread if its rows can be dealt out.
pub(super) fn table(
    node: &Node,
    parallel: bool,
    execution: Arc<Execution>,
) -> FusionResult<StreamingTable> {
    let field =
        |column: &Column| Field::new(name_of(column.id), Form::of(&column.ty).data_type(), true);
    let schema = Arc::new(Schema::new(node.columns.iter().map(field).collect::<Vec<_>>()));
    let copies =
        if parallel { split(node, &execution).map_err(to_fusion)? } else { vec![node.clone()] };
    let partition = |node| -> Arc<dyn PartitionStream> {
        Arc::new(Bridge {
            node: Arc::new(node),
            schema: schema.clone(),
            execution: execution.clone(),
        })
    };
    let partitions = copies.into_iter().map(partition).collect();
    StreamingTable::try_new(schema, partitions)
}

/// Copies of `node` that give its rows between them.
fn split(node: &Node, execution: &Execution) -> Result<Vec<Node>> {
    let mut whole = node.clone();
    let Some(scan) = splittable_scan(&mut whole) else { return Ok(vec![whole]) };
    let parts = execution.reader.split(&scan.table, *PARTITIONS)?;
    let copy = |part| {
        let mut copy = node.clone();
        splittable_scan(&mut copy)?.part = Some(part);
        Some(copy)
    };
    Ok(parts.into_iter().filter_map(copy).collect())
}

#[derive(Clone)]
struct Bridge {
    node: Arc<Node>,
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
        let mut rows = Stream::bridged(this.node.clone(), this.execution.clone());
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
        let ids: Vec<_> = columns.iter().map(|column| column.id).collect();
        let (mut count, mut has_room) = (0_usize, true);
        while count < max_rows && has_room {
            let mut encode = |values: &[Value], places: &[usize]| {
                encoders.iter_mut().zip(places).try_for_each(|(it, at)| it.push(&values[*at]))?;
                count += 1;
                has_room = !count.is_multiple_of(ROWS_PER_WEIGHING)
                    || encoders.iter().map(Encoder::variable_bytes).sum::<usize>()
                        <= MAX_BATCH_BYTES;
                Ok(has_room)
            };
            if !rows.next_rows(&ids, &mut encode)? {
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

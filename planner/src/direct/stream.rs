//! A running tree of operators that owns its plan, so that it can outlive the call that started it.

use std::sync::Arc;

use lockstep_values::{Result, Value};

use super::{Execution, Frame, Source, Visit, profile};
use crate::optimize::{Node, Program};
use crate::plan::ColumnId;

enum Root {
    Main(Arc<Program>),
    /// A node that feeds DataFusion.
    Bridged(Arc<Node>),
}

enum State<'p> {
    Unopened,
    Open(Source<'p>),
    Finished,
}

self_cell::self_cell! {
    struct Tree {
        owner: Root,
        #[not_covariant]
        dependent: State,
    }
}

/// Rows on demand. Nothing runs before the first is asked for.
pub(crate) struct Stream {
    tree: Tree,
    slots: Vec<Value>,
    execution: Arc<Execution>,
    /// Counted across rows, so that an endless stream of quick ones can be cancelled.
    ticks: u32,
}

impl Stream {
    /// The rows of the program's main query.
    pub(crate) fn main(execution: Arc<Execution>) -> Stream {
        Stream::new(Root::Main(Arc::clone(&execution.program)), execution)
    }

    /// The rows of a node that has no free columns. The direct executor runs the node itself.
    pub(crate) fn bridged(node: Arc<Node>, execution: Arc<Execution>) -> Stream {
        Stream::new(Root::Bridged(node), execution)
    }

    fn new(root: Root, execution: Arc<Execution>) -> Stream {
        let tree = Tree::new(root, |_| State::Unopened);
        Stream { tree, slots: execution.new_slots(), execution, ticks: 0 }
    }

    /// The next row of the main query, as its client sees it.
    pub(crate) fn next_output(&mut self) -> Result<Option<Vec<Value>>> {
        let found = self.advance(|source, frame| source.next(frame))?;
        let output = self.execution.program.main.output.iter();
        Ok(found.then(|| output.map(|column| self.slots[column.id].clone()).collect()))
    }

    /// As [`Operator::next_rows`](super::Operator::next_rows).
    pub(crate) fn next_rows(&mut self, ids: &[ColumnId], visit: Visit<'_>) -> Result<bool> {
        self.advance(|source, frame| source.next_rows(frame, ids, visit))
    }

    /// After false or an error there are no more rows.
    fn advance(
        &mut self,
        step: impl FnOnce(&mut Source<'_>, &mut Frame<'_>) -> Result<bool>,
    ) -> Result<bool> {
        let mut frame = Frame { ticks: self.ticks, ..Frame::new(&mut self.slots, &self.execution) };
        frame.tick()?;
        let found = self.tree.with_dependent_mut(|root, state| -> Result<bool> {
            let mut source = match std::mem::replace(state, State::Finished) {
                State::Unopened => root.open(&mut frame)?,
                State::Open(source) => source,
                State::Finished => return Ok(false),
            };
            let found = step(&mut source, &mut frame)?;
            if found {
                *state = State::Open(source);
            }
            Ok(found)
        })?;
        self.ticks = frame.ticks;
        Ok(found)
    }
}

impl Root {
    fn open(&self, frame: &mut Frame<'_>) -> Result<Source<'_>> {
        match self {
            Root::Main(program) => super::open(&program.main.root, frame),
            Root::Bridged(node) => {
                profile::measured(node, frame, |frame| super::operator(node, frame))
            }
        }
    }
}

//! Runs set-returning functions.

use lockstep_values::function::Rows;
use lockstep_values::{Result, Value};

use super::{Frame, Source, source};
use crate::plan::{Column, SetCall};

pub(super) fn open<'p>(
    mut input: Source<'p>,
    calls: &'p [SetCall],
    ordinality: Option<&'p Column>,
) -> Source<'p> {
    let mut running: Vec<std::iter::Fuse<Rows>> = Vec::new();
    let mut number = 0;
    source(move |frame| {
        loop {
            frame.tick()?;
            let mut found = false;
            for (call, rows) in calls.iter().zip(&mut running) {
                let value = rows.next().transpose()?;
                found |= value.is_some();
                frame.slots[call.column.id] = value.unwrap_or_default();
            }
            if found {
                number += 1;
                if let Some(column) = ordinality {
                    frame.slots[column.id] = Value::Int(number);
                }
                return Ok(true);
            }
            if !input.next(frame)? {
                return Ok(false);
            }
            running = calls.iter().map(|c| Ok(start(c, frame)?.fuse())).collect::<Result<_>>()?;
            number = 0;
        }
    })
}

fn start(call: &SetCall, frame: &Frame<'_>) -> Result<Rows> {
    let mut args = Vec::new();
    frame.eval_into(&call.args, &mut args)?;
    call.callee.rows(&args.iter().collect::<Vec<_>>(), frame.execution)
}

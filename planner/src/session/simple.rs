//! The simple protocol: a text of statements, each answered in full.

use std::sync::Arc;

use lockstep_values::{Result, Value};

use super::context::no_parameter;
use super::cursor::Cursor;
use super::dispatch::{Answer, Reply, sender};
use super::prepared::Prepared;
use super::run::Course;
use super::{Client, Description, Execution, Session, Status};
use crate::sql::Statement;

impl Session {
    /// Runs the statements of `text` up to the first error. Those outside a transaction block
    /// take effect together or not at all.
    pub fn query(&mut self, text: &str, client: &mut dyn Client) -> Result<Execution> {
        let text = Arc::from(text);
        self.wake(&text);
        self.close_statement("");
        self.close_portal("");
        if let Some((prepared, arguments)) = self.cached_query(&text)? {
            return self.answer_in_full(&prepared, arguments, true, client);
        }
        let statements = self.parse_text(&text, client)?;
        let count = statements.len();
        for (index, parsed) in statements.into_iter().enumerate() {
            if index > 0 {
                self.begin_statement();
            }
            self.in_batch = count > 1;
            if parsed.parameter_count > 0 && !matches!(parsed.statement, Statement::Ddl(_)) {
                self.check_accepts(None)?;
                return Err(no_parameter(parsed.parameter_count));
            }
            let prepared = self.prepare(parsed.statement, parsed.text.into(), Vec::new())?;
            self.answer_in_full(&prepared.undescribed(), Vec::new(), index + 1 == count, client)?;
        }
        if count == 0 {
            self.sync(client).map(|()| Execution::Empty)
        } else {
            Ok(Execution::Complete)
        }
    }

    /// Commits the implicit transaction, if there is one.
    pub fn sync(&mut self, client: &mut dyn Client) -> Result<()> {
        if self.status == Status::Idle { self.commit(client) } else { Ok(()) }
    }

    fn answer_in_full(
        &mut self,
        prepared: &Arc<Prepared>,
        arguments: Vec<Value>,
        is_last: bool,
        client: &mut dyn Client,
    ) -> Result<Execution> {
        let Some(statement) = &prepared.statement else { return Ok(Execution::Empty) };
        let mut reply =
            Reply { client, formats: None, course: Course { is_last, max_rows: u64::MAX } };
        let tag = match self.dispatch(prepared, statement, arguments, &mut reply)? {
            Answer::Done(tag) => tag,
            Answer::Rows(stream) => {
                let fields = stream.fields.as_deref().unwrap_or_default();
                client.describe(&Description { fields, formats: &[] });
                let mut cursor = Cursor::new(stream, Some(false));
                let rows = cursor.forward(u64::MAX, &mut sender(&cursor.stream, &[], client))?;
                self.absorb(&cursor.stream.context, client)?;
                cursor.stream.tag(rows)
            }
        };
        if is_last {
            self.sync(client)?;
        }
        client.complete(&tag);
        Ok(Execution::Complete)
    }
}

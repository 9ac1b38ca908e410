//! The rows of a statement that has started.

use std::collections::VecDeque;
use std::sync::Arc;

use lockstep_values::{Env, Error, Result, Value};
use parking_lot::Mutex;

use super::digest::{Digest, size_bytes};
use super::prepared::Plan;
use super::{Context, Encoding, Tag};
use crate::execute::Rows;
use crate::plan::{Command, Field};

pub(super) struct Stream {
    /// `None` if the statement returns no rows.
    pub fields: Option<Arc<[Field]>>,
    pub context: Arc<Context>,
    /// Until it runs out.
    source: Option<Rows>,
    ahead: VecDeque<Vec<Value>>,
    ending: Ending,
    is_ordered: bool,
    witness: Option<Arc<Mutex<Seen>>>,
}

enum Ending {
    /// The tag counts the rows that the client fetched.
    Fetched,
    /// It counts the rows written.
    Written(&'static str, u64),
    Fixed(Tag),
}

/// What a client has been able to learn from a statement.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Seen {
    pub digest: Digest,
    pub tag: Option<Tag>,
    pub error: Option<Error>,
}

impl Stream {
    pub(super) fn of_query(rows: Rows, plan: &Plan, context: &Arc<Context>) -> Stream {
        let ending = match plan.command {
            Command::Select => Ending::Fetched,
            Command::Insert => Ending::Written("INSERT 0", rows.affected()),
            Command::Update => Ending::Written("UPDATE", rows.affected()),
            Command::Delete => Ending::Written("DELETE", rows.affected()),
            Command::Merge => Ending::Written("MERGE", rows.affected()),
        };
        Stream {
            fields: plan.fields.clone(),
            source: plan.fields.is_some().then_some(rows),
            is_ordered: plan.executable.is_ordered(),
            ..Stream::new(ending, context)
        }
    }

    pub(super) fn listed(
        fields: Arc<[Field]>,
        rows: Vec<Vec<Value>>,
        tag: Tag,
        context: &Arc<Context>,
    ) -> Stream {
        Stream { fields: Some(fields), ahead: rows.into(), ..Stream::done(tag, context) }
    }

    pub(super) fn done(tag: Tag, context: &Arc<Context>) -> Stream {
        Stream::new(Ending::Fixed(tag), context)
    }

    fn new(ending: Ending, context: &Arc<Context>) -> Stream {
        Stream {
            fields: None,
            context: Arc::clone(context),
            source: None,
            ahead: VecDeque::new(),
            ending,
            is_ordered: true,
            witness: None,
        }
    }

    /// Whether every row has been computed, so that the transaction has nothing left to read.
    pub(super) fn is_computed(&self) -> bool {
        self.source.is_none()
    }

    /// Whether no error can come between its rows and the client, as one may in converting them
    /// to an encoding that lacks characters.
    pub(super) fn is_sure_to_be_sent(&self) -> bool {
        let is_utf8 = self.context.options().encoding == Encoding::default();
        self.is_computed() && (is_utf8 || self.fields.is_none())
    }

    /// Computes rows before they are asked for, until `rows` of them wait.
    pub(super) fn read_ahead(&mut self, rows: u64) -> Result<()> {
        while (self.ahead.len() as u64) < rows && self.compute()? {}
        Ok(())
    }

    /// As `read_ahead`, for about `bytes` more.
    pub(super) fn read_ahead_bytes(&mut self, mut bytes: usize) -> Result<()> {
        while bytes > 0 && self.compute()? {
            bytes = bytes.saturating_sub(self.ahead.back().map_or(0, |row| size_bytes(row)));
        }
        Ok(())
    }

    pub(super) fn next(&mut self) -> Result<Option<Vec<Value>>> {
        self.read_ahead(1)?;
        Ok(self.ahead.pop_front())
    }

    /// Passes over `rows` rows, or all that are left.
    pub(super) fn skip(&mut self, mut rows: u64) -> Result<()> {
        while rows > 0 && self.next()?.is_some() {
            rows -= 1;
        }
        Ok(())
    }

    pub(super) fn tag(&self, fetched: u64) -> Tag {
        match &self.ending {
            Ending::Fetched => Tag::counting("SELECT", fetched),
            Ending::Written(command, rows) => Tag::counting(command, *rows),
            Ending::Fixed(tag) => tag.clone(),
        }
    }

    /// Starts to keep account of what the stream gives. No row may have been taken yet.
    pub(super) fn witness(&mut self) -> Arc<Mutex<Seen>> {
        let mut digest = Digest::default();
        self.ahead.iter().for_each(|row| digest.add(row, self.is_ordered));
        digest.is_complete = self.is_computed();
        let seen = Seen { digest, tag: Some(self.tag(0)), error: None };
        Arc::clone(self.witness.insert(Arc::new(Mutex::new(seen))))
    }

    /// Adds a row to those that wait, or returns false if there are no more.
    fn compute(&mut self) -> Result<bool> {
        let Some(source) = &mut self.source else { return Ok(false) };
        let row = self.context.check_interrupt().and_then(|()| source.next());
        if let Some(witness) = &self.witness {
            let mut seen = witness.lock();
            match &row {
                Ok(Some(row)) => seen.digest.add(row, self.is_ordered),
                Ok(None) => seen.digest.is_complete = true,
                Err(error) => seen.error = Some(error.clone()).filter(follows_from_data),
            }
        }
        match row? {
            Some(row) => self.ahead.push_back(row),
            None => self.source = None,
        }
        Ok(self.source.is_some())
    }
}

/// Whether an error tells the client something about the database, rather than about the moment:
/// a lost connection, a conflict, a lack of resources, a timeout or a fault.
pub(super) fn follows_from_data(error: &Error) -> bool {
    let state = error.state();
    let is_passing = ["08", "40", "53", "55P03", "57", "58", "XX"];
    !is_passing.iter().any(|class| state.code().starts_with(class))
}

//! The states of a schema element (§3.1), and what each allows.

use serde::{Deserialize, Serialize};

/// Whether an element in an intermediate state is on its way in or out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Heading {
    Adding,
    Dropping,
}

/// The state of an element. An absent element is simply not in the schema.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum State {
    /// Definition 1: writers remove its pairs but create none, and nobody reads them.
    DeleteOnly(Heading),
    /// Definitions 2 and 3: writers keep it up or enforce it, but nobody reads or trusts it.
    WriteOnly(Heading),
    #[default]
    Public,
}

impl State {
    /// The last state before absent, in which the element's data is removed.
    pub const RETIRED: State = State::DeleteOnly(Heading::Dropping);

    pub fn is_public(self) -> bool {
        self == State::Public
    }

    /// Whether writers create the element's pairs or, for a constraint, enforce it.
    pub fn is_written(self) -> bool {
        match self {
            State::DeleteOnly(_) => false,
            State::WriteOnly(_) | State::Public => true,
        }
    }

    pub fn heading(self) -> Option<Heading> {
        match self {
            State::DeleteOnly(heading) | State::WriteOnly(heading) => Some(heading),
            State::Public => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            State::DeleteOnly(_) => "delete_only",
            State::WriteOnly(_) => "write_only",
            State::Public => "public",
        }
    }
}

//! Group commit with no thread of its own: the first waiter writes for all who wait with it.
//!
//! A bulk commit, such as a batch of the reorganizer, is written alone. Small commits then have
//! the right of way for as long as it took, so most of them never wait behind one, and neither
//! kind can starve the other.

use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Size {
    Small,
    Bulk,
}

type Ticket = u64;

pub(super) struct Queue<Item, Answer> {
    state: Mutex<State<Item, Answer>>,
    changed: Condvar,
}

struct State<Item, Answer> {
    next_ticket: Ticket,
    small: Vec<(Ticket, Item)>,
    bulk: VecDeque<(Ticket, Item)>,
    answers: HashMap<Ticket, Answer>,
    turn: Turn,
    bulk_yields_until: Instant,
}

#[derive(Clone, Copy, PartialEq)]
enum Turn {
    /// Nobody waits or writes.
    Idle,
    /// Any waiting small commit may lead.
    Small,
    Bulk(Ticket),
    Writing,
}

impl<Item, Answer> Queue<Item, Answer> {
    pub(super) fn new() -> Self {
        let state = State {
            next_ticket: 0,
            small: Vec::new(),
            bulk: VecDeque::new(),
            answers: HashMap::new(),
            turn: Turn::Idle,
            bulk_yields_until: Instant::now(),
        };
        Queue { state: Mutex::new(state), changed: Condvar::new() }
    }

    /// Waits until `item` has been written, by `write` here or by the same in another thread.
    /// `write` answers each item of a group, in order.
    pub(super) fn submit(
        &self,
        item: Item,
        size: Size,
        write: impl Fn(&mut [Item]) -> Vec<Answer>,
    ) -> Answer {
        let mut state = self.state.lock();
        let ticket = state.enqueue(item, size);
        let my_turn = if size == Size::Small { Turn::Small } else { Turn::Bulk(ticket) };
        loop {
            if let Some(answer) = state.answers.remove(&ticket) {
                return answer;
            }
            if state.turn == my_turn {
                self.lead(&mut state, size, &write);
            } else {
                self.changed.wait(&mut state);
            }
        }
    }

    fn lead(
        &self,
        state: &mut MutexGuard<'_, State<Item, Answer>>,
        size: Size,
        write: impl Fn(&mut [Item]) -> Vec<Answer>,
    ) {
        state.turn = Turn::Writing;
        let (tickets, mut group): (Vec<_>, Vec<_>) = match size {
            Size::Small => state.small.drain(..).unzip(),
            Size::Bulk => state.bulk.pop_front().into_iter().unzip(),
        };
        let started = Instant::now();
        let answers = MutexGuard::unlocked(state, move || {
            let _guard = AbortOnPanic;
            write(&mut group)
        });
        if size == Size::Bulk {
            state.bulk_yields_until = Instant::now() + started.elapsed();
        }
        state.answers.extend(tickets.into_iter().zip(answers));
        state.turn = state.next_turn();
        self.changed.notify_all();
    }
}

impl<Item, Answer> State<Item, Answer> {
    fn enqueue(&mut self, item: Item, size: Size) -> Ticket {
        let ticket = self.next_ticket;
        self.next_ticket += 1;
        match size {
            Size::Small => self.small.push((ticket, item)),
            Size::Bulk => self.bulk.push_back((ticket, item)),
        }
        if self.turn == Turn::Idle {
            self.turn = self.next_turn();
        }
        ticket
    }

    fn next_turn(&self) -> Turn {
        match self.bulk.front() {
            Some((ticket, _)) if self.small.is_empty() => Turn::Bulk(*ticket),
            Some((ticket, _)) if Instant::now() >= self.bulk_yields_until => Turn::Bulk(*ticket),
            None if self.small.is_empty() => Turn::Idle,
            _ => Turn::Small,
        }
    }
}

/// A writer or a checkpoint that panics leaves everyone waiting. A restart recovers.
pub(super) struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::process::abort();
        }
    }
}

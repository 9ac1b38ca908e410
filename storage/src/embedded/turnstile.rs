//! Reservations. Commits and reservations stand in one line, and each waits only for those ahead
//! of it that want the same keys. Commits do not wait for each other here.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::footprint::{Footprint, RangeSet};
use crate::{Reservation, ReservationId};

/// The longest that a frozen holder can make others wait. It is within a remote caller's patience.
const HOLD_MAX: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(super) struct Turnstile {
    line: Mutex<Line>,
}

/// Both maps are keyed by order of arrival.
#[derive(Default)]
struct Line {
    next_number: u64,
    commits: BTreeMap<u64, Waiter<Arc<Footprint>>>,
    reservations: BTreeMap<u64, Waiter<Arc<RangeSet>>>,
}

struct Waiter<Keys> {
    keys: Keys,
    /// Set when a reservation is granted.
    expires: Option<Instant>,
    /// Wakes those who wait for this one, when it is granted or leaves.
    moved: Arc<Condvar>,
}

/// A place in the line, given up when dropped.
pub(super) struct Place {
    turnstile: Arc<Turnstile>,
    number: u64,
}

impl Turnstile {
    /// Waits until a commit may be written. The place is to be kept until the commit is visible.
    pub(super) fn pass(self: &Arc<Self>, footprint: Arc<Footprint>, is_reserved: bool) -> Place {
        let mut line = self.line.lock();
        let number = line.take_number();
        line.commits.insert(number, Waiter::new(footprint.clone()));
        if !is_reserved {
            wait_for_reservations(&mut line, number, |ranges| footprint.touches(ranges));
        }
        Place { turnstile: self.clone(), number }
    }

    pub(super) fn reserve(self: &Arc<Self>, ranges: RangeSet, hold: Duration) -> Place {
        let ranges = Arc::new(ranges);
        let mut line = self.line.lock();
        let number = line.take_number();
        line.reservations.insert(number, Waiter::new(ranges.clone()));
        wait_for_reservations(&mut line, number, |other| other.overlaps(&ranges));

        // Commits that came later are waiting for this reservation, unless they name one.
        while let Some(moved) = line.commit_ahead(number, &ranges) {
            moved.wait(&mut line);
        }
        if let Some(granted) = line.reservations.get_mut(&number) {
            granted.expires = Some(Instant::now() + hold.min(HOLD_MAX));
            granted.moved.notify_all();
        }
        Place { turnstile: self.clone(), number }
    }
}

/// Waits on the nearest rival first, so that a release wakes the next in line and not all of it.
fn wait_for_reservations(
    line: &mut MutexGuard<'_, Line>,
    number: u64,
    is_rival: impl Fn(&RangeSet) -> bool,
) {
    loop {
        let mut ahead = line.reservations.range(..number).rev().map(|(_, waiter)| waiter);
        let Some(rival) = ahead.find(|other| other.is_live() && is_rival(&other.keys)) else {
            return;
        };
        let (moved, expires) = (rival.moved.clone(), rival.expires);
        match expires {
            Some(expires) => _ = moved.wait_until(line, expires),
            None => moved.wait(line),
        }
    }
}

impl Line {
    fn take_number(&mut self) -> u64 {
        self.next_number += 1;
        self.next_number
    }

    fn commit_ahead(&self, number: u64, ranges: &RangeSet) -> Option<Arc<Condvar>> {
        let mut ahead = self.commits.range(..number).rev().map(|(_, waiter)| waiter);
        ahead.find(|commit| commit.keys.touches(ranges)).map(|commit| commit.moved.clone())
    }
}

impl<Keys> Waiter<Keys> {
    fn new(keys: Keys) -> Self {
        Waiter { keys, expires: None, moved: Arc::default() }
    }

    fn is_live(&self) -> bool {
        self.expires.is_none_or(|expires| Instant::now() < expires)
    }
}

impl Reservation for Place {
    fn id(&self) -> ReservationId {
        self.number
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut line = self.turnstile.line.lock();
        let commit = line.commits.remove(&self.number).map(|waiter| waiter.moved);
        let reservation = line.reservations.remove(&self.number).map(|waiter| waiter.moved);
        drop(line);
        if let Some(moved) = commit.or(reservation) {
            moved.notify_all();
        }
    }
}

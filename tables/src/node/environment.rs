//! Time, randomness and threads, passed in so that a simulator can supply its own.

use std::time::{Duration, Instant, SystemTime};

/// A node blocks only here and in the store, and never while it holds a mutex.
pub(crate) trait Environment: Send + Sync {
    /// A monotonic clock with any origin.
    fn now(&self) -> Duration;
    /// Microseconds since the Unix epoch. Nothing but what people read depends on it.
    fn wall_time(&self) -> i64;
    fn sleep(&self, duration: Duration);
    fn random(&self) -> u64;
    fn spawn(&self, name: &str, task: Box<dyn FnOnce() + Send>);
    /// How many threads a reorganization may compute on. At one, it starts none.
    fn parallelism(&self) -> usize;
}

/// Room to evaluate the deepest expression that the parser accepts. It is only reserved.
pub(crate) const STACK_BYTES: usize = 64 << 20;

pub(crate) struct System {
    origin: Instant,
    cores: usize,
}

impl System {
    pub(crate) fn new() -> System {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        System { origin: Instant::now(), cores }
    }
}

impl Environment for System {
    fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    fn wall_time(&self) -> i64 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_micros() as i64)
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }

    fn random(&self) -> u64 {
        rand::random()
    }

    fn spawn(&self, name: &str, task: Box<dyn FnOnce() + Send>) {
        let thread = std::thread::Builder::new().name(name.into()).stack_size(STACK_BYTES);
        if let Err(error) = thread.spawn(task) {
            tracing::error!(%error, name, "could not start a thread");
        }
    }

    /// A large machine leaves half its cores to clients.
    fn parallelism(&self) -> usize {
        (self.cores / 2).max(2)
    }
}

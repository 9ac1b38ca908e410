//! What a statement drew from outside its snapshot, so that running it again draws the same.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::advisory::Request;

/// Later draws are not kept. A second run then makes its own, which is as correct and merely less
/// likely to give the same results.
const MAX_DRAWS: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Draw {
    Clock,
    /// By counter rather than by sequence, so that no value from before a restart is reused.
    NextValue {
        counter: u32,
    },
    SetValue {
        counter: u32,
        value: i64,
        is_called: bool,
    },
    Advisory(Request),
    UnlockAll,
}

pub(super) type Seed = <StdRng as SeedableRng>::Seed;

#[derive(Default)]
pub(super) struct Tape {
    tracks: BTreeMap<Draw, Track>,
    draws: usize,
    seed: Option<Seed>,
    generator: Option<Box<StdRng>>,
}

#[derive(Default)]
struct Track {
    values: Vec<i64>,
    played: usize,
}

impl Tape {
    /// A copy, ready to play from the start.
    pub(super) fn rewound(&self) -> Tape {
        let rewind = |track: &Track| Track { values: track.values.clone(), played: 0 };
        let tracks = self.tracks.iter().map(|(draw, track)| (*draw, rewind(track))).collect();
        Tape { tracks, draws: self.draws, seed: self.seed, generator: None }
    }

    /// What this draw gave in an earlier run, if that run got so far.
    pub(super) fn play(&mut self, draw: Draw) -> Option<i64> {
        let track = self.tracks.get_mut(&draw)?;
        let value = *track.values.get(track.played)?;
        track.played += 1;
        Some(value)
    }

    pub(super) fn record(&mut self, draw: Draw, value: i64) {
        if self.draws < MAX_DRAWS {
            let track = self.tracks.entry(draw).or_default();
            track.values.push(value);
            track.played = track.values.len();
            self.draws += 1;
        }
    }

    /// Random values all follow from one seed, which is asked for at most once.
    pub(super) fn random(&mut self, new_seed: impl FnOnce() -> Seed) -> u64 {
        let seed = *self.seed.get_or_insert_with(new_seed);
        self.generator.get_or_insert_with(|| Box::new(StdRng::from_seed(seed))).next_u64()
    }

    pub(super) fn forget_seed(&mut self) {
        (self.seed, self.generator) = (None, None);
    }

    pub(super) fn size_bytes(&self) -> usize {
        self.draws * size_of::<i64>() + self.tracks.len() * size_of::<(Draw, Track)>()
    }
}

//! Fuzzes a reader of bytes, by giving it valid inputs that have been damaged at random.
//!
//! The damage is a list of mutations that `proptest` generates from a fixed seed. When the reader
//! panics, `proptest` drops and shrinks mutations for as long as it still does.

use std::cell::RefCell;
use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngAlgorithm, RngSeed, TestError, TestRunner};

/// The most mutations in one input. With few, most of the input stays valid, so that the reader
/// gets far into it.
const MAX_MUTATIONS: usize = 4;
/// The most bytes that one mutation replaces or copies. That is about one token or number.
const MAX_STRETCH_BYTES: usize = 11;
/// A stretch is repeated fewer times than this. It is a round figure that keeps inputs short.
const REPETITION_LIMIT: usize = 40;

/// The starts of long numbers, of other encodings, and of wide characters.
const AWKWARD_BYTES: &[&[u8]] = &[
    b"\0",
    b"\r",
    b"\xff\xfe",
    b"\xfc\xff\xff\xff\x3f",
    b"\xfd\xff\xff\xff\xff\xff\xff\xff\x7f",
    "é“\u{301}".as_bytes(),
];

/// Some consecutive bytes, chosen in a way that suits an input of any length.
#[derive(Debug, Clone)]
struct Stretch {
    start: Index,
    length: usize,
}

/// What is done to a stretch of the input.
#[derive(Debug, Clone)]
enum Mutation {
    Delete,
    /// Deletes the stretch and all that follows it.
    Truncate,
    ReplaceWithByte(u8),
    ReplaceWithAwkward(&'static [u8]),
    /// Flips one bit of each byte. Three bits of this number say which, for each byte in turn.
    FlipBits(u64),
    Repeat(usize),
    /// Replaces the stretch with one from another sample.
    Splice(Index, Stretch),
}

/// Calls `read` on `rounds` variations of `samples`, and panics with a shrunk input if `read` ever
/// does. `VESTA_FUZZ_FACTOR` multiplies the number of rounds.
pub fn fuzz(samples: &[Vec<u8>], rounds: u64, read: impl FnMut(&[u8])) {
    let factor = std::env::var("VESTA_FUZZ_FACTOR").map_or(1, |factor| factor.parse().unwrap());
    let mut runner = TestRunner::new(Config {
        cases: u32::try_from(rounds * factor).expect("too many rounds"),
        rng_seed: RngSeed::Fixed(1),
        // The default is slow without optimisation.
        rng_algorithm: RngAlgorithm::XorShift,
        failure_persistence: None,
        ..Config::default()
    });
    let mutations = vec((stretch(), mutation()), 1..=MAX_MUTATIONS);
    let inputs = (0..samples.len(), mutations).prop_map(|(sample, mutations)| {
        let mut input = samples[sample].clone();
        for (stretch, mutation) in &mutations {
            mutation.apply(&mut input, stretch, samples);
        }
        input
    });
    let read = RefCell::new(read);
    let outcome = runner.run(&inputs, |input| {
        read.borrow_mut()(&input);
        Ok(())
    });
    match outcome {
        Ok(()) => {}
        Err(TestError::Fail(why, input)) => panic!("{why}\nfor {}", input.escape_ascii()),
        Err(aborted) => panic!("{aborted}"),
    }
}

fn stretch() -> impl Strategy<Value = Stretch> {
    (any::<Index>(), 0..=MAX_STRETCH_BYTES).prop_map(|(start, length)| Stretch { start, length })
}

/// Any mutation. One shrinks towards those that are listed before it.
fn mutation() -> impl Strategy<Value = Mutation> {
    prop_oneof![
        Just(Mutation::Delete),
        Just(Mutation::Truncate),
        any::<u8>().prop_map(Mutation::ReplaceWithByte),
        select(AWKWARD_BYTES).prop_map(Mutation::ReplaceWithAwkward),
        any::<u64>().prop_map(Mutation::FlipBits),
        (2..REPETITION_LIMIT).prop_map(Mutation::Repeat),
        (any::<Index>(), stretch()).prop_map(|(sample, part)| Mutation::Splice(sample, part)),
    ]
}

impl Stretch {
    fn range_in(&self, bytes: &[u8]) -> Range<usize> {
        let start = self.start.index(bytes.len() + 1);
        start..bytes.len().min(start + self.length)
    }
}

impl Mutation {
    fn apply(&self, input: &mut Vec<u8>, stretch: &Stretch, samples: &[Vec<u8>]) {
        let range = stretch.range_in(input);
        let replacement = match self {
            Mutation::Delete => Vec::new(),
            Mutation::Truncate => {
                input.truncate(range.start);
                return;
            }
            Mutation::ReplaceWithByte(byte) => vec![*byte],
            Mutation::ReplaceWithAwkward(bytes) => bytes.to_vec(),
            Mutation::FlipBits(choices) => {
                let flip = |(index, byte): (usize, &u8)| {
                    let bit = (choices >> (3 * index)) % 8;
                    byte ^ (1 << bit)
                };
                input[range.clone()].iter().enumerate().map(flip).collect()
            }
            Mutation::Repeat(count) => input[range.clone()].repeat(*count),
            Mutation::Splice(sample, part) => {
                let other = sample.get(samples);
                other[part.range_in(other)].to_vec()
            }
        };
        input.splice(range, replacement);
    }
}

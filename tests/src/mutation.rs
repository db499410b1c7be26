//! Seeded damage to valid inputs, for fuzzing whatever reads them.

use fastrand::Rng;

/// Calls `read` on `rounds` variations of `samples`. `VESTA_FUZZ_FACTOR` multiplies that number.
pub fn fuzz(samples: &[Vec<u8>], rounds: u64, mut read: impl FnMut(&[u8])) {
    let factor = std::env::var("VESTA_FUZZ_FACTOR").map_or(1, |factor| factor.parse().unwrap());
    for seed in 0..rounds * factor {
        let mut rng = Rng::with_seed(seed);
        let mut input = rng.choice(samples).unwrap().clone();
        (0..rng.usize(1..5)).for_each(|_| mutate(&mut input, samples, &mut rng));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read(&input)));
        assert!(outcome.is_ok(), "seed {seed} gave {}", input.escape_ascii());
    }
}

fn mutate(input: &mut Vec<u8>, samples: &[Vec<u8>], rng: &mut Rng) {
    let stretch = |length: usize, rng: &mut Rng| {
        let start = rng.usize(..=length);
        start..length.min(start + rng.usize(..12))
    };
    let (here, other) = (stretch(input.len(), rng), rng.choice(samples).unwrap());
    let replacement = match rng.u8(..7) {
        0 => return input.truncate(here.start),
        1 => Vec::new(),
        2 => vec![rng.u8(..)],
        3 => here
            .clone()
            .map(|at| input[at] ^ (1 << rng.u8(..8)))
            .collect(),
        // The starts of long numbers, of wide characters, and of other encodings.
        4 => rng
            .choice([
                &b"\xfd\xff\xff\xff\xff\xff\xff\xff\x7f"[..],
                b"\xfc\xff\xff\xff\x3f",
                b"\xff\xfe",
                b"\0",
                b"\r",
                "é“\u{301}".as_bytes(),
            ])
            .unwrap()
            .to_vec(),
        5 => input[here.clone()].repeat(rng.usize(2..40)),
        _ => other[stretch(other.len(), rng)].to_vec(),
    };
    input.splice(here, replacement);
}

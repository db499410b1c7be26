//! Runs the target that `VESTA_FUZZ_TARGET` names under libFuzzer. `scripts/fuzz` starts it.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use vesta_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("VESTA_FUZZ_TARGET").unwrap_or_default();
    let target = TARGETS.iter().find(|target| target.name == name);
    target.expect("VESTA_FUZZ_TARGET names a target")
});

/// Puts the target's samples in the corpus, which is the last argument if that is a directory.
fn write_samples() {
    let corpus = PathBuf::from(std::env::args_os().next_back().unwrap_or_default());
    if corpus.is_dir() {
        for (index, sample) in (TARGET.samples)().iter().enumerate() {
            std::fs::write(corpus.join(format!("sample-{index}")), sample).expect("it is written");
        }
    }
}

libfuzzer_sys::fuzz_target!(init: write_samples(), |bytes: &[u8]| (TARGET.read)(bytes));

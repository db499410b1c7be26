//! What can decide a tool's result although no model names it.
//!
//! Few tools depend on any of these, so they are not part of every key. A call that reaches such a
//! tool gets an observation of the circumstance, beside those of its inputs.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use vesta_store::{Digest, Fingerprint, Observation, codec};

use super::question::{Step, input_answer};
use crate::eval::options::Options;

/// The order of the variants is stored, as part of a question.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Circumstance {
    /// The kind of processor, which a compiler asks for with `-march=native`.
    Processor,
    /// [`Options::test_timeout`], for a test that has no limit of its own.
    TestTimeout,
}

impl Circumstance {
    pub(super) fn observe(self, options: &Options) -> Observation {
        Observation {
            question: codec::encode(&Step::Circumstance(self)),
            answer: match self {
                Circumstance::Processor => input_answer(&processor_kind()),
                Circumstance::TestTimeout => input_answer(&options.test_timeout),
            },
        }
    }
}

/// The lines of `/proc/cpuinfo` that say what a processor can do and how to tune for it, on x86,
/// Arm, POWER, RISC-V and s390. The others have speeds and numberings, which no compiler looks at.
const DESCRIBING_FIELDS: [&str; 16] = [
    "vendor_id",
    "cpu family",
    "model",
    "model name",
    "cache size",
    "flags",
    "CPU implementer",
    "CPU architecture",
    "CPU variant",
    "CPU part",
    "Features",
    "cpu",
    "isa",
    "uarch",
    "features",
    "facilities",
];

/// A hash that is equal on machines with the same kind of processor.
pub fn processor_kind() -> Digest {
    static KIND: LazyLock<Digest> = LazyLock::new(|| {
        let text = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let is_describing = |line: &&str| {
            let field = line.split(':').next().unwrap_or_default();
            DESCRIBING_FIELDS.contains(&field.trim())
        };
        let lines: std::collections::BTreeSet<_> = text.lines().filter(is_describing).collect();
        let mut hash = Fingerprint::new("processor");
        if lines.is_empty() {
            // Of a processor that cannot be told, no two processes may think the same.
            hash.bytes(format!("{:?}", std::time::SystemTime::now()));
        }
        for line in lines {
            hash.bytes(line);
        }
        hash.finish()
    });
    *KIND
}

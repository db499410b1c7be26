//! What a cached run holds under, besides its key and its inputs.
//!
//! | Question | Its bytes | Its answer |
//! |---|---|---|
//! | What kind of processor is this? | `^` | A hash |
//! | May a run take this long? | `!` and the milliseconds, in decimal | `y` or `n` |
//!
//! They are stored among a run's observations, and are part of the repository's format.

use std::collections::HashMap;
use std::time::Duration;

use memchr::memmem;
use parking_lot::Mutex;
use vesta_evaluator::internal::processor_kind;
use vesta_evaluator::{Job, ToolCall};
use vesta_store::{Blob, Digest, Fingerprint, Node, Observation, Result, Store, split_path};

use super::observations::PathQuestion;

const PROCESSOR_TAG: u8 = b'^';
const DURATION_TAG: u8 = b'!';

/// The flags with which a compiler asks the processor what it can do.
const NATIVE_FLAGS: [&str; 4] = [
    "-march=native",
    "-mtune=native",
    "-mcpu=native",
    "-mfpu=native",
];

/// Files with these endings are compiled or linked, and hold no flags. They are most of all inputs.
const NOT_SEARCHED: [&str; 14] = [
    "c", "cc", "cpp", "cxx", "h", "hh", "hpp", "hxx", "inc", "inl", "o", "a", "so", "gch",
];

/// A larger file is data or a program. The round figure is above the largest generated Makefiles.
const MAX_SEARCHED_BYTES: u64 = 16 << 20;

/// Past this many files, what is known of them is forgotten, so that the server does not grow.
const MAX_KNOWN_FILES: usize = 100_000;

/// The key under which the runs of `call` are cached. `key` is the digest of its `ToolKey`.
///
/// Earlier releases recorded no conditions. So the calls that are sure to have one get a key of
/// their own, which the entries of those releases cannot have.
pub(super) fn cache_key(call: &ToolCall, key: Digest) -> Digest {
    if call.timeout.is_none() && !call_asks_for_native(call) {
        return key;
    }
    let mut hash = Fingerprint::new("tool call with conditions");
    hash.digest(key).number(call.timeout.is_some().into());
    hash.finish()
}

/// Answers `question`, if it is about a condition.
pub(super) fn answer(question: &[u8], call: &ToolCall, job: &mut Job) -> Option<Vec<u8>> {
    match question {
        [PROCESSOR_TAG] => Some(observe_processor(job).answer),
        [DURATION_TAG, digits @ ..] => {
            let took = Duration::from_millis(str::from_utf8(digits).ok()?.parse().ok()?);
            let is_in_time = call.timeout.is_none_or(|limit| took <= limit);
            Some(if is_in_time { b"y" } else { b"n" }.into())
        }
        _ => None,
    }
}

pub(super) fn observe_processor(job: &mut Job) -> Observation {
    job.depend_on_processor();
    Observation {
        question: vec![PROCESSOR_TAG],
        answer: processor_kind().as_bytes().to_vec(),
    }
}

/// The condition of a run that `took` this long, if its call has a time limit.
pub(super) fn observe_duration(call: &ToolCall, took: Duration) -> Option<Observation> {
    // The limit is not enforced to the millisecond, and this run has met it.
    let milliseconds = took.min(call.timeout?).as_millis();
    Some(Observation {
        question: [&[DURATION_TAG], milliseconds.to_string().as_bytes()].concat(),
        answer: b"y".into(),
    })
}

/// Whether the observation says how long a run took, which is no part of what the run is.
pub(super) fn is_duration(observation: &Observation) -> bool {
    observation.question.first() == Some(&DURATION_TAG)
}

/// Whether the observation is one of these questions, and none about an input.
pub(super) fn is_condition(observation: &Observation) -> bool {
    matches!(
        observation.question.first(),
        Some(&(PROCESSOR_TAG | DURATION_TAG))
    )
}

pub(super) fn call_asks_for_native(call: &ToolCall) -> bool {
    call.command
        .iter()
        .chain(call.env.values())
        .any(|word| has_native_flag(word))
}

fn has_native_flag(text: &[u8]) -> bool {
    const END: &[u8] = b"=native";
    memmem::find_iter(text, END).any(|start| {
        let up_to_end = &text[..start + END.len()];
        NATIVE_FLAGS
            .iter()
            .any(|flag| up_to_end.ends_with(flag.as_bytes()))
    })
}

/// Finds the runs that may have compiled for this very processor.
///
/// Nothing shows that a program has asked the processor about itself. So this goes by the flags, in
/// the command and in any file that may hold some, such as a Makefile or a response file.
#[derive(Default)]
pub(super) struct NativeFlags(Mutex<HashMap<Digest, bool>>);

impl NativeFlags {
    pub(super) fn are_in(
        &self,
        store: &Store,
        call: &ToolCall,
        observations: &[Observation],
    ) -> Result<bool> {
        if call_asks_for_native(call) || self.are_in_file(store, call.stdin)? {
            return Ok(true);
        }
        for Observation { question, answer } in observations {
            if let PathQuestion::LookUp(path) = PathQuestion::decode(question)
                && let ending = split_path(path).1.rsplit(|&byte| byte == b'.').next()
                && !NOT_SEARCHED
                    .iter()
                    .any(|other| ending == Some(other.as_bytes()))
                && let Some((Node::File(_, contents), _)) = Node::parse(answer)
                && self.are_in_file(store, contents)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn are_in_file(&self, store: &Store, contents: Blob) -> Result<bool> {
        if contents.size == 0 || contents.size > MAX_SEARCHED_BYTES {
            return Ok(false);
        }
        if let Some(known) = self.0.lock().get(&contents.digest) {
            return Ok(*known);
        }
        // A file that only a shared cache has was made by a tool, and would have to be fetched.
        // Programs are passed over too: many have their compiler's flags in them.
        let is_text = store.remote_blob_address(contents.digest)?.is_none()
            && !store.read_range(contents, 0, 512)?.contains(&0);
        let are_in = is_text && has_native_flag(&store.read(contents)?);
        let mut known = self.0.lock();
        if known.len() > MAX_KNOWN_FILES {
            known.clear();
        }
        known.insert(contents.digest, are_in);
        Ok(are_in)
    }
}

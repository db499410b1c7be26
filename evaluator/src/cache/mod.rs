//! The function cache, which lets a build skip a call whose result an earlier call has given.
//!
//! Inputs are lazy and may be huge (a whole scope, a whole source tree), so they cannot be hashed
//! into a key. Instead, a call sees its inputs through *watchers*: values that stand for the real
//! ones and log each *question* that is asked of them, with its answer. A question and its answer
//! are an *observation*. The result is lazy too, so it is watched in the same way, which logs the
//! parts of it that anyone used. The two logs are the call's *entry*. A later call with the same
//! key hits if its own inputs give the logged answers.
//!
//! # An example
//!
//! ```text
//! LET { pick = FUNCTION config IN { name = config$name, size = times(config$size, 2) } }
//! IN pick({ name = "lua", size = 3 })$name
//! ```
//!
//! The key is a hash of the code of `pick`. Leaving out the two scopes that every call has as
//! inputs, the logs are these:
//!
//! ```text
//! inputs   config is             a binding
//!          config has `name`     yes
//!          config$name is        the text with the digest of "lua"
//! result   it is                 a binding of `name` and `size`
//!          its `name` is         "lua"
//! ```
//!
//! A later `pick({ name = "lua", size = 4 })` gives the same three answers, so it hits, and its
//! `name` comes from the entry. If its `size` is wanted too, the entry lacks that part. The body
//! is then evaluated after all, and gives a further entry that depends on `config$size` as well.
//!
//! # Why a hit is never wrong
//!
//! The language is pure, so a part of a result is decided by the code and by what the code learned
//! about its inputs. (Tools are trusted to give equal results for equal inputs.) These invariants
//! make sure that an entry has all of that:
//!
//! 1. **The key covers whatever is not watched.** `keys.rs` says how each kind of key does so.
//! 2. **Nothing is learned about an input without being logged.** A watcher logs an answer before
//!    it returns it, and whatever the answer leaves open is watched in turn. The input guess
//!    goes round the watchers, but no value depends on it. So does an early answer to a tool, but
//!    the same lookup is then made through them. A closure's code, and what a function of
//!    another model keeps, are not watched either, since the logged signature and origin cover
//!    them. What a tool learns apart from its inputs is logged too, as one of the
//!    `circumstances.rs`.
//! 3. **An entry is consistent whenever it is written.** By (2), all that a part of the result
//!    depends on is in the inputs' log before the part is in the result's log. [`Call::write`]
//!    reads the result's log first, so it cannot take a part without that part's dependencies,
//!    even while other threads add to both logs.
//! 4. **What no observation can express is not stored.** A call gets no further entry once it has
//!    caught a failure with `BUT`, run a tool whose status was not 0, or stopped watching.
//!
//! The store returns an entry only if every one of its observations holds. To log too much
//! therefore costs a miss, and only to log too little could give a wrong hit. The tests compare
//! random models with and without the cache, and check that they notice each kind of observation
//! being dropped.
//!
//! # When an entry is written
//!
//! A call's logs are not complete when its body returns, since most of the result is still lazy.
//! They are complete when the call is *unreachable*: the registry holds the only strong reference
//! to the [`Call`], and the call holds the only reference to each of its logs. Each lazy value of
//! the body holds the `Call` through its `Env`, and each watcher holds its log, so nothing is then
//! left that could add to them. [`Call::is_unreachable`] reads this off three `Arc::strong_count`s.
//! The registry looks for such calls from time to time, writes their entries and frees them. It
//! also writes the entry of a costly call early, if its key is about to be looked up again, and
//! writes all that are left when the evaluation ends.
//!
//! To decide by a reference count is safe, because a count of 1 leaves no other thread a reference
//! to clone. (The registry keeps weak references too, but upgrades them only to write an entry.)
//! And by (3), the moment decides only how complete an entry is, never whether it is true.
//!
//! Two kinds of change would break the scheme, and neither shows as a wrong result. If an `Env`, a
//! watched value or a `Call` is kept longer than it is needed, the call stays in memory, and its
//! entry may not be written until the build ends. If anything adds to a log without holding a
//! strong reference all along, the entry is written for the last time too soon, and later builds
//! evaluate the body again for the parts that it lacks.
//!
//! # The files, in the order that a call passes through them
//!
//! - `keys.rs` chooses the call's key.
//! - `request.rs` looks the call up, and goes on with a hit or a miss.
//! - `question.rs` defines the questions, and `replay.rs` asks stored ones of the new inputs.
//! - After a miss, `watch.rs` wraps the inputs and the result in watchers, which fill `log.rs`.
//! - `call.rs` gathers what happens during one call, and writes its entry (`entry.rs`).
//! - `registry.rs` decides which calls are recorded, and when their entries are written.
//!   `budget.rs` gives up on those that cost too much.
//! - After a hit, `rebuild.rs` turns the entry back into a value.

mod budget;
mod call;
mod circumstances;
mod entry;
mod keys;
mod log;
mod question;
mod rebuild;
mod registry;
mod replay;
mod request;
mod watch;

pub(crate) use budget::Work;
pub(crate) use call::Call;
pub(crate) use circumstances::Circumstance;
pub use circumstances::processor_kind;
pub(crate) use keys::{apply, model};
#[cfg(test)]
pub(crate) use question::Step;
pub(crate) use registry::CallRegistry;
pub(crate) use watch::Recorder;

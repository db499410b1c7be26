//! Everyday use of Vesta, as transcripts: each command as a user types it, with all that it prints.
//!
//! Read these first to learn what Vesta does. They also fix its wording and layout, of which other
//! tests check only a few words. `support/transcript.rs` says how to add one.

mod building;
mod errors;
mod history;
mod testing;

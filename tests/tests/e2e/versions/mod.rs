//! Tests of version control.
//!
//! `advancing` and `import_git` make versions, and `unstorable` has the files that cannot go into
//! one. `history` compares and merges versions, and `imports` moves a model from one to another.
//! `mount` reads them as files, and `round_trips` checks that random trees come back unchanged.

mod advancing;
mod history;
mod ignoring;
mod import_git;
mod imports;
mod mount;
mod round_trips;
mod unstorable;

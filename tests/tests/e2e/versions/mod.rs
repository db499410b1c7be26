//! Tests of version control.
//!
//! `advancing` and `import_git` make versions, and `unstorable` has the files that cannot go into
//! one. `history` compares and merges versions, and `imports` moves a model from one to another.
//! `bisect` searches among them, and `round_trips` checks that random trees come back unchanged.
//!
//! `blame`, `paths`, `renames` and `restoring` have real git for their judge, through `beside_git`.

mod advancing;
mod beside_git;
mod bisect;
mod blame;
mod history;
mod ignoring;
mod import_git;
mod imports;
mod paths;
mod renames;
mod restoring;
mod round_trips;
mod unstorable;

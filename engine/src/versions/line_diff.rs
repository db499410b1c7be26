//! Compares two texts line by line, for `diff` and for `blame`.
//!
//! Many diffs of two texts are equally short. `imara_diff` chooses among them by git's rules, so
//! hunks and blame fall where git's users expect them.

use std::time::{Duration, Instant};

use imara_diff::{Diff, InternedInput};
use similar::{DiffOp, capture_diff_slices_deadline};

/// Both files and their lists of lines are held in memory, so larger ones count as binary. No file
/// that a person edits comes near this.
pub(super) const MAX_COMPARED_BYTES: u64 = 64 << 20;

/// `imara_diff` takes quadratic time where a few lines repeat very often, and cannot be stopped.
/// With this many lines that is a few seconds at worst. Longer texts are compared under a time limit.
const MAX_LINES_WITHOUT_TIME_LIMIT: usize = 30_000;

/// After this long, the comparison of long texts settles for a diff that is still right, but longer
/// than it need be.
const TIME_LIMIT: Duration = Duration::from_secs(2);

/// The lines of `text`, each with its end. As in git, only `\n` ends a line.
pub(super) fn lines_of(text: &[u8]) -> Vec<&[u8]> {
    text.split_inclusive(|&byte| byte == b'\n').collect()
}

/// The stretches that are equal and those that differ, which together cover both texts in order.
pub(super) fn diff_lines(old: &[&[u8]], new: &[&[u8]]) -> Vec<DiffOp> {
    if old.len().max(new.len()) > MAX_LINES_WITHOUT_TIME_LIMIT {
        let deadline = Some(Instant::now() + TIME_LIMIT);
        return capture_diff_slices_deadline(similar::Algorithm::Myers, old, new, deadline);
    }
    let mut input = InternedInput::default();
    input.reserve(old.len() as u32, new.len() as u32);
    input.update_before(old.iter().copied());
    input.update_after(new.iter().copied());
    let mut diff = Diff::compute(imara_diff::Algorithm::Myers, &input);
    diff.postprocess_lines(&input);

    let mut operations = Vec::new();
    let mut old_index = 0;
    let mut new_index = 0;
    for hunk in diff.hunks() {
        operations.extend(equal(old_index, new_index, hunk.before.start as usize));
        operations.push(DiffOp::Replace {
            old_index: hunk.before.start as usize,
            old_len: hunk.before.len(),
            new_index: hunk.after.start as usize,
            new_len: hunk.after.len(),
        });
        old_index = hunk.before.end as usize;
        new_index = hunk.after.end as usize;
    }
    operations.extend(equal(old_index, new_index, old.len()));
    operations
}

/// The equal stretch that ends at `old_end` in the old text, unless it is empty.
fn equal(old_index: usize, new_index: usize, old_end: usize) -> Option<DiffOp> {
    (old_end > old_index).then(|| DiffOp::Equal {
        old_index,
        new_index,
        len: old_end - old_index,
    })
}

//! Finds where a text was changed, and puts each change where `git merge` would.
//!
//! Lines that were only inserted or only deleted can often be shown in several places. A function
//! that follows a `}` and ends in one can be taken to start at either. The place decides whether two
//! sides' changes touch, and so whether they conflict. git joins such a hunk to a neighbour if it
//! can reach one, and otherwise puts it as far down as it goes.

use std::ops::Range;

use similar::{Algorithm, DiffTag, capture_diff_slices};

/// The lines `old` of one text have become the lines `new` of the other.
pub(super) struct Hunk {
    pub old: Range<usize>,
    pub new: Range<usize>,
}

impl Hunk {
    /// Whether it only inserts or only deletes, and the line before its own is the same as their
    /// last. It is then as true one line further up.
    fn can_move_up(&self, old: &[&[u8]], new: &[&[u8]]) -> bool {
        self.own_lines(old, new)
            .is_some_and(|(text, own)| own.start > 0 && text[own.start - 1] == text[own.end - 1])
    }

    fn can_move_down(&self, old: &[&[u8]], new: &[&[u8]]) -> bool {
        self.own_lines(old, new)
            .is_some_and(|(text, own)| text.get(own.end) == Some(&text[own.start]))
    }

    /// If it only inserts or only deletes, the text that has those lines, and where it has them.
    fn own_lines<'a, T>(&self, old: &'a [T], new: &'a [T]) -> Option<(&'a [T], &Range<usize>)> {
        match (self.old.is_empty(), self.new.is_empty()) {
            (true, false) => Some((new, &self.new)),
            (false, true) => Some((old, &self.old)),
            _ => None,
        }
    }

    fn move_by(&mut self, lines: isize) {
        for range in [&mut self.old, &mut self.new] {
            *range = range.start.wrapping_add_signed(lines)..range.end.wrapping_add_signed(lines);
        }
    }
}

/// The changes from `old` to `new`, in order. At least one unchanged line parts any two.
pub(super) fn hunks(old: &[&[u8]], new: &[&[u8]]) -> Vec<Hunk> {
    let mut found = Vec::new();
    let mut old_end = 0;
    let mut new_end = 0;
    for operation in capture_diff_slices(Algorithm::Myers, old, new) {
        let hunk = Hunk {
            old: old_end..old_end + operation.old_range().len(),
            new: new_end..new_end + operation.new_range().len(),
        };
        old_end = hunk.old.end;
        new_end = hunk.new.end;
        if operation.tag() != DiffTag::Equal {
            found.push(hunk);
        }
    }

    let mut placed: Vec<Hunk> = Vec::new();
    let mut found = found.into_iter().peekable();
    while let Some(mut hunk) = found.next() {
        loop {
            if let Some(above) = placed.pop_if(|above| above.old.end == hunk.old.start) {
                hunk.old.start = above.old.start;
                hunk.new.start = above.new.start;
            } else if hunk.can_move_up(old, new) {
                hunk.move_by(-1);
            } else {
                break;
            }
        }
        loop {
            if let Some(below) = found.next_if(|below| below.old.start == hunk.old.end) {
                hunk.old.end = below.old.end;
                hunk.new.end = below.new.end;
            } else if hunk.can_move_down(old, new) {
                hunk.move_by(1);
            } else {
                break;
            }
        }
        placed.push(hunk);
    }
    placed
}

//! Converts between offsets in a text and its lines, without scanning it each time.

use std::ops::Range;

/// Where each line of a text starts. The lines count from 0, and end with `\n`.
pub struct LineIndex {
    starts: Vec<usize>,
    text_length: usize,
}

impl LineIndex {
    pub fn of(text: &str) -> LineIndex {
        let later_starts = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1);
        LineIndex {
            starts: std::iter::once(0).chain(later_starts).collect(),
            text_length: text.len(),
        }
    }

    pub fn line_of(&self, offset: usize) -> usize {
        self.starts.partition_point(|&start| start <= offset) - 1
    }

    /// The offsets of `line` without its end. A line after the last is empty.
    pub fn range_of(&self, line: usize) -> Range<usize> {
        let start = self.starts.get(line).copied();
        let end = self.starts.get(line.saturating_add(1)).map(|next| next - 1);
        start.unwrap_or(self.text_length)..end.unwrap_or(self.text_length)
    }
}

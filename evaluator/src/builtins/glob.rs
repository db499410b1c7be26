//! `glob(binding, pattern)`, which picks from nested bindings as a shell picks from directories.
//!
//! A pattern is a series of segments with `/` between them. Within a segment `*` stands for any
//! bytes, and the segment `**` stands for any number of directories. The result keeps the nesting.
//!
//! Because of `**`, a path may match in several ways. So the walk carries the set of all positions
//! in the pattern that it could be at, and enters each binding once. It forces a value only when it
//! must look inside, so whatever matches the whole pattern stays lazy.

use std::collections::BTreeSet;

use memchr::memmem;

use super::Args;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::values::{Binding, Name, Thunk, Value};

/// Indexes of a pattern's segments. The index after the last means that all of it has matched.
type Positions = BTreeSet<usize>;

pub(super) fn glob(args: &Args) -> Eval<Value> {
    let text = args.bytes(1)?;
    let pattern = GlobPattern::new(&text);
    let binding = args.binding(0)?;
    let matches = pattern.matches_in(args.cx, &binding, &Positions::from([0]))?;
    let matches = Binding::record(matches).copied_from(args.cx, || binding);
    Ok(Value::Binding(matches))
}

struct GlobPattern<'a> {
    segments: Vec<&'a [u8]>,
}

impl<'a> GlobPattern<'a> {
    fn new(text: &'a [u8]) -> Self {
        let segments = text
            .split(|&b| b == b'/')
            .filter(|segment| !matches!(*segment, b"" | b"."))
            .collect();
        GlobPattern { segments }
    }

    /// The entries of `binding` that match the pattern from one of `starts` on. A nested binding in
    /// which nothing matches is left out.
    fn matches_in(
        &self,
        cx: &Cx,
        binding: &Binding,
        starts: &Positions,
    ) -> Eval<Vec<(Name, Thunk)>> {
        let starts = self.with_skips(starts);
        let mut found = Vec::new();
        for name in binding.names(cx)?.iter() {
            let next = self.step(&starts, name);
            if next.is_empty() {
                continue;
            }
            let Some(value) = binding.get(cx, name)? else {
                continue;
            };
            if next.contains(&self.segments.len()) {
                found.push((name.clone(), value));
            } else if let Value::Binding(directory) = value.force(cx)? {
                let below = cx.deeper(|| self.matches_in(cx, &directory, &next))?;
                if !below.is_empty() {
                    let below = Value::Binding(Binding::record(below));
                    found.push((name.clone(), Thunk::ready(below)));
                }
            }
        }
        Ok(found)
    }

    /// The segments that the next name may match: those at `starts`, and those after any `**` among
    /// them, since that may stand for no directory at all.
    fn with_skips(&self, starts: &Positions) -> Positions {
        let mut positions = Positions::new();
        for &start in starts {
            for position in start..self.segments.len() {
                positions.insert(position);
                if !self.is_any_depth(position) {
                    break;
                }
            }
        }
        positions
    }

    /// Where the walk can be once `name` has matched a segment at one of `positions`.
    fn step(&self, positions: &Positions, name: &[u8]) -> Positions {
        let mut next = Positions::new();
        for &position in positions {
            if !segment_matches(self.segments[position], name) {
                continue;
            }
            next.insert(position + 1);
            if self.is_any_depth(position) {
                // `**` may go on to match further names.
                next.insert(position);
            }
        }
        next
    }

    fn is_any_depth(&self, position: usize) -> bool {
        self.segments[position] == b"**"
    }
}

/// Whether `name` matches `segment`, in which only `*` is special.
///
/// The name must start with what comes before the first star, and end with what follows the last.
/// Each piece between is taken at its first occurrence. That leaves the most for the pieces after
/// it, so there is never a reason to go back.
pub fn segment_matches(segment: &[u8], name: &[u8]) -> bool {
    let mut pieces = segment.split(|&b| b == b'*');
    let prefix = pieces.next().unwrap_or_default();
    let Some(mut rest) = name.strip_prefix(prefix) else {
        return false;
    };
    let Some(suffix) = pieces.next_back() else {
        // The segment has no star.
        return rest.is_empty();
    };
    for piece in pieces {
        let Some(at) = memmem::find(rest, piece) else {
            return false;
        };
        rest = &rest[at + piece.len()..];
    }
    rest.ends_with(suffix)
}

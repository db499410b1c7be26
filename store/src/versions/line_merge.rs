//! Merges three texts line by line, and marks their conflicts as `git merge` does in its style
//! `diff3`.

use std::ops::Range;

use similar::DiffableStr;

use super::hunks::{Hunk, hunks};
use super::merge::Sides;

/// Returns the merged text, and whether it has conflict markers.
pub(crate) fn merge_texts(texts: Sides<&[u8]>, labels: Sides<&str>) -> (Vec<u8>, bool) {
    let lines = texts.map(|text| text.tokenize_lines());
    let mut merged = Vec::new();
    let mut is_conflicted = false;
    let mut done = 0;
    for region in changed_regions(&lines) {
        merged.extend(lines.ancestor[done..region.ancestor.start].concat());
        done = region.ancestor.end;
        let ancestor = lines.ancestor[region.ancestor].concat();
        let ours = lines.ours[region.ours].concat();
        let theirs = lines.theirs[region.theirs].concat();
        let sides = Sides {
            ancestor: &ancestor,
            ours: &ours,
            theirs: &theirs,
        };
        if let Some(outcome) = sides.trivial_merge() {
            merged.extend(outcome);
            continue;
        }

        is_conflicted = true;
        // A marker ends as the lines around it do.
        let nearby = [&ours[..], &merged, &theirs, texts.ours, texts.theirs];
        let line_end = nearby.into_iter().find_map(last_line_end).unwrap_or("\n");
        for (marker, side) in [
            (format!("<<<<<<< {}", labels.ours), ours),
            (format!("||||||| {}", labels.ancestor), ancestor),
            ("=======".into(), theirs),
            (format!(">>>>>>> {}", labels.theirs), Vec::new()),
        ] {
            if !matches!(merged.last(), None | Some(b'\n' | b'\r')) {
                merged.extend(line_end.bytes());
            }
            merged.extend(marker.bytes().chain(line_end.bytes()).chain(side));
        }
    }
    merged.extend(lines.ancestor[done..].concat());
    (merged, is_conflicted)
}

/// The stretches that either side has changed, in order, as ranges of each text's lines. Changes
/// that overlap or touch are in one stretch.
fn changed_regions(lines: &Sides<Vec<&[u8]>>) -> Vec<Sides<Range<usize>>> {
    let [ours, theirs] = [&lines.ours, &lines.theirs].map(|side| hunks(&lines.ancestor, side));
    let mut changed: Vec<_> = ours.iter().chain(&theirs).map(|hunk| &hunk.old).collect();
    changed.sort_by_key(|range| range.start);
    let mut stretches: Vec<Range<usize>> = Vec::new();
    for range in changed {
        match stretches.last_mut() {
            Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
            _ => stretches.push(range.clone()),
        }
    }
    let on_all_sides = |stretch: Range<usize>| Sides {
        ours: on_side(&ours, &stretch),
        theirs: on_side(&theirs, &stretch),
        ancestor: stretch,
    };
    stretches.into_iter().map(on_all_sides).collect()
}

/// What a `stretch` of the ancestor has become on the side that made `hunks`. Each of those lies
/// wholly inside it, or apart from it.
fn on_side(hunks: &[Hunk], stretch: &Range<usize>) -> Range<usize> {
    let before = hunks.partition_point(|hunk| hunk.old.start < stretch.start);
    let through = hunks.partition_point(|hunk| hunk.old.start <= stretch.end);
    // An unchanged line is as far from the end of the last hunk above it in both texts.
    let moved = |line: usize, above: &[Hunk]| match above.last() {
        Some(hunk) => hunk.new.end + (line - hunk.old.end),
        None => line,
    };
    moved(stretch.start, &hunks[..before])..moved(stretch.end, &hunks[..through])
}

fn last_line_end(text: &[u8]) -> Option<&'static str> {
    let end = text
        .iter()
        .rposition(|byte| matches!(byte, b'\n' | b'\r'))?;
    Some(match &text[..=end] {
        [.., b'\r', b'\n'] => "\r\n",
        [.., b'\r'] => "\r",
        _ => "\n",
    })
}

//! Merges three texts line by line, and marks their conflicts as `git merge` does in its style
//! `diff3`.

use std::ops::Range;

use similar::{DiffableStr, MergeResolution, TextMerge};

use super::merge::Sides;

/// Returns the merged text, and whether it has conflict markers.
pub(super) fn merge_texts(texts: Sides<&[u8]>, labels: Sides<&str>) -> (Vec<u8>, bool) {
    let merge = TextMerge::from_lines(texts.ancestor, texts.ours, texts.theirs);
    let lines = texts.map(|text| text.tokenize_lines());
    let mut merged = Vec::new();
    for region in merge.regions() {
        let text = |lines: &[&[u8]], range: Range<usize>| lines[range].concat();
        let ours = text(&lines.ours, region.ours_range());
        let theirs = text(&lines.theirs, region.theirs_range());
        match region.resolution() {
            MergeResolution::Theirs => merged.extend(theirs),
            MergeResolution::Conflict => {
                // A marker ends as the lines around it do.
                let nearby = [&ours[..], &merged, &theirs, texts.ours, texts.theirs];
                let line_end = nearby.into_iter().find_map(last_line_end).unwrap_or("\n");
                let ancestor = text(&lines.ancestor, region.base_range());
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
            _ => merged.extend(ours),
        }
    }
    (merged, merge.is_conflicted())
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

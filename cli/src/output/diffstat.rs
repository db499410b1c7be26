//! The summary that `vesta diff --stat` prints: a line for each file, with a bar as git draws it.

use console::{Alignment, measure_text_width, pad_str};
use serde_json::{Value as Json, json};
use vesta_engine::versions::{Difference, LineCounts};
use vesta_store::Node;
use vesta_store::text::show;

use super::changes::difference_paths;
use super::colour::{Colour, Painter};
use super::wording::{counted, json_array};

/// Bars keep this much of a line. A name that is too long for the rest is still shown in full.
const MIN_BAR_COLUMNS: usize = 10;

pub(crate) struct FileStat<'a> {
    pub difference: Difference<'a>,
    /// `None` for a binary file.
    pub counts: Option<LineCounts>,
}

/// What was at the path of `difference` before, and what is after.
pub(crate) fn nodes_of(difference: Difference) -> [Option<Node>; 2] {
    match difference {
        Difference::Change(change) => [change.before, change.after],
        Difference::Rename(rename) => [Some(rename.before), Some(rename.after)],
    }
}

/// The lines of the summary, for a terminal of so many `columns`.
pub(crate) fn stat_lines(files: &[FileStat], columns: usize, painter: Painter) -> Vec<String> {
    if files.is_empty() {
        return Vec::new();
    }
    let names: Vec<_> = (files.iter().map(|file| difference_paths(file.difference))).collect();
    let all_counts = files.iter().filter_map(|file| file.counts);
    let most = all_counts.map(changed_lines).max().unwrap_or(0);
    let number_width = most.to_string().len();
    let room = columns.saturating_sub(number_width + "  |  ".len() + 1);
    let longest_name = names.iter().map(|name| measure_text_width(name)).max();
    let name_width = (longest_name.unwrap_or(0)).min(room.saturating_sub(MIN_BAR_COLUMNS));
    let bar_width = (room - name_width).max(MIN_BAR_COLUMNS) as u64;

    let mut lines = Vec::new();
    for (file, name) in files.iter().zip(&names) {
        let amount = match file.counts {
            Some(counts) => {
                let [added, removed] = bar_lengths(counts, most, bar_width);
                let added = painter.paint(Colour::Green, &"+".repeat(added));
                let removed = painter.paint(Colour::Red, &"-".repeat(removed));
                format!("{:>number_width$} {added}{removed}", changed_lines(counts))
            }
            None => {
                let size = |node: Option<Node>| node.and_then(Node::contents).map_or(0, |b| b.size);
                let [old, new] = nodes_of(file.difference).map(size);
                format!("Bin {old} -> {new} bytes")
            }
        };
        let name = pad_str(name, name_width, Alignment::Left, None);
        lines.push(format!(" {name} | {}", amount.trim_end()));
    }

    let (insertions, deletions) = totals(files);
    let mut summary = format!(" {} changed", counted(files.len() as u64, "file"));
    if insertions > 0 {
        summary += &format!(", {}(+)", counted(insertions, "insertion"));
    }
    if deletions > 0 {
        summary += &format!(", {}(-)", counted(deletions, "deletion"));
    }
    lines.push(summary);
    lines
}

pub(crate) fn stat_json(files: &[FileStat]) -> Json {
    let (insertions, deletions) = totals(files);
    let files = json_array(files, |file| {
        let (path, renamed_from) = match file.difference {
            Difference::Change(change) => (&change.path, None),
            Difference::Rename(rename) => (&rename.to, Some(show(&rename.from))),
        };
        json!({
            "path": show(path),
            "renamed_from": renamed_from,
            "insertions": file.counts.map(|counts| counts.insertions),
            "deletions": file.counts.map(|counts| counts.deletions),
        })
    });
    json!({"files": files, "insertions": insertions, "deletions": deletions})
}

fn changed_lines(counts: LineCounts) -> u64 {
    counts.insertions + counts.deletions
}

fn totals(files: &[FileStat]) -> (u64, u64) {
    let all_counts = || files.iter().filter_map(|file| file.counts);
    (
        all_counts().map(|counts| counts.insertions).sum(),
        all_counts().map(|counts| counts.deletions).sum(),
    )
}

/// How many plus and minus signs to draw, if `most` lines are to fit in `width`. Any count but zero
/// keeps at least one sign.
fn bar_lengths(counts: LineCounts, most: u64, width: u64) -> [usize; 2] {
    [counts.insertions, counts.deletions].map(|count| {
        if most <= width || count == 0 {
            return count as usize;
        }
        (1 + count * (width - 2) / most) as usize
    })
}

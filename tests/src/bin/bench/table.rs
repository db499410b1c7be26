//! Sums measurements up, and prints them as Markdown tables.

/// Explains the cells that [`comparison`] writes. It is printed once, above the tables.
pub(crate) const LEGEND: &str = "\
Each time is the median of its own runs. A paired ratio is the median, over pairs of runs made
side by side, of the first column's time divided by this column's; below 1, the first is faster.
On a noisy machine it can differ from the ratio of the two medians.";

/// A table whose first column names the rows.
pub(crate) struct MarkdownTable {
    headings: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl MarkdownTable {
    /// Starts a table. `headings` are for the columns after the rows' names.
    pub(crate) fn new(headings: &[&str]) -> MarkdownTable {
        let mut all = vec![String::new()];
        all.extend(headings.iter().map(|heading| heading.to_string()));
        MarkdownTable {
            headings: all,
            rows: Vec::new(),
        }
    }

    pub(crate) fn add_row(&mut self, name: &str, cells: impl IntoIterator<Item = String>) {
        let mut row = vec![name.to_owned()];
        row.extend(cells);
        self.rows.push(row);
    }

    /// Adds a row of two cells: the median of `times`, and how they compare with `baseline`.
    pub(crate) fn add_comparison(&mut self, name: &str, times: &[f64], baseline: &[f64]) {
        self.add_row(name, [duration(median(times)), comparison(times, baseline)]);
    }

    pub(crate) fn print(&self, title: &str) {
        println!("\n### {title}\n");
        println!("| {} |", self.headings.join(" | "));
        println!("|{}", "---|".repeat(self.headings.len()));
        for row in &self.rows {
            println!("| {} |", row.join(" | "));
        }
    }
}

pub(crate) fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    // If the count is odd, these are the same value.
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

/// Writes a time with two or three significant digits.
pub(crate) fn duration(seconds: f64) -> String {
    match seconds {
        ..0.01 => format!("{:.1} ms", seconds * 1000.0),
        ..1.0 => format!("{:.0} ms", seconds * 1000.0),
        ..100.0 => format!("{seconds:.1} s"),
        _ => format!("{seconds:.0} s"),
    }
}

pub(crate) fn mebibytes(bytes: u64) -> String {
    format!("{:.0} MiB", bytes as f64 / f64::from(1 << 20))
}

/// Writes the cell for a baseline, such as a peer: its own median time, and the paired ratio of
/// `times` to it. The two lists are in the order in which they were measured.
///
/// The ratio is taken within each pair because a machine's speed drifts, and two runs made one
/// after the other share most of that drift.
pub(crate) fn comparison(times: &[f64], baseline: &[f64]) -> String {
    let time = duration(median(baseline));
    format!("{time} (paired ratio {})", ratio_in_bold(times, baseline))
}

/// Writes a cell with both median times, and their paired ratio.
pub(crate) fn short_comparison(times: &[f64], baseline: &[f64]) -> String {
    let [ours, theirs] = [times, baseline].map(median).map(duration);
    format!("{ours} / {theirs}: {}", ratio_in_bold(times, baseline))
}

fn paired_ratio(times: &[f64], baseline: &[f64]) -> f64 {
    let pairs = times.iter().zip(baseline);
    median(
        &pairs
            .map(|(ours, theirs)| ours / theirs)
            .collect::<Vec<_>>(),
    )
}

fn ratio_in_bold(times: &[f64], baseline: &[f64]) -> String {
    let ratio = paired_ratio(times, baseline);
    let decimals = if ratio < 0.1 { 3 } else { 2 };
    format!("**{ratio:.decimals$}**")
}

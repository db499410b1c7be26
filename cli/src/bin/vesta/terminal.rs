//! Standard output and standard error, with a progress bar if that is a terminal.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub(crate) struct Terminal {
    pub colour: bool,
    is_interactive: bool,
    bar: Option<ProgressBar>,
}

impl Terminal {
    pub(crate) fn new() -> Terminal {
        let is_interactive = io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        let colour = is_interactive && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        Terminal { colour, is_interactive, bar: None }
    }

    /// As the server is told them.
    pub(crate) fn abilities(&self) -> Vec<u8> {
        [(self.is_interactive, b't'), (self.colour, b'c'), (io::stdout().is_terminal(), b'o')]
            .iter()
            .filter(|(has, _)| *has)
            .map(|(_, mark)| *mark)
            .collect()
    }

    pub(crate) fn stdout(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.bar = None;
        io::stdout().write_all(bytes).and_then(|()| io::stdout().flush())
    }

    pub(crate) fn stderr(&mut self, bytes: &[u8]) {
        // Dropping the bar clears its line, and the next report draws it again.
        self.bar = None;
        let _ = io::stderr().write_all(bytes);
    }

    pub(crate) fn progress(&mut self, report: &str) {
        let mut fields = report.splitn(3, ' ');
        let [done, total] = [(); 2].map(|()| fields.next().and_then(|number| number.parse().ok()).unwrap_or(0));
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("[{bar:24}] {pos}/{len} {wide_msg}").expect("a valid template");
            ProgressBar::new(total).with_style(style.progress_chars("=> ")).with_finish(ProgressFinish::AndClear)
        });
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        bar.set_message(fields.next().unwrap_or_default().to_owned());
    }
}

//! Standard output and standard error, with a progress bar if that is a terminal.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};

pub(crate) struct Terminal {
    pub colour: bool,
    is_interactive: bool,
    bar: Option<ProgressBar>,
    /// The settings to go back to.
    cooked: Option<Termios>,
}

fn has_window() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.cooked
            .iter()
            .for_each(|cooked| _ = tcsetattr(io::stdin(), SetArg::TCSADRAIN, cooked));
    }
}

impl Terminal {
    pub(crate) fn new() -> Terminal {
        let is_interactive = io::stderr().is_terminal()
            && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        let colour =
            is_interactive && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        Terminal {
            colour,
            is_interactive,
            bar: None,
            cooked: None,
        }
    }

    /// As the server is told them.
    pub(crate) fn abilities(&self) -> Vec<u8> {
        let marks = [
            (self.is_interactive, 't'),
            (self.colour, 'c'),
            (io::stdout().is_terminal(), 'o'),
        ];
        let marks: String = marks
            .iter()
            .filter(|(has, _)| *has)
            .map(|(_, mark)| *mark)
            .collect();
        let window = has_window()
            .then(|| console::Term::stdout().size())
            .map(|(rows, columns)| format!(" {rows} {columns}"));
        (marks + &window.unwrap_or_default()).into()
    }

    /// Passes every key on as it is pressed, until this is dropped.
    pub(crate) fn go_raw(&mut self) {
        (self.bar, self.is_interactive) = (None, false);
        self.cooked = tcgetattr(io::stdin()).ok().filter(|_| has_window());
        if let Some(mut raw) = self.cooked.clone() {
            cfmakeraw(&mut raw);
            let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &raw);
        }
    }

    pub(crate) fn stdout(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.bar = None;
        io::stdout()
            .write_all(bytes)
            .and_then(|()| io::stdout().flush())
    }

    pub(crate) fn stderr(&mut self, bytes: &[u8]) {
        // Dropping the bar clears its line, and the next report draws it again.
        self.bar = None;
        let _ = io::stderr().write_all(bytes);
    }

    pub(crate) fn progress(&mut self, report: &str) {
        if !self.is_interactive {
            return;
        }
        let mut fields = report.splitn(3, ' ');
        let [done, total] = [(); 2].map(|()| {
            fields
                .next()
                .and_then(|number| number.parse().ok())
                .unwrap_or(0)
        });
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("[{bar:24}] {pos}/{len} {wide_msg}")
                .expect("a valid template");
            ProgressBar::new(total)
                .with_style(style.progress_chars("=> "))
                .with_finish(ProgressFinish::AndClear)
        });
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        bar.set_message(fields.next().unwrap_or_default().to_owned());
    }
}

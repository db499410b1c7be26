//! Standard output and standard error, with a progress bar if standard error is a terminal.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};

pub(crate) struct Terminal {
    /// Whether standard error takes colour.
    pub colour: bool,
    /// Whether progress is shown.
    is_interactive: bool,
    bar: Option<ProgressBar>,
    /// The terminal's settings before raw mode, which are restored when this is dropped.
    saved_settings: Option<Termios>,
}

impl Terminal {
    pub(crate) fn new() -> Terminal {
        let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        let wants_no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let is_interactive = io::stderr().is_terminal() && !is_dumb;
        Terminal {
            colour: is_interactive && !wants_no_colour,
            is_interactive,
            bar: None,
            saved_settings: None,
        }
    }

    /// What the server is told of the terminal. [`vesta::protocol::Tag::Run`] gives the format.
    pub(crate) fn describe(&self) -> String {
        let mut description = String::new();
        if self.is_interactive {
            description.push('t');
        }
        if self.colour {
            description.push('c');
        }
        if io::stdout().is_terminal() {
            description.push('o');
        }
        if user_types_here() {
            let (rows, columns) = console::Term::stdout().size();
            description += &format!(" {rows} {columns}");
        }
        description
    }

    /// From now on each key can be read as it is pressed, and no progress is shown.
    pub(crate) fn enter_raw_mode(&mut self) {
        self.clear_progress();
        self.is_interactive = false;
        if user_types_here()
            && let Ok(mut settings) = tcgetattr(io::stdin())
        {
            self.saved_settings = Some(settings.clone());
            cfmakeraw(&mut settings);
            let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &settings);
        }
    }

    pub(crate) fn stdout(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.clear_progress();
        io::stdout().write_all(bytes)?;
        io::stdout().flush()
    }

    /// A failure is ignored, since there would be nowhere to report it.
    pub(crate) fn stderr(&mut self, bytes: &[u8]) {
        self.clear_progress();
        let _ = io::stderr().write_all(bytes);
    }

    /// Shows a report of the form `DONE TOTAL MESSAGE`.
    pub(crate) fn progress(&mut self, report: &str) {
        if !self.is_interactive {
            return;
        }
        let mut fields = report.splitn(3, ' ');
        let mut next_number = || {
            fields
                .next()
                .and_then(|word| word.parse().ok())
                .unwrap_or(0)
        };
        let done = next_number();
        let total = next_number();
        let bar = self.bar.get_or_insert_with(|| new_bar(total));
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        bar.set_message(fields.next().unwrap_or_default().to_owned());
    }

    /// Dropping the bar clears its line. The next report draws it again.
    pub(crate) fn clear_progress(&mut self) {
        self.bar = None;
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Some(settings) = &self.saved_settings {
            let _ = tcsetattr(io::stdin(), SetArg::TCSADRAIN, settings);
        }
    }
}

/// Whether the user both types into a terminal and reads from one.
fn user_types_here() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

fn new_bar(total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("[{bar:24}] {pos}/{len} {wide_msg}")
        .expect("the template is valid")
        .progress_chars("=> ");
    ProgressBar::new(total)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}

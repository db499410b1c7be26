//! Standard output and standard error, with a progress bar if standard error is a terminal, and
//! with colour and a pager if standard output is.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use vesta::arguments::{Arguments, ColourChoice, Command};

use crate::pager::Pager;

pub(crate) struct Terminal {
    /// Whether standard error takes colour.
    pub colour: bool,
    /// Whether standard output does.
    output_colour: bool,
    /// If there is one, standard output is held for it.
    pager: Option<Pager>,
    /// Whether progress is shown.
    is_interactive: bool,
    bar: Option<ProgressBar>,
    /// The terminal's settings before raw mode, which are restored when this is dropped.
    saved_settings: Option<Termios>,
}

impl Terminal {
    pub(crate) fn new() -> Terminal {
        let is_interactive = io::stderr().is_terminal() && !is_dumb();
        Terminal {
            colour: is_interactive && !wants_no_colour(),
            output_colour: false,
            pager: None,
            is_interactive,
            bar: None,
            saved_settings: None,
        }
    }

    /// Turns on colour and the pager for standard output, if the command and the user want them.
    pub(crate) fn set_up_for(&mut self, arguments: &Arguments) {
        let Some(viewing) = arguments.command.viewing() else {
            return;
        };
        if viewing.color == ColourChoice::Never {
            self.colour = false;
        }
        if arguments.json {
            return;
        }
        let is_watched = io::stdout().is_terminal() && !is_dumb();
        self.output_colour = match viewing.color {
            ColourChoice::Always => true,
            ColourChoice::Never => false,
            ColourChoice::Auto => is_watched && !wants_no_colour(),
        };
        // As in git, a status is read at a glance, and is never paged.
        let is_status = matches!(arguments.command, Command::Status { .. });
        if is_watched && !is_status && !arguments.no_pager && !viewing.no_pager {
            self.pager = Pager::of_user();
        }
    }

    /// Shows the output that was held for the pager. If the command `has_succeeded` and the pager
    /// starts, this never returns. A failed command is not paged, so that its status is kept.
    pub(crate) fn show_held_output(&mut self, has_succeeded: bool) {
        let Some(pager) = self.pager.take().filter(|pager| !pager.output.is_empty()) else {
            return;
        };
        self.clear_progress();
        let warning = if has_succeeded {
            pager.take_over()
        } else {
            None
        };
        let _ = self.stdout(&pager.output);
        if let Some(warning) = warning {
            self.stderr(warning.as_bytes());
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
        if self.output_colour {
            description.push('k');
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
        if let Some(pager) = &mut self.pager {
            pager.output.extend_from_slice(bytes);
            return Ok(());
        }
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

fn is_dumb() -> bool {
    std::env::var_os("TERM").is_some_and(|term| term == "dumb")
}

fn wants_no_colour() -> bool {
    std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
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

//! Tests what a user sees on a terminal: progress, colour, and the interactive commands.
//!
//! The terminal is a tmux server of the test's own.

use vesta_tests::{World, wait_until};

use crate::support::{Gate, package};

/// A shell in a terminal of its own.
struct Terminal<'a>(&'a World);

impl<'a> Terminal<'a> {
    fn new(world: &'a World) -> Self {
        world.sh("tmux -S tmux new-session -d -x 120 -y 40 sh").ok();
        Terminal(world)
    }

    /// Types `keys`, which are written as `tmux send-keys` takes them.
    fn press(&self, keys: &str) {
        self.0.sh(&format!("tmux -S tmux send-keys {keys}")).ok();
    }

    /// Waits until the screen shows `text`, and returns the screen with its colour codes.
    fn showing(&self, text: &str) -> String {
        let screen = || self.0.sh("tmux -S tmux capture-pane -pe").stdout;
        wait_until(&format!("the screen shows {text}"), || {
            screen().contains(text)
        });
        screen()
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.0.sh("tmux -S tmux kill-server");
    }
}

#[test]
fn a_terminal_gets_a_bar_and_colour() {
    let world = World::new();
    let gate = Gate::new();
    let slow = format!(
        "command = (\"sh\", \"-c\", \"{}\"), tools = C-Tools, files = NIL",
        gate.command()
    );
    let body = format!("bridge(\"tool\")$Run{{ {slow}, label = \"slow step\" }}");
    package(&world, &[], &body);
    let terminal = Terminal::new(&world);

    // The bar names the running tool, and Ctrl-C ends that tool.
    terminal.press("'vesta build w' Enter");
    terminal.showing("] 0/1 slow step");
    terminal.press("C-c");
    terminal.showing("interrupted the build of w");
    gate.wait_for(0);

    // The bar is erased when the build ends.
    terminal.press("'clear; vesta build w' Enter");
    gate.wait_for(1);
    terminal.showing("] 0/1 slow step");
    gate.open();
    assert!(!terminal.showing("built w into").contains("slow step"));

    // Errors are in colour, unless the user has asked for none.
    terminal.press("'clear; NO_COLOR=1 vesta eval -e plain' Enter");
    assert!(!terminal.showing("`plain` is not bound").contains('\x1b'));
    terminal.press("'clear; vesta eval -e coloured' Enter");
    assert!(terminal.showing("`coloured` is not bound").contains('\x1b'));
}

#[test]
fn the_shell_has_the_failed_command_typed_and_takes_ctrl_c() {
    let world = World::new();
    let gate = Gate::new();
    package(&world, &[("a.c", "int n = oops;")], "C$Compile(a.c)");
    let terminal = Terminal::new(&world);
    terminal.press("'vesta build w 2>/dev/null; vesta shell; echo left with $?' Enter");
    terminal.showing("sandbox$ cc -O2 -I.");

    // Enter alone runs the failed command again.
    terminal.press("Enter");
    terminal.showing("undeclared here");

    // Ctrl-C ends the command that is running, and not the shell.
    terminal.press(&format!("'{}' Enter", gate.command()));
    gate.wait_for(1);
    terminal.press("C-c");
    gate.wait_for(0);
    terminal.press("'exit 3' Enter");
    terminal.showing("left with 3");
}

#[test]
fn the_repl_completes_names() {
    let world = World::empty();
    world.write("w/build.ves", "{ settings = { threshold = 41 } }");
    let terminal = Terminal::new(&world);
    terminal.press("'vesta repl w' Enter");
    terminal.showing(">");
    terminal.press("'plu' Tab '(sett' Tab '$thr' Tab ', 1)' Enter");
    assert!(
        terminal
            .showing("42 : INT")
            .contains("plus(settings$threshold, 1)")
    );
}

#[test]
fn users_text_never_acts_on_a_terminal() {
    let world = World::new();

    // The code that clears the screen is put in a tool's output and command, in an error, and in a
    // version's message. It must always be shown escaped.
    package(&world, &[], "sh(\"printf '\\x1b[2Jcleared'; false\", NIL)");
    let outputs = [
        world.vesta("build w"),
        world.eval("error(\"\\x1b[2J\")"),
        world.sh("vesta advance w -m \"$(printf '\\033[2J')\" && vesta show w/1"),
        world.vesta("why"),
    ];
    for outcome in outputs {
        let all = outcome.stdout + &outcome.stderr;
        assert!(all.contains("\\x1b[2J") && !all.contains('\x1b'), "{all}");
    }
}

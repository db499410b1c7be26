//! Tests what a user sees on a terminal: progress, colour, the pager, and the interactive commands.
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
fn the_debugger_has_a_prompt_and_an_empty_line_repeats_a_step() {
    let world = World::empty();
    world.write("w/build.ves", "{\n a = plus(1, 1),\n b = plus(2, 2)\n}");
    let terminal = Terminal::new(&world);
    terminal.press("'vesta debug w --step' Enter");
    terminal.showing("(vesta)");
    terminal.press("'half a line' C-c");
    terminal.press("step Enter");
    terminal.showing("a = plus(1, 1)");
    terminal.press("Enter");
    assert!(!terminal.showing("b = plus(2, 2)").contains("not a command"));
    terminal.press("continue Enter");
    terminal.showing("has ended without a failure");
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

/// Makes `p/1`, and then edits the file `long` into more lines than a screen has. The file `short`
/// gets the code that clears the screen.
fn edited_package() -> World {
    let world = World::empty();
    let script = "mkdir p && cd p && echo old | tee long >short && vesta advance && \
                  seq -f 'line %g.' 500 >long && printf 'new\\033[2J\\n' >short";
    world.sh(script).ok();
    world
}

impl Terminal<'_> {
    /// Clears the screen and types `command`. Once that has ended, `[STATUS]` is shown.
    fn start(&self, command: &str) {
        let setup = "unset VESTA_PAGER PAGER LESS NO_COLOR; clear";
        self.0.write("command", format!("{command}; echo \"[$?]\""));
        self.press(&format!("'{setup}; echo started' Enter"));
        wait_until("the screen is clear", || {
            self.showing("started").starts_with("started")
        });
        self.press("'clear; . ./command' Enter");
    }

    /// Runs `command`, which must succeed, and returns the screen.
    fn run(&self, command: &str) -> String {
        self.start(command);
        self.showing("[0]")
    }
}

#[test]
fn long_output_waits_in_the_pager_until_the_user_quits() {
    let world = edited_package();
    let terminal = Terminal::new(&world);
    for pager in ["", "PAGER='cat | less'"] {
        terminal.start(&format!("{pager} vesta diff p"));
        assert!(!terminal.showing("+line 20.").contains("line 500."));

        // Ctrl-C is the pager's, and the server is free meanwhile.
        terminal.press("C-c");
        world.vesta("stop").ok();
        terminal.press("Space");
        assert!(!terminal.showing("line 60.").contains("[0]"));
        terminal.press("q");
        assert!(!terminal.showing("[0]").contains("line 500."));
    }
}

#[test]
fn the_pager_is_the_users_choice_and_never_loses_output() {
    let world = edited_package();
    let terminal = Terminal::new(&world);
    let marking = "PAGER='sed s/^/paged:/'";
    for command in ["log p", "blame p/short", "diff p/short"] {
        let screen = terminal.run(&format!("{marking} vesta {command}"));
        assert!(screen.contains("paged:"), "{command}: {screen}");
    }
    for command in [
        "vesta --no-pager log p",
        "vesta log p --no-pager",
        "vesta log p --json",
        "vesta log p | cat",
        "vesta status p",
        "VESTA_PAGER= vesta log p",
    ] {
        let screen = terminal.run(&format!("{marking} {command}"));
        assert!(
            screen.contains("p/1") && !screen.contains("paged:"),
            "{screen}"
        );
    }

    let screen = terminal.run("PAGER='missing -x' vesta diff p");
    assert!(screen.contains("line 500.") && screen.contains("cannot run the pager"));
    let screen = terminal.run("PATH=/none $(command -v vesta) diff p");
    assert!(screen.contains("line 500.") && !screen.contains("pager"));
    terminal.start("vesta log none");
    assert!(terminal.showing("[1]").contains("there is no package"));
}

#[test]
fn results_are_in_colour_unless_the_user_says_otherwise() {
    let world = edited_package();
    let terminal = Terminal::new(&world);
    for (command, coloured) in [
        ("diff p/short", "\x1b[31m-old"),
        ("diff p/short", "\x1b[32m+new\\x1b[2J"),
        ("diff p --stat", "\x1b[32m+"),
        ("blame p/short", "1) new\\x1b[2J"),
        ("log p", "\x1b[33mp/1"),
        ("status p", "\x1b[33mchanged"),
    ] {
        let screen = terminal.run(&format!("vesta {command}"));
        assert!(screen.contains(coloured), "{command}: {screen}");
    }
    for command in [
        "NO_COLOR=1 vesta diff p/short",
        "vesta diff p/short --color=never",
    ] {
        let screen = terminal.run(command);
        assert!(screen.contains("+new\\x1b[2J") && !screen.contains('\x1b'));
    }

    // A pipe gets the exact bytes, unless it is given colour, and so must lead to a terminal.
    world.vesta("diff p/short").prints(&["\n+new\x1b[2J\n"]);
    let forced = world.sh("NO_COLOR=1 vesta diff p/short --color=always");
    forced.prints(&["\x1b[32m+new\\x1b[2J\x1b[m\n"]);
    let json = world.vesta("log p --color=always --json");
    assert_eq!(json.json()["versions"][0]["version"], "p/1");
}

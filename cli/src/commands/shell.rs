//! `vesta shell`: opens a shell in the sandbox of the tool that last failed.
//!
//! The shell runs under the server, so it cannot have the user's terminal. It gets a terminal of
//! its own, and this command copies keys and output between the two.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::sync::mpsc;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::{Winsize, openpty};
use nix::sys::socket::{Shutdown, shutdown};
use vesta::protocol::Tag;
use vesta_engine::Invocation;
use vesta_engine::internal::{FailedTool, ShellConsole};
use vesta_store::Context;
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};

/// The longest command that is typed for the user. A terminal buffers only 4,095 bytes of a line,
/// and this leaves the user room to add to it.
const MAX_TYPED_BYTES: usize = 3000;
/// Runs the failed command, which the shell has in a variable.
const RUN_COMMAND: &str = "eval \"$COMMAND\"";
/// How the shell's prompt ends.
const PROMPT_END: &[u8] = b"$ ";
/// More than a terminal hands over in one read.
const OUTPUT_BUFFER_BYTES: usize = 16 << 10;

pub(super) fn run(invocation: &Invocation, client: &ClientConnection) -> CommandResult {
    let tool = FailedTool::last(invocation)?;
    let (our_end, shells_end) = make_console(client).doing("make a terminal")?;
    let (announce_start, started) = mpsc::channel();
    let terminal_type = invocation
        .user()
        .variable("TERM")
        .unwrap_or("dumb".as_ref());
    let console = ShellConsole {
        descriptor: shells_end,
        terminal_type: terminal_type.as_bytes().into(),
        on_start: Box::new(move |command| {
            let _ = announce_start.send(command);
        }),
    };
    let label = tool.label();
    let status = std::thread::scope(|scope| {
        scope.spawn(move || {
            // If no shell starts, the console is dropped, and that ends this wait.
            if let Ok(command) = started.recv() {
                relay(client, &our_end, label, &command);
            }
        });
        tool.open_shell(invocation, console)
    })?;
    Ok(u8::try_from(status).map_or(Exit::FAILURE, Exit))
}

/// Our end and the shell's. They are those of a terminal if the user has one, and else of a socket.
fn make_console(client: &ClientConnection) -> io::Result<(File, OwnedFd)> {
    let Some((rows, columns)) = client.terminal.window else {
        let (ours, theirs) = UnixStream::pair()?;
        return Ok((OwnedFd::from(ours).into(), theirs.into()));
    };
    let size = Winsize {
        ws_row: rows,
        ws_col: columns,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    let pair = openpty(&size, None)?;
    for end in [&pair.master, &pair.slave] {
        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
    }
    Ok((pair.master.into(), pair.slave))
}

/// Copies both ways between the user and the shell, until the shell has ended.
fn relay(client: &ClientConnection, mut console: &File, label: &str, command: &[u8]) {
    client.say(format!(
        "this is the sandbox of `{label}`; {RUN_COMMAND} runs that, and nothing written here is \
         kept"
    ));
    // Without a terminal the input is a script, and must not be added to.
    let mut to_type = None;
    if client.terminal.window.is_some() {
        to_type = Some(first_line(command));
    }
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let _ = client.read_keys(|keys| console.write_all(keys).doing("write to the shell"));
            // A shell on a socket needs this to see the end of its input.
            let _ = shutdown(console.as_raw_fd(), Shutdown::Write);
        });
        let mut buffer = [0; OUTPUT_BUFFER_BYTES];
        while let Ok(length @ 1..) = console.read(&mut buffer) {
            let output = &buffer[..length];
            client.send(Tag::Stdout, output);
            if output.ends_with(PROMPT_END)
                && let Some(line) = to_type.take()
            {
                let _ = console.write_all(line);
            }
        }
        client.stop_listening();
    });
}

/// What to type at the first prompt, so that the user need only press Enter to run the command.
fn first_line(command: &[u8]) -> &[u8] {
    // A terminal would act on control characters, and not pass them on.
    let has_no_controls = show(command).as_bytes() == command;
    if has_no_controls && command.len() <= MAX_TYPED_BYTES {
        command
    } else {
        RUN_COMMAND.as_bytes()
    }
}

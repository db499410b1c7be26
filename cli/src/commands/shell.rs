//! `vesta shell`: a shell in the sandbox of the tool that last failed.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::sync::mpsc;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::{Winsize, openpty};
use vesta::protocol::{FAILURE, Tag};
use vesta_bridges::{C_TOOLS, Shell, ShellRequest};
use vesta_evaluator::{Caching, Options, Wanted};
use vesta_store::text::show;
use vesta_store::{Context, Error, Result};

use crate::connection::Client;
use crate::server::Server;
use crate::server::evaluation::{Evaluator, options};
use crate::server::history::LastBuild;

/// A terminal takes no longer line before the shell reads it.
const MAX_TYPED_BYTES: usize = 3000;
const RUN_IT: &str = "eval \"$COMMAND\"";

pub(super) fn run(server: &Server, client: &Client) -> Result<u8> {
    let store = &*server.store;
    let last = LastBuild::read_failed(store)?;
    let failed = last
        .tools
        .iter()
        .rfind(|tool| !tool.succeeded)
        .expect("only such builds are kept");
    let mut subject = last
        .subject(store)
        .ok_or_else(|| Error::new("that build has been weeded").hint("build again"))?;
    for goal in subject
        .goal
        .iter_mut()
        .filter(|goal| goal.wanted == Wanted::Tests && failed.is_unchecked)
    {
        goal.target = failed
            .target
            .split('/')
            .filter(|name| !name.is_empty())
            .map(Vec::from)
            .collect();
    }
    let ((ours, console), (started, start)) =
        (console(client).doing("make a terminal")?, mpsc::channel());
    let request = ShellRequest {
        command: failed.command.clone(),
        console,
        terminal_type: client
            .variables(&["TERM"])
            .first()
            .map_or(b"dumb".into(), |(_, value)| value.as_bytes().into()),
        spare_tools: store.latest(&C_TOOLS.parse()?)?.map(|version| version.tree),
        on_start: Box::new(move |command| _ = started.send(command)),
    };
    let shell = Shell::new(&server.toolbox, subject.sources.package.clone(), request);
    let options = Options {
        caching: Caching::ToolsOnly,
        keep_going: true,
        ..options(&Default::default())
    };
    let status = std::thread::scope(|scope| {
        scope.spawn(|| {
            start
                .into_iter()
                .take(1)
                .for_each(|command| relay(client, &ours, &failed.label, &command))
        });
        let evaluated = Evaluator {
            server,
            client,
            subject: &subject,
            reporter: None,
        }
        .evaluate_with(shell.clone(), options);
        (shell.finish(), evaluated)
    });
    match status {
        (Some(status), _) => Ok(u8::try_from(status?).unwrap_or(FAILURE)),
        (None, evaluated) => {
            evaluated?;
            Err(
                Error::new(format!("`{}` did not fail this time", failed.label))
                    .hint("build again"),
            )
        }
    }
}

/// Our end and the shell's: a terminal if the user has one.
fn console(client: &Client) -> nix::Result<(File, OwnedFd)> {
    let Some((ws_row, ws_col)) = client.window else {
        return UnixStream::pair()
            .map(|(ours, theirs)| (OwnedFd::from(ours).into(), theirs.into()))
            .map_err(|_| nix::Error::last());
    };
    let pair = openpty(
        &Winsize {
            ws_row,
            ws_col,
            ws_xpixel: 0,
            ws_ypixel: 0,
        },
        None,
    )?;
    [&pair.master, &pair.slave]
        .into_iter()
        .try_for_each(|end| fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).map(drop))?;
    Ok((pair.master.into(), pair.slave))
}

/// Copies both ways until the shell has ended.
fn relay(client: &Client, mut console: &File, label: &str, command: &[u8]) {
    client.say(format!(
        "this is the sandbox of `{label}`; {RUN_IT} runs that, and nothing written here is kept"
    ));
    let is_typable = command.len() <= MAX_TYPED_BYTES && show(command).as_bytes() == command;
    let mut to_type = client.window.map(|_| {
        if is_typable {
            command
        } else {
            RUN_IT.as_bytes()
        }
    });
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let _ = client.converse(|keys| console.write_all(keys).doing("write to the shell"));
            let _ =
                nix::sys::socket::shutdown(console.as_raw_fd(), nix::sys::socket::Shutdown::Write);
        });
        let mut buffer = [0; 16 << 10];
        while let Ok(length @ 1..) = console.read(&mut buffer) {
            client.send(Tag::Stdout, &buffer[..length]);
            to_type
                .take_if(|_| buffer[..length].ends_with(b"$ "))
                .map(|command| console.write_all(command));
        }
        client.stop_listening();
    });
}

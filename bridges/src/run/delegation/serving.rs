//! Answers the stubs of one delegating tool, each on a thread of its own.

use std::io::{self, BufReader, BufWriter, Write};
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, OnceLock};
use std::thread;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use vesta_evaluator::ToolResult;
use vesta_evaluator::internal::{Delegate, DelegatedCommand};
use vesta_store::{Blob, Context, Error, FileKind, Node, Result, Store};

use super::upper_layer::UpperLayer;
use super::wire::{self, tag};
use crate::sandbox::receive_delegation;

const SERVING: &str = "serve a tool's commands";

/// Serves until `has_ended` is closed at its other end, and every command has finished.
///
/// If this fails, a stub has failed for a reason of the server's, and the tool's result is void.
pub(super) fn serve(
    store: &Arc<Store>,
    delegate: &Delegate,
    to_init: &UnixStream,
    has_ended: &UnixStream,
) -> Result<()> {
    let Some([listener, written]) = receive_delegation(to_init) else {
        return Ok(());
    };
    let listener = UnixListener::from(listener);
    let written = Arc::new(UpperLayer::new(store.clone(), written));
    let first_error = OnceLock::new();
    thread::scope(|scope| {
        // If this returns early the listener is closed, so no stub waits for ever.
        let listener = listener;
        while let Some(stub) = next_stub(&listener, has_ended).doing(SERVING)? {
            let answer = || {
                let stub = stub;
                if let Err(error) = answer(store, delegate, &written, &stub) {
                    let _ = first_error.set(error);
                }
            };
            let thread = thread::Builder::new().spawn_scoped(scope, answer);
            thread.doing("start a thread")?;
        }
        Ok::<(), Error>(())
    })?;
    first_error.into_inner().map_or(Ok(()), Err)
}

fn next_stub(listener: &UnixListener, has_ended: &UnixStream) -> io::Result<Option<UnixStream>> {
    let mut fds =
        [listener.as_fd(), has_ended.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
    while let Err(cause) = poll(&mut fds, PollTimeout::NONE) {
        if cause != Errno::EINTR {
            return Err(cause.into());
        }
    }
    if fds[1].any() == Some(true) {
        return Ok(None);
    }
    Ok(Some(listener.accept()?.0))
}

/// A stub that hangs up has been killed by its tool, and that is no error.
fn answer(
    store: &Store,
    delegate: &Delegate,
    written: &Arc<UpperLayer>,
    stub: &UnixStream,
) -> Result<()> {
    let Some(command) = read_command(stub) else {
        return Ok(());
    };
    let mut reply = Reply {
        store,
        stub: BufWriter::new(stub),
    };
    match delegate.run(command, written.clone()) {
        Ok(Some(result)) => reply.send_result(&result)?,
        Ok(None) => reply.send(tag::RUN_HERE, b""),
        // The delegate keeps the reason, and the stub fails for lack of an answer.
        Err(_) => {}
    }
    Ok(())
}

fn read_command(stub: &UnixStream) -> Option<DelegatedCommand> {
    let mut stub = BufReader::new(stub);
    let mut next_list = || {
        let list = wire::read_list(&mut stub).ok()?;
        list.iter().all(|word| !word.contains(&0)).then_some(list)
    };
    let directory = next_list()?.pop()?;
    let words = next_list()?;
    let variables = next_list()?;
    let (pairs, _) = variables.as_chunks::<2>();
    Some(DelegatedCommand {
        words,
        env: pairs.iter().cloned().map(Into::into).collect(),
        directory,
    })
}

/// The answer to one stub. It is flushed when this is dropped.
struct Reply<'a> {
    store: &'a Store,
    stub: BufWriter<&'a UnixStream>,
}

impl Reply<'_> {
    fn send(&mut self, tag: u8, text: &[u8]) {
        let _ = wire::write_list(&mut self.stub, &[&[tag], text]);
    }

    fn send_with_contents(&mut self, tag: u8, text: &[u8], contents: Blob) -> Result<()> {
        self.send(tag, text);
        let _ = wire::write_length(&mut self.stub, contents.size);
        self.store.read_chunks(contents, |chunk| {
            let _ = self.stub.write_all(chunk);
            Ok(())
        })
    }

    fn send_result(&mut self, result: &ToolResult) -> Result<()> {
        for (path, node) in self.store.walk(result.files)? {
            let Node::File(kind, contents) = node else {
                self.send(tag::DIRECTORY, &path);
                continue;
            };
            let tag = match kind {
                FileKind::Plain => tag::PLAIN,
                FileKind::Executable => tag::EXECUTABLE,
                FileKind::Link => tag::LINK,
            };
            self.send_with_contents(tag, &path, contents)?;
        }
        self.send_with_contents(tag::STDOUT, b"", result.stdout)?;
        self.send_with_contents(tag::STDERR, b"", result.stderr)?;
        self.send(tag::STATUS, &[u8::try_from(result.status).unwrap_or(1)]);
        Ok(())
    }
}

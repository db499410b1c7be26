//! Passes one of an editor's questions to the repository's server.

use std::io::{self, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::Value as Json;
use vesta::editor::Question;
use vesta::protocol::{self, Tag};

use crate::connect::RunningServer;
use crate::conversation::encode_request;
use crate::input::send_input;

/// Returns the result, or else a message for the user. It starts a server if there is none.
pub(super) fn ask(
    repository: &Path,
    directory: &Path,
    question: &Question,
) -> Result<Json, String> {
    // A server that is being stopped may drop a question. Nothing is lost by asking the next one.
    let attempt = || {
        let server = RunningServer::reach(repository).map_err(|error| match error.hint {
            Some(hint) => format!("{}; {hint}", error.message),
            None => error.message,
        })?;
        Ok::<_, String>(converse(&server.socket, directory, question))
    };
    match attempt()? {
        Ok(answer) => answer,
        Err(_) => attempt()?.unwrap_or_else(|_| {
            let log = repository.join(protocol::LOG);
            Err(format!(
                "the server has ended; {} may say why",
                log.display()
            ))
        }),
    }
}

fn converse(
    mut server: &UnixStream,
    directory: &Path,
    question: &Question,
) -> io::Result<Result<Json, String>> {
    let words = ["vesta", "lsp", "--answer"].map(Into::into);
    server.write_all(&encode_request(words, directory, "")?)?;
    let mut replies = BufReader::new(server);
    let (mut output, mut complaint) = (Vec::new(), Vec::new());
    loop {
        match protocol::receive(&mut replies)? {
            (Tag::Input, _) => send_input(server, &serde_json::to_vec(question)?[..])?,
            (Tag::Stdout, piece) => output.extend(piece),
            (Tag::Stderr, piece) => complaint.extend(piece),
            (Tag::Exit, status) if status == [0] => {
                return Ok(Ok(serde_json::from_slice(&output)?));
            }
            (Tag::Exit, _) => return Ok(Err(String::from_utf8_lossy(&complaint).trim().into())),
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
}

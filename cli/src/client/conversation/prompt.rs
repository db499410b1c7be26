//! Reads the lines that the user types for `vesta debug`, with editing and a history.

use std::io::ErrorKind;

use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

#[derive(Default)]
pub(super) struct LineReader {
    /// It is made for the first line, so that other commands pay nothing for it.
    editor: Option<DefaultEditor>,
}

impl LineReader {
    /// Returns a line with its end, or nothing at the end of the input.
    pub(super) fn read(&mut self, prompt: &str) -> rustyline::Result<Vec<u8>> {
        let editor = match &mut self.editor {
            Some(editor) => editor,
            None => self.editor.insert(DefaultEditor::new()?),
        };
        loop {
            match editor.readline(prompt) {
                Ok(line) => {
                    editor.add_history_entry(&line)?;
                    return Ok((line + "\n").into());
                }
                // As in a shell, Ctrl-C only discards what has been typed.
                Err(ReadlineError::Interrupted) => {}
                Err(ReadlineError::Eof) => return Ok(Vec::new()),
                // The editor has dropped a line that was not UTF-8. The server refuses this one instead.
                Err(ReadlineError::Io(cause)) if cause.kind() == ErrorKind::InvalidData => {
                    return Ok(b"\xff\n".into());
                }
                Err(cause) => return Err(cause),
            }
        }
    }
}

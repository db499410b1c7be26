//! Reads the lines that the user types for `vesta debug`, with editing and a history.

use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

#[derive(Default)]
pub(super) struct LineReader {
    /// It is made for the first line, so that other commands pay nothing for it.
    editor: Option<DefaultEditor>,
}

impl LineReader {
    /// Returns a line with its end, or nothing at the end of the input.
    pub(super) fn read(&mut self, prompt: &str) -> rustyline::Result<String> {
        let editor = match &mut self.editor {
            Some(editor) => editor,
            None => self.editor.insert(DefaultEditor::new()?),
        };
        loop {
            match editor.readline(prompt) {
                Ok(line) => {
                    editor.add_history_entry(&line)?;
                    return Ok(line + "\n");
                }
                // As in a shell, Ctrl-C only discards what has been typed.
                Err(ReadlineError::Interrupted) => {}
                Err(ReadlineError::Eof) => return Ok(String::new()),
                Err(cause) => return Err(cause),
            }
        }
    }
}

//! What the two halves of `vesta lsp` say to each other.
//!
//! The client speaks the Language Server Protocol with the editor, and keeps the open documents.
//! For each request it runs the hidden `vesta lsp --answer` on the server, with a [`Question`] as
//! the input and the result as the output. So the server keeps nothing for an editor, and may be
//! stopped or replaced without ending the editor's session.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// The method of a [`Question`] for a document's diagnostics. The editor is sent those unasked.
pub const DIAGNOSTICS: &str = "vesta/diagnostics";

#[derive(Serialize, Deserialize)]
pub struct Question {
    pub method: String,
    pub params: Json,
    /// All open documents. The one that the question is about comes first.
    pub documents: Vec<OpenDocument>,
    pub takes_markdown: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct OpenDocument {
    pub uri: String,
    pub text: String,
}

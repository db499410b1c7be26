//! Turns a model's bytes into a syntax tree, and lays models out.
//!
//! The files, in the order that a model passes through them:
//!
//! 1. [`source`] decodes the bytes, and keeps the text with the place that it came from.
//! 2. [`lexer`] splits the text into tokens.
//! 3. [`parser`] builds the tree, whose types are in [`ast`]. Its opening comment has the grammar.
//! 4. [`signature`] completes each function and each `AS` as it is parsed. It uses [`summary`] to
//!    hash their code and to find the names that they use.
//!
//! [`layout`] is the formatter behind `vesta fmt`. It works on the tokens, not on the tree.
//! [`walk`] and [`lines`] find what stands at a position, for the debugger and the editor.

pub(crate) mod ast;
mod layout;
mod lexer;
mod lines;
mod parser;
mod signature;
mod source;
mod summary;
pub(crate) mod walk;

pub use layout::lay_out;
pub(crate) use lexer::{is_keyword, is_plain_name, keywords};
pub use lines::LineIndex;
pub(crate) use parser::{
    ParsedModel, RecoveredModel, parse_header, parse_model, parse_with_recovery,
};
pub(crate) use source::{MAX_MODEL_BYTES, Source, Span};
pub use source::{Place, Root};

/// The hash of the body of the model `text`, or `None` if it does not parse. Layout and comments
/// do not affect the hash, so tests use it to show that the formatter keeps a model's meaning.
#[cfg(test)]
pub(crate) fn code_of(text: &str) -> Option<vesta_store::Digest> {
    let source = Source::new(Place::of_expression(), text.as_bytes());
    let body = parse_model(&source).ok()?.body;
    Some(ast::Lambda::of_declaration(body).signature.code)
}

//! The formatter, which gives every model the one standard layout.
//!
//! It works on tokens and brackets, not on the syntax tree. Each token and each comment is printed
//! once, in the order that it was written, and only the white space between them is chosen anew.
//! So the formatter cannot change a model's meaning or lose a comment.
//!
//! 1. [`pieces`] attaches the comments to the tokens, and nests the tokens by their brackets.
//! 2. [`rules`] says where spaces go, where lines may break, and what fits on a line.
//! 3. [`printer`] writes the pieces out, breaking whatever does not fit.

mod pieces;
mod printer;
mod rules;

use super::{Place, Source, Span, parse_model};
use crate::diagnostics::failure::Failure;

/// Returns the model `text` in the standard layout, as UTF-8 with `\n` line ends.
///
/// It fails if the model does not parse, or has a zero byte or bytes of an unknown encoding.
/// `place` is used only to report that.
pub fn lay_out(place: Place, text: &[u8]) -> Result<String, Failure> {
    Source::check_size(&place, text.len() as u64)?;
    let source = Source::new(place, text);
    // The steps below rely on brackets that match, and on a limit to their nesting.
    parse_model(&source)?;
    if let Some(&at) = source.undecodable.first() {
        let character = Span::new(at..at + char::REPLACEMENT_CHARACTER.len_utf8());
        let failure = Failure::new("this character is not in UTF-8, and would be lost")
            .hint("save the model as UTF-8 first");
        return Err(failure.in_source(&source, character));
    }
    // UTF-16 without a byte-order mark is told by where its zero bytes lie, which a layout changes.
    if let Some(at) = source.text.find('\0') {
        let failure = Failure::new("a model with a zero byte cannot be formatted")
            .hint("remove it, or in a text write \\x00");
        return Err(failure.in_source(&source, Span::new(at..at + 1)));
    }
    let model = pieces::read(&source)?;
    Ok(printer::print(&model))
}

//! From a model's bytes to its syntax tree.

mod annotations;
pub(crate) mod ast;
mod layout;
mod lexer;
mod parser;
mod source;
mod summary;

pub use layout::lay_out;
pub(crate) use lexer::{is_keyword, is_plain_name};
pub(crate) use parser::{parse_body, parse_header, parse_model};
pub(crate) use source::{MAX_MODEL_BYTES, Source, Span};
pub use source::{Place, Root};

/// Covers the body of a model, but neither its layout nor its comments.
#[cfg(test)]
pub(crate) fn code_of(text: &str) -> Option<vesta_store::Digest> {
    let body = parse_body(&Source::new(Place::of_expression(), text.as_bytes()))
        .ok()?
        .1;
    Some(ast::Lambda::of_declaration(body).signature.code)
}

//! From a model's bytes to its syntax tree.

pub(crate) mod ast;
mod lexer;
mod parser;
mod source;

pub(crate) use lexer::{is_keyword, is_plain_name};
pub(crate) use parser::{parse_body, parse_header};
pub(crate) use source::{MAX_MODEL_BYTES, Source, Span};
pub use source::{Place, Root};

//! Parses a model by recursive descent, and stops at the first error.
//!
//! This is the whole grammar. Square brackets mean "optional", and braces "any number of times".
//! Most rules are parsed by a method of the same name, in the file that heads their group.
//!
//! ```text
//! model       = header [groups]
//!
//! header.rs
//! header      = [["DIRECTORY" entries] ["IMPORT" entries] "IN"]
//! entries     = [entry {"," entry} [","]]
//! entry       = name ["=" (text | uid)] ["USING" "(" [name {"," name} [","]] ")"]
//!
//! expressions.rs
//! groups      = group {";" group} [";"]
//! group       = part {"," part} [","]
//! part        = [name "="] expr
//! expr        = operand {suffix}
//! suffix      = "AS" operand | "WHERE" operand | "BUT" [name "IN"] operand
//! operand     = "LET" expr "IN" expr | conditional | case | function | application
//! conditional = "IF" expr "THEN" expr "ELSE" {"IF" expr "THEN" expr "ELSE"} expr ["END"]
//! case        = "CASE" expr "OF" arm {"," arm} [","] "END"
//! arm         = name ":" operand "THEN" expr
//! application = atom {"$" name | atom}
//! atom        = name | integer | text | "(" items ")" | ["REC"] "{" [groups] "}" | type
//! items       = [expr {"," expr} [","]]
//!
//! functions.rs
//! function    = "FUNCTION" formals ["->" operand] "IN" expr
//! formals     = [formal {"," formal} [","]] ["..." [operand]]
//! formal      = name [":" operand] ["=" operand]
//!
//! types.rs
//! type        = "ANY" | "BOOL" | "INT" | "TEXT" | "TYPE"
//!             | ("LIST" | "TUPLE" | "UNION") "(" items ")"
//!             | "INTERFACE" "{" [members {";" members} [";"]] "}"
//!             | "PROC" "(" formals ")" "->" operand
//! members     = member {"," member} [","]
//! member      = [name (":" | "=")] expr
//! ```
//!
//! An atom that starts with a keyword cannot be an actual: `f INT` must be written `f(INT)`.
//!
//! Beneath the rules, [`cursor`] moves through the tokens, and [`errors`] words the failures.

mod cursor;
mod errors;
mod expressions;
mod functions;
mod header;
mod types;

use std::collections::HashMap;
use std::sync::Arc;

use super::ast::{Expr, ExprKind, HeaderEntry};
use super::lexer::{Lexer, Token};
use super::{Source, Span};
use crate::diagnostics::failure::Failure;

type ParseResult<T> = Result<T, Failure>;

/// Parses only the DIRECTORY and IMPORT entries, which is all that resolving a model needs. Of the
/// body, no more than the first token is read.
pub(crate) fn parse_header(source: &Arc<Source>) -> ParseResult<Vec<HeaderEntry>> {
    Parser::new(source)?.header()
}

/// A whole model's syntax tree.
pub(crate) struct ParsedModel {
    pub entries: Vec<HeaderEntry>,
    pub body: Arc<Expr>,
    /// Whether it declares anything for the checker: a type, an annotation, an `AS` or a `USING`.
    pub declares_types: bool,
}

pub(crate) fn parse_model(source: &Arc<Source>) -> ParseResult<ParsedModel> {
    let mut parser = Parser::new(source)?;
    let entries = parser.header()?;
    let start = parser.span;
    let groups = parser.groups(&Token::EndOfText, "`,`, `;` or the end of the model")?;
    let body = Expr {
        kind: ExprKind::Block(groups),
        span: start.to(parser.span),
    };
    Ok(ParsedModel {
        entries,
        body: Arc::new(body),
        declares_types: parser.declares_types,
    })
}

/// The state of one parse. It is not used again after a failure, so nothing is restored then.
struct Parser<'a> {
    source: &'a Arc<Source>,
    lexer: Lexer<'a>,
    /// The current token, which is the first that has not been consumed.
    token: Token,
    /// The span of the current token.
    span: Span,
    /// The span of the last token that was consumed.
    previous: Span,
    /// The token after the current one, if the parser has peeked at it.
    following: Option<(Token, Span)>,
    /// How deeply the expression that is being parsed is nested.
    nesting: usize,
    /// The names of the definitions around the current token, such as `debug/hello`.
    within: Arc<str>,
    /// Whether the model has declared anything for the checker so far.
    declares_types: bool,
    /// How many `AS` each definition has had so far, by its value of `within`.
    sealing_counts: HashMap<Arc<str>, u64>,
    /// The last name consumed that would be a keyword in capitals. It may explain a later error.
    lower_case_keyword: Option<Span>,
}

impl<'a> Parser<'a> {
    fn new(source: &'a Arc<Source>) -> ParseResult<Self> {
        let mut lexer = Lexer::new(source);
        let (token, span) = lexer.next()?;
        Ok(Parser {
            source,
            lexer,
            token,
            span,
            previous: span,
            following: None,
            nesting: 0,
            within: Arc::default(),
            declares_types: false,
            sealing_counts: HashMap::new(),
            lower_case_keyword: None,
        })
    }
}

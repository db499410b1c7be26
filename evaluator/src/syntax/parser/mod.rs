//! Parses a model by recursive descent.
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
//! The first one ends the parse, unless [`recovery`] is on.

mod cursor;
mod errors;
mod expressions;
mod functions;
mod header;
mod recovery;
mod types;

use std::collections::HashMap;
use std::sync::Arc;

use self::recovery::Recovery;
use super::ast::{Expr, ExprKind, HeaderEntry};
use super::lexer::{Lexer, Token};
use super::{Source, Span};
use crate::diagnostics::failure::Failure;

type ParseResult<T> = Result<T, Failure>;

/// Parses only the DIRECTORY and IMPORT entries, which is all that resolving a model needs. Of the
/// body, no more than the first token is read.
pub(crate) fn parse_header(source: &Arc<Source>) -> ParseResult<Vec<HeaderEntry>> {
    Parser::new(source, None)?.header()
}

/// A whole model's syntax tree.
pub(crate) struct ParsedModel {
    pub entries: Vec<HeaderEntry>,
    pub body: Arc<Expr>,
    /// Whether it declares anything for the checker: a type, an annotation, an `AS` or a `USING`.
    pub declares_types: bool,
}

pub(crate) fn parse_model(source: &Arc<Source>) -> ParseResult<ParsedModel> {
    let mut parser = Parser::new(source, None)?;
    let entries = parser.header()?;
    let body = parser.body()?;
    Ok(ParsedModel {
        entries,
        body,
        declares_types: parser.declares_types,
    })
}

/// All that can be made of a model that may have errors.
pub(crate) struct RecoveredModel {
    pub model: ParsedModel,
    /// It is empty exactly if [`parse_model`] succeeds.
    pub errors: Vec<Failure>,
    pub first_token: Span,
}

/// Parses a model, and goes on after errors. Only too deep a nesting stops it, and the body is then
/// left empty.
pub(crate) fn parse_with_recovery(source: &Arc<Source>) -> RecoveredModel {
    let Ok(mut parser) = Parser::new(source, Some(Recovery::default())) else {
        unreachable!("no token is refused when recovering")
    };
    let first_token = parser.span;
    let entries = parser.header().unwrap_or_default();
    let body = parser.body();
    let mut errors = parser.recovery.unwrap_or_default().errors;
    let body = body.unwrap_or_else(|failure| {
        errors.push(failure);
        let kind = ExprKind::Block(Vec::new());
        let span = Span::new(0..0);
        Arc::new(Expr { kind, span })
    });
    RecoveredModel {
        model: ParsedModel {
            entries,
            body,
            declares_types: parser.declares_types,
        },
        errors,
        first_token,
    }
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
    /// The errors so far, if the parser is to go on after them.
    recovery: Option<Recovery>,
}

impl<'a> Parser<'a> {
    fn new(source: &'a Arc<Source>, recovery: Option<Recovery>) -> ParseResult<Self> {
        let nowhere = Span::new(0..0);
        let mut parser = Parser {
            source,
            lexer: Lexer::new(source),
            token: Token::EndOfText,
            span: nowhere,
            previous: nowhere,
            following: None,
            nesting: 0,
            within: Arc::default(),
            declares_types: false,
            sealing_counts: HashMap::new(),
            lower_case_keyword: None,
            recovery,
        };
        (parser.token, parser.span) = parser.lex()?;
        parser.previous = parser.span;
        Ok(parser)
    }

    fn body(&mut self) -> ParseResult<Arc<Expr>> {
        let start = self.span;
        let groups = self.groups(&Token::EndOfText, "`,`, `;` or the end of the model")?;
        Ok(Arc::new(Expr {
            kind: ExprKind::Block(groups),
            span: start.to(self.span),
        }))
    }
}

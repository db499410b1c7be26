//! Parses a model by recursive descent.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use vesta_store::{Section, Uid};

use super::ast::{Entry, Expr, ExprKind, Part, Reference};
use super::lexer::{Lexer, Token, is_keyword};
use super::{Source, Span};
use crate::diagnostics::failure::Failure;
use crate::eval::stack::with_room;
use crate::values::Name;

const MAX_NESTING: usize = 1000;

pub(super) type Parsed<T> = Result<T, Failure>;

/// The DIRECTORY and IMPORT entries. The body is not looked at.
pub(crate) fn parse_header(source: &Arc<Source>) -> Parsed<Vec<Entry>> {
    Parser::new(source)?.header()
}

/// The entries and the body.
pub(crate) fn parse_body(source: &Arc<Source>) -> Parsed<(Vec<Entry>, Arc<Expr>)> {
    parse_model(source).map(|(entries, body, _)| (entries, body))
}

/// The same, and whether the text declares any type.
pub(crate) fn parse_model(source: &Arc<Source>) -> Parsed<(Vec<Entry>, Arc<Expr>, bool)> {
    let mut parser = Parser::new(source)?;
    let entries = parser.header()?;
    let start = parser.span;
    let groups = parser.groups(&Token::EndOfText, "`,`, `;` or the end of the model")?;
    Ok((
        entries,
        Arc::new(Expr {
            kind: ExprKind::Block(groups),
            span: start.to(parser.span),
        }),
        parser.declares,
    ))
}

pub(super) struct Parser<'a> {
    source: &'a Arc<Source>,
    lexer: Lexer<'a>,
    pub token: Token,
    pub span: Span,
    previous: Span,
    /// The token after `token`, if it has been peeked at.
    following: Option<(Token, Span)>,
    nesting: usize,
    pub within: Arc<str>,
    pub declares: bool,
    /// How many `AS` each definition has had.
    pub sealings: HashMap<Arc<str>, u64>,
    /// The last name that would be a keyword in capitals.
    lower_case_keyword: Option<Span>,
}

impl<'a> Parser<'a> {
    fn new(source: &'a Arc<Source>) -> Parsed<Self> {
        let mut lexer = Lexer::new(source);
        let (token, span) = lexer.next()?;
        let (following, within, declares, sealings, lower_case_keyword) = Default::default();
        Ok(Parser {
            source,
            lexer,
            token,
            span,
            previous: span,
            following,
            nesting: 0,
            within,
            declares,
            sealings,
            lower_case_keyword,
        })
    }

    pub(super) fn advance(&mut self) -> Parsed<Token> {
        let word = &self.source.text[self.span.range()];
        if matches!(self.token, Token::Name(_))
            && word.len() < 10
            && is_keyword(&word.to_ascii_uppercase())
        {
            self.lower_case_keyword = Some(self.span);
        }
        let (token, span) = self
            .following
            .take()
            .map_or_else(|| self.lexer.next(), Ok)?;
        self.previous = std::mem::replace(&mut self.span, span);
        Ok(std::mem::replace(&mut self.token, token))
    }

    pub(super) fn at(&self, fixed: &'static str) -> bool {
        self.token == Token::Fixed(fixed)
    }

    pub(super) fn eat(&mut self, fixed: &'static str) -> Parsed<bool> {
        if self.at(fixed) {
            self.advance().map(|_| true)
        } else {
            Ok(false)
        }
    }

    pub(super) fn expect(&mut self, fixed: &'static str) -> Parsed<()> {
        if self.eat(fixed)? {
            Ok(())
        } else {
            Err(self.unexpected(&format!("`{fixed}`")))
        }
    }

    pub(super) fn name(&mut self) -> Parsed<(Name, Span)> {
        let Token::Name(name) = self.token.clone() else {
            let failure = self.unexpected("a name");
            let word = &self.source.text[self.span.range()];
            let is_word = word.starts_with(|c: char| c.is_ascii_alphanumeric());
            return Err(if is_word {
                failure.hint(format!("as a name it goes in backquotes: `{word}`"))
            } else {
                failure
            });
        };
        self.advance()?;
        Ok((name, self.previous))
    }

    pub(super) fn refuse(&self, span: Span, message: impl Into<String>) -> Failure {
        Failure::new(message).in_source(self.source, span)
    }

    pub(super) fn unexpected(&self, expected: &str) -> Failure {
        let word = &self.source.text[self.span.range()];
        let found = match self.token {
            Token::EndOfText => "the end of the model".to_owned(),
            Token::Text(_) => "a text".to_owned(),
            _ => format!("`{}`", word.trim_matches('`')),
        };
        let span = if self.token == Token::EndOfText {
            self.previous
        } else {
            self.span
        };
        let failure = self.refuse(span, format!("expected {expected}, found {found}"));
        let is_near = |suspect: &Span| {
            self.source.text[suspect.end as usize..span.end as usize]
                .lines()
                .nth(3)
                .is_none()
        };
        let here = Some(self.span)
            .filter(|_| matches!(self.token, Token::Name(_)) && is_keyword(&word.to_uppercase()));
        if let Some(suspect) = here.or(self.lower_case_keyword.filter(is_near)) {
            let word = &self.source.text[suspect.range()];
            return failure.hint(format!(
                "keywords are in capitals: write {}, not {word}",
                word.to_uppercase()
            ));
        }
        match &self.token {
            Token::Fixed("=") if expected.contains("`,`") => {
                let name = self.source.text[self.previous.range()].trim_matches('`');
                failure
                    .hint(format!("is a comma missing before `{name}`? Names are bound in {{ }}, and compared with eq"))
            }
            Token::Fixed("DIRECTORY" | "IMPORT") => {
                failure.hint("a model starts with DIRECTORY, then IMPORT, then IN")
            }
            Token::Fixed("END") => {
                failure.hint("one END, or none, closes an IF with all its ELSE IFs")
            }
            Token::Fixed(_) | Token::EndOfText => failure,
            _ if expected.contains("`,`") => {
                failure.hint(format!("is a comma missing before {found}?"))
            }
            _ => failure,
        }
    }

    fn header(&mut self) -> Parsed<Vec<Entry>> {
        let mut entries = Vec::new();
        let mut has_sections = false;
        for (keyword, section) in [
            ("DIRECTORY", Section::Directory),
            ("IMPORT", Section::Import),
        ] {
            if !self.eat(keyword)? {
                continue;
            }
            has_sections = true;
            let mut names = HashSet::new();
            while !self.at("IN") && !self.at("IMPORT") {
                let entry = self.entry(section)?;
                if !names.insert(entry.name.clone()) {
                    let failure = self.refuse(
                        entry.span,
                        format!("`{}` is in {keyword} twice", entry.name),
                    );
                    return Err(failure.hint("remove one, or rename it: other = \"path\""));
                }
                entries.push(entry);
                if !self.eat(",")? {
                    break;
                }
            }
        }
        if !self.eat("IN")? && has_sections {
            return Err(self.unexpected("`,` or `IN`"));
        }
        Ok(entries)
    }

    fn entry(&mut self, section: Section) -> Parsed<Entry> {
        let (name, start) = self.name()?;
        let mut reference = Reference::Path(name.to_vec());
        if self.eat("=")? {
            let uid = self.source.text[self.span.range()].parse::<Uid>();
            reference = match (&self.token, uid) {
                (Token::Text(path), _) => Reference::Path(path.to_vec()),
                (_, Ok(uid)) => Reference::Uid(uid),
                _ => return Err(self.unexpected("a path in quotes, or a whole UID")),
            };
            self.advance()?;
        }
        let (span, mut using) = (start.to(self.previous), None);
        if self.eat("USING")? {
            self.expect("(")?;
            let names: &mut Vec<_> = using.insert(Vec::new());
            while !self.at(")") && (names.is_empty() || self.previous_is(",")) {
                names.push(self.name()?);
                self.eat(",")?;
            }
            self.expect(")")?;
            self.declares = true;
        }
        Ok(Entry {
            section,
            name,
            reference,
            using,
            span,
        })
    }

    /// Parses up to `closer`, and leaves that as the current token.
    pub(super) fn groups(&mut self, closer: &Token, expected: &str) -> Parsed<Vec<Vec<Part>>> {
        let mut groups = Vec::new();
        while self.token != *closer {
            let mut parts = vec![self.part()?];
            while self.eat(",")? && self.token != *closer && !self.at(";") {
                parts.push(self.part()?);
            }
            groups.push(parts);
            if !self.eat(";")? && self.token != *closer {
                return Err(self.unexpected(expected));
            }
        }
        Ok(groups)
    }

    pub(super) fn is_followed_by(&mut self, fixed: &'static str) -> Parsed<bool> {
        if self.following.is_none() {
            self.following = Some(self.lexer.next()?);
        }
        Ok(self
            .following
            .as_ref()
            .is_some_and(|(token, _)| *token == Token::Fixed(fixed)))
    }

    pub(super) fn previous_is(&self, word: &str) -> bool {
        self.source.text[self.previous.range()] == *word
    }

    /// Whether a comma, a name and a colon come next.
    pub(super) fn starts_arm(&mut self) -> Parsed<bool> {
        Ok(self.at(",")
            && !self.is_followed_by("")?
            && self.lexer.clone().next()?.0 == Token::Fixed(":"))
    }

    fn part(&mut self) -> Parsed<Part> {
        if !self.is_followed_by("=")? {
            return Ok(Part {
                name: None,
                value: self.expr()?,
            });
        }
        let (name, span) = self.name()?;
        self.advance()?;
        let inner = if self.within.is_empty() {
            name.to_string()
        } else {
            format!("{}/{name}", self.within)
        };
        let outer = std::mem::replace(&mut self.within, inner.into());
        let value = self.expr()?;
        self.within = outer;
        Ok(Part {
            name: Some((name, span)),
            value,
        })
    }

    fn deepen(&mut self) -> Parsed<()> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            let failure = self.refuse(
                self.span,
                format!("expressions nest more than {MAX_NESTING} deep"),
            );
            return Err(failure.hint("give the inner ones names"));
        }
        Ok(())
    }

    fn finish(&self, start: Span, kind: ExprKind) -> Arc<Expr> {
        Arc::new(Expr {
            kind,
            span: start.to(self.previous),
        })
    }

    pub(super) fn expr(&mut self) -> Parsed<Arc<Expr>> {
        let (start, nesting) = (self.span, self.nesting);
        let mut expr = self.operand()?;
        while let Some(kind) = self.suffix(&expr)? {
            self.deepen()?;
            expr = self.finish(start, kind);
        }
        self.nesting = nesting;
        Ok(expr)
    }

    /// An expression without `AS`, `WHERE` or `BUT` after it.
    pub(super) fn operand(&mut self) -> Parsed<Arc<Expr>> {
        let (start, nesting) = (self.span, self.nesting);
        self.deepen()?;
        let expr = with_room(|| {
            let kind = if self.eat("LET")? {
                let binding = self.expr()?;
                self.expect("IN")?;
                ExprKind::Let(binding, self.expr()?)
            } else if self.eat("IF")? {
                self.conditional()?
            } else if self.eat("FUNCTION")? {
                self.function()?
            } else if self.eat("CASE")? {
                self.case()?
            } else {
                return self.applications();
            };
            Ok(self.finish(start, kind))
        });
        self.nesting = nesting;
        expr
    }

    fn conditional(&mut self) -> Parsed<ExprKind> {
        let mut arms = Vec::new();
        while arms.is_empty() || self.eat("IF")? {
            let test = self.expr()?;
            self.expect("THEN")?;
            arms.push((test, self.expr()?));
            self.expect("ELSE")?;
        }
        let otherwise = self.expr()?;
        self.eat("END")?;
        Ok(ExprKind::If(arms, otherwise))
    }

    /// Parses up to `)`, and leaves that as the current token.
    pub(super) fn items(&mut self) -> Parsed<Vec<Arc<Expr>>> {
        let mut items = Vec::new();
        while !self.at(")") {
            items.push(self.expr()?);
            if !self.eat(",")? && !self.at(")") {
                return Err(self.unexpected("`,` or `)`"));
            }
        }
        Ok(items)
    }

    fn applications(&mut self) -> Parsed<Arc<Expr>> {
        let start = self.span;
        let mut expr = self.atom()?;
        loop {
            let kind = match self.token {
                Token::Fixed("$") => {
                    self.advance()?;
                    let (name, span) = self.name()?;
                    ExprKind::Select(expr, name, span)
                }
                Token::Name(_) | Token::Int(_) | Token::Text(_) | Token::Fixed("(" | "{") => {
                    ExprKind::Apply {
                        function: expr,
                        actual: self.atom()?,
                        within: self.within.clone(),
                    }
                }
                _ => return Ok(expr),
            };
            self.deepen()?;
            expr = self.finish(start, kind);
        }
    }

    fn atom(&mut self) -> Parsed<Arc<Expr>> {
        let start = self.span;
        let kind = match self.token.clone() {
            Token::Name(name) => ExprKind::Variable(name),
            Token::Int(int) => ExprKind::Int(int),
            Token::Text(text) => ExprKind::Text(text),
            Token::Fixed("(") => {
                self.advance()?;
                ExprKind::List(self.items()?)
            }
            Token::Fixed("{") => {
                self.advance()?;
                ExprKind::Block(self.groups(&Token::Fixed("}"), "`,`, `;` or `}`")?)
            }
            _ => {
                return self
                    .keyword_atom()?
                    .map(|kind| self.finish(start, kind))
                    .ok_or_else(|| self.unexpected("an expression"));
            }
        };
        self.advance()?;
        Ok(self.finish(start, kind))
    }
}

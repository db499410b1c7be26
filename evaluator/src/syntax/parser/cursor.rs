//! Moves the parser through the tokens: looking at them, consuming them and peeking ahead.
//!
//! The lexer runs only on demand, so any method that moves or peeks can meet a lexical error.

use super::recovery::PLACEHOLDER;
use super::{ParseResult, Parser};
use crate::syntax::Span;
use crate::syntax::lexer::{Token, is_keyword};
use crate::values::Name;

/// A longer name cannot be a keyword in lower case, so it need not be copied into capitals.
const LONGEST_KEYWORD_BYTES: usize = "DIRECTORY".len();

impl<'a> Parser<'a> {
    /// The text at `span`, as the model has it.
    pub(super) fn text_at(&self, span: Span) -> &'a str {
        &self.source.text[span.range()]
    }

    /// Whether the current token is the keyword or symbol `fixed`.
    pub(super) fn at(&self, fixed: &'static str) -> bool {
        self.token == Token::Fixed(fixed)
    }

    pub(super) fn at_name(&self) -> bool {
        matches!(self.token, Token::Name(_))
    }

    /// Whether the current token is the first on its line.
    pub(super) fn starts_line(&self) -> bool {
        self.source.text[self.previous.end as usize..self.span.start as usize].contains('\n')
    }

    /// Whether the last token that was consumed is the keyword or symbol `fixed`.
    pub(super) fn previous_is(&self, fixed: &'static str) -> bool {
        self.text_at(self.previous) == fixed
    }

    /// Consumes the current token.
    pub(super) fn advance(&mut self) -> ParseResult<()> {
        let word = self.text_at(self.span);
        if self.at_name()
            && word.len() <= LONGEST_KEYWORD_BYTES
            && is_keyword(&word.to_ascii_uppercase())
        {
            self.lower_case_keyword = Some(self.span);
        }
        if let Some(recovery) = &mut self.recovery {
            recovery.quiet_tokens = recovery.quiet_tokens.saturating_sub(1);
        }
        let (token, span) = match self.following.take() {
            Some(peeked) => peeked,
            None => self.lex()?,
        };
        self.previous = self.span;
        self.token = token;
        self.span = span;
        Ok(())
    }

    /// Consumes the current token if it is `fixed`, and returns whether it was.
    pub(super) fn eat(&mut self, fixed: &'static str) -> ParseResult<bool> {
        if !self.at(fixed) {
            return Ok(false);
        }
        self.advance()?;
        Ok(true)
    }

    /// Consumes the current token, which must be `fixed`.
    pub(super) fn expect(&mut self, fixed: &'static str) -> ParseResult<()> {
        if self.eat(fixed)? {
            return Ok(());
        }
        self.recover(|parser| parser.unexpected(&format!("`{fixed}`")))
    }

    /// Consumes the current token, which must be a name.
    pub(super) fn name(&mut self) -> ParseResult<(Name, Span)> {
        let Token::Name(name) = self.token.clone() else {
            self.recover(Self::not_a_name)?;
            let end = self.previous.end;
            return Ok((PLACEHOLDER.into(), Span { start: end, end }));
        };
        self.advance()?;
        Ok((name, self.previous))
    }

    /// Whether the token after the current one is `fixed`.
    pub(super) fn is_followed_by(&mut self, fixed: &'static str) -> ParseResult<bool> {
        self.peek()?;
        Ok(matches!(self.following, Some((Token::Fixed(found), _)) if found == fixed))
    }

    /// Whether the second token after the current one is `fixed`. This is seldom asked, so that
    /// token is read by a copy of the lexer and not kept.
    pub(super) fn second_next_is(&mut self, fixed: &'static str) -> ParseResult<bool> {
        self.peek()?;
        match self.lexer.clone().next() {
            Ok((second, _)) => Ok(second == Token::Fixed(fixed)),
            Err(_) if self.is_recovering() => Ok(false),
            Err(failure) => Err(failure),
        }
    }

    /// Reads the token after the current one into `following`, unless it is there already.
    fn peek(&mut self) -> ParseResult<()> {
        if self.following.is_none() {
            self.following = Some(self.lex()?);
        }
        Ok(())
    }
}

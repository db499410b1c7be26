//! Lets the parser go on after an error, for a model that is being typed.
//!
//! A build stops at the first error. An editor wants them all, and a tree for the rest of the text.
//! So where a rule meets a fault, it calls [`Parser::recover`], which fails in the first case. In
//! the second it notes the fault, and the rule carries on in one of three ways:
//!
//! - It supposes that a missing token is there. A missing name or expression becomes `ERR`.
//! - It ends a list early, if the token is one that a construct further out is waiting for.
//! - It skips a token that nothing can use.
//!
//! Each turn of a list consumes a token or ends the list, so parsing always ends.

use super::{ParseResult, Parser};
use crate::diagnostics::failure::Failure;
use crate::syntax::Span;
use crate::syntax::lexer::Token;

/// A fault within this many tokens of the last one is most likely its echo, and is not reported.
/// yacc uses the same figure.
const QUIET_TOKENS: usize = 3;
/// No more errors are reported. A text with more is probably no model at all.
const MAX_ERRORS: usize = 100;

/// What stands for a name or an expression that is missing.
pub(super) const PLACEHOLDER: &str = "ERR";

#[derive(Default)]
pub(super) struct Recovery {
    pub errors: Vec<Failure>,
    /// How many more tokens must be consumed before another fault is reported.
    pub quiet_tokens: usize,
    /// The tokens that the constructs around the current one are waiting for.
    awaited: Vec<&'static str>,
}

impl Recovery {
    fn note(&mut self, failure: Failure) {
        if self.quiet_tokens == 0 && self.errors.len() < MAX_ERRORS {
            self.errors.push(failure);
        }
        self.quiet_tokens = QUIET_TOKENS;
    }
}

impl Parser<'_> {
    /// Fails with what `describe` gives, unless the parser is to go on after errors.
    pub(super) fn recover(&mut self, describe: impl FnOnce(&Self) -> Failure) -> ParseResult<()> {
        match &mut self.recovery {
            None => Err(describe(self)),
            // To describe a fault may take a search of the text, so that is done only if needed.
            Some(recovery) if recovery.quiet_tokens > 0 || recovery.errors.len() >= MAX_ERRORS => {
                recovery.quiet_tokens = QUIET_TOKENS;
                Ok(())
            }
            Some(_) => {
                let failure = describe(self);
                self.recovery.get_or_insert_default().note(failure);
                Ok(())
            }
        }
    }

    pub(super) fn is_recovering(&self) -> bool {
        self.recovery.is_some()
    }

    /// Reads a token. When recovering, it takes whatever the lexer can make of a faulty one.
    pub(super) fn lex(&mut self) -> ParseResult<(Token, Span)> {
        loop {
            match (self.lexer.next(), &mut self.recovery) {
                (Err(failure), Some(recovery)) => {
                    recovery.note(failure);
                    if let Some(salvaged) = self.lexer.skip_fault() {
                        return Ok(salvaged);
                    }
                }
                (outcome, _) => return outcome,
            }
        }
    }

    /// Parses something that `token` should follow.
    pub(super) fn awaiting<T>(
        &mut self,
        token: &'static str,
        parse: impl FnOnce(&mut Self) -> ParseResult<T>,
    ) -> ParseResult<T> {
        if let Some(recovery) = &mut self.recovery {
            recovery.awaited.push(token);
        }
        let parsed = parse(self);
        if let Some(recovery) = &mut self.recovery {
            recovery.awaited.pop();
        }
        parsed
    }

    /// Deals with a token that is neither a separator nor the end of the list, after an item that
    /// began at `item_start`. Returns whether the list goes on.
    pub(super) fn recover_in_list(
        &mut self,
        expected: &str,
        item_start: Span,
    ) -> ParseResult<bool> {
        self.recover(|parser| parser.unexpected_after_item(expected))?;
        let awaited = self.recovery.as_ref().map(|recovery| &recovery.awaited);
        let is_awaited = |fixed| awaited.is_some_and(|awaited| awaited.contains(fixed));
        match &self.token {
            Token::EndOfText => return Ok(false),
            Token::Fixed(fixed) if is_awaited(fixed) => return Ok(false),
            Token::Fixed(";") if is_awaited(&"}") => return Ok(false),
            _ if self.span == item_start => self.advance()?,
            _ => {}
        }
        Ok(true)
    }

    /// Whether `name =` comes next. No expression goes on like that, so a comma is missing.
    pub(super) fn recovers_at_definition(&mut self) -> ParseResult<bool> {
        Ok(self.is_recovering() && self.at_name() && self.is_followed_by("=")?)
    }
}

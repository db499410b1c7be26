//! Words the parser's failures, and guesses at the slip behind each for its hint.

use super::Parser;
use crate::diagnostics::failure::Failure;
use crate::syntax::Span;
use crate::syntax::lexer::{Token, is_keyword};

/// How many lines may run from a keyword in lower case to an error that is blamed on it.
///
/// `let` is a good name, so the parser only fails further on, perhaps at the `=` on the next line.
/// Three lines cover that. A name from further back is more likely to be innocent.
const MAX_LINES_FROM_KEYWORD: usize = 3;

impl Parser<'_> {
    /// A failure that points at `span`.
    pub(super) fn refuse(&self, span: Span, message: impl Into<String>) -> Failure {
        Failure::new(message).in_source(self.source, span)
    }

    /// The failure for a current token that is not what `expected` describes.
    pub(super) fn unexpected(&self, expected: &str) -> Failure {
        let hint = self.capitals_hint().or_else(|| self.keyword_hint());
        self.expected_failure(expected, hint)
    }

    /// Like [`Parser::unexpected`], for a token after an item of a list, where a comma is among the
    /// things expected. The likeliest slip there is to leave the comma out.
    pub(super) fn unexpected_after_item(&self, expected: &str) -> Failure {
        let hint = self
            .capitals_hint()
            .or_else(|| self.keyword_hint())
            .or_else(|| self.comma_hint());
        self.expected_failure(expected, hint)
    }

    /// The failure for a current token that should be a name. A keyword or a number becomes one in
    /// backquotes.
    pub(super) fn not_a_name(&self) -> Failure {
        let failure = self.unexpected("a name");
        let word = self.text_at(self.span);
        if word.starts_with(|c: char| c.is_ascii_alphanumeric()) {
            failure.hint(format!("as a name it goes in backquotes: `{word}`"))
        } else {
            failure
        }
    }

    fn expected_failure(&self, expected: &str, hint: Option<String>) -> Failure {
        let message = format!("expected {expected}, found {}", self.describe_token());
        self.refuse(self.error_span(), message)
            .with(|details| details.hint = hint)
    }

    /// Where to point for the current token. The end of the text has nothing to underline, so the
    /// last token stands in for it.
    fn error_span(&self) -> Span {
        match self.token {
            Token::EndOfText => self.previous,
            _ => self.span,
        }
    }

    fn describe_token(&self) -> String {
        match self.token {
            Token::EndOfText => "the end of the model".to_owned(),
            Token::Text(_) => "a text".to_owned(),
            _ => format!("`{}`", self.text_at(self.span).trim_matches('`')),
        }
    }

    /// The hint for a keyword in lower case, at the current token or shortly before it.
    fn capitals_hint(&self) -> Option<String> {
        let word = self.text_at(self.suspected_keyword()?);
        let capitals = word.to_uppercase();
        Some(format!(
            "keywords are in capitals: write {capitals}, not {word}"
        ))
    }

    fn suspected_keyword(&self) -> Option<Span> {
        if self.at_name() && is_keyword(&self.text_at(self.span).to_uppercase()) {
            return Some(self.span);
        }
        let earlier = self.lower_case_keyword?;
        let since = &self.source.text[earlier.end as usize..self.error_span().end as usize];
        let is_near = since.lines().nth(MAX_LINES_FROM_KEYWORD).is_none();
        is_near.then_some(earlier)
    }

    /// The hint for a keyword that is often put in the wrong place.
    fn keyword_hint(&self) -> Option<String> {
        let hint = match self.token {
            Token::Fixed("DIRECTORY" | "IMPORT") => {
                "a model starts with DIRECTORY, then IMPORT, then IN"
            }
            Token::Fixed("END") => "one END, or none, closes an IF with all its ELSE IFs",
            _ => return None,
        };
        Some(hint.into())
    }

    /// The hint for a token that a comma would have explained.
    fn comma_hint(&self) -> Option<String> {
        match self.token {
            // In `a = f b = 2`, the name `b` has been taken for an actual of `f`.
            Token::Fixed("=") => {
                let name = self.text_at(self.previous).trim_matches('`');
                Some(format!(
                    "is a comma missing before `{name}`? \
                     Names are bound in {{ }}, and compared with eq"
                ))
            }
            Token::Fixed(_) | Token::EndOfText => None,
            Token::Name(_) | Token::Int(_) | Token::Text(_) => {
                let found = self.describe_token();
                Some(format!("is a comma missing before {found}?"))
            }
        }
    }
}

//! Reads a model as the formatter sees it: tokens that carry their comments, nested by brackets.

use std::sync::Arc;

use crate::diagnostics::failure::Failure;
use crate::eval::stack::with_stack_space;
use crate::syntax::Source;
use crate::syntax::lexer::{Lexer, Token};

/// A token as it is written, with the comments that belong to it.
#[derive(Default)]
pub(super) struct Word<'a> {
    /// It is empty only for the end of the model, which carries the last comments.
    pub text: &'a str,
    /// Whether the token is a keyword or a symbol.
    pub is_fixed: bool,
    /// The comments between the line of the last token and this one. An empty string among them
    /// stands for one or more blank lines.
    pub above: Vec<&'a str>,
    /// The comments that follow the token on its line.
    pub after: Vec<&'a str>,
}

/// A single word, or an opening bracket with all up to its closing one.
pub(super) struct Piece<'a> {
    pub word: Word<'a>,
    /// What follows `word`, if that is an opening bracket.
    pub enclosed: Option<Enclosed<'a>>,
}

/// What a pair of brackets holds, or the whole model.
pub(super) struct Enclosed<'a> {
    pub pieces: Vec<Piece<'a>>,
    /// The closing bracket, or the end of the model.
    pub close: Word<'a>,
}

impl Word<'_> {
    pub(super) fn has_comment_above(&self) -> bool {
        self.above.iter().any(|line| !line.is_empty())
    }

    /// Whether a comment after this word makes the next word start a new line.
    pub(super) fn ends_line(&self) -> bool {
        self.after
            .iter()
            .any(|comment| comment.starts_with("//") || comment.contains('\n'))
    }
}

impl<'a> Piece<'a> {
    /// Whether the piece starts with the token `text`.
    pub(super) fn is(&self, text: &str) -> bool {
        self.word.text == text
    }

    pub(super) fn is_any_of(&self, texts: &[&str]) -> bool {
        texts.contains(&self.word.text)
    }

    pub(super) fn is_bracketed(&self) -> bool {
        self.enclosed.is_some()
    }

    /// The closing bracket, or the piece's only word.
    pub(super) fn last_word(&self) -> &Word<'a> {
        match &self.enclosed {
            Some(enclosed) => &enclosed.close,
            None => &self.word,
        }
    }
}

/// Reads a whole model, whose brackets must match.
pub(super) fn read(source: &Arc<Source>) -> Result<Enclosed<'_>, Failure> {
    let words = words(source)?;
    Ok(nest(&mut words.into_iter()))
}

/// All the words of a model, including the one for its end.
fn words(source: &Arc<Source>) -> Result<Vec<Word<'_>>, Failure> {
    let mut lexer = Lexer::new(source);
    let mut words = Vec::new();
    let mut gap_start = 0;
    loop {
        let (token, span) = lexer.next()?;
        let mut word = Word {
            text: &source.text[span.range()],
            is_fixed: matches!(token, Token::Fixed(_)),
            above: Vec::new(),
            after: Vec::new(),
        };
        let gap = &source.text[gap_start..span.start as usize];
        attach_comments(gap, words.last_mut(), &mut word);
        words.push(word);
        if token == Token::EndOfText {
            return Ok(words);
        }
        gap_start = span.end as usize;
    }
}

/// Shares out the comments in the `gap` between two words. Those before the first line break
/// belong to `previous`, and the rest to `next`.
fn attach_comments<'a>(mut gap: &'a str, mut previous: Option<&mut Word<'a>>, next: &mut Word<'a>) {
    loop {
        // A gap holds only white space and comments, so a slash must start a comment.
        let (blank, rest) = gap.split_at(gap.find('/').unwrap_or(gap.len()));
        let line_breaks = blank.matches('\n').count();
        if line_breaks > 0 {
            previous = None;
        }
        if line_breaks > 1 {
            next.above.push("");
        }
        if rest.is_empty() {
            return;
        }
        let (comment, remainder) = rest.split_at(comment_length(rest));
        match &mut previous {
            Some(previous) => previous.after.push(comment.trim_end()),
            None => next.above.push(comment.trim_end()),
        }
        gap = remainder;
    }
}

/// The length of the comment that `text` starts with.
fn comment_length(text: &str) -> usize {
    let end = match text.strip_prefix("/*") {
        Some(inside) => inside.find("*/").map(|length| length + "/**/".len()),
        None => text.find('\n'),
    };
    end.unwrap_or(text.len())
}

/// Takes words up to and including the next unmatched closing bracket, or the end of the model.
fn nest<'a>(words: &mut impl Iterator<Item = Word<'a>>) -> Enclosed<'a> {
    let mut pieces = Vec::new();
    loop {
        let word = words.next().unwrap_or_default();
        let enclosed = match word.text {
            "" | ")" | "}" => {
                return Enclosed {
                    pieces,
                    close: word,
                };
            }
            "(" | "{" => Some(with_stack_space(|| nest(words))),
            _ => None,
        };
        pieces.push(Piece { word, enclosed });
    }
}

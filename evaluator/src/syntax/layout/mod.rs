//! The one layout of a model. It works on words and brackets, so it cannot change a meaning or lose a comment.

use std::sync::Arc;

use super::lexer::{Lexer, Token};
use super::{Place, Source, parse_body};
use crate::diagnostics::failure::Failure;
use crate::eval::stack::with_room;

const WIDTH: usize = 120;
const INDENT: usize = 2;
/// A list of nothing but words this short is filled, and not broken at each comma.
const MAX_FILLED_WIDTH: usize = 40;

#[derive(Default)]
struct Word<'a> {
    text: &'a str,
    /// Whether it is a keyword or a symbol.
    is_fixed: bool,
    /// The lines of comment before it. An empty one is a blank line.
    above: Vec<&'a str>,
    /// The comments that follow it on its line.
    after: Vec<&'a str>,
}

/// A word, or an opening bracket with what it holds and its closing one.
struct Piece<'a>(Word<'a>, Option<(Vec<Piece<'a>>, Word<'a>)>);

/// The model `text`, laid out.
pub fn lay_out(place: Place, text: &[u8]) -> Result<String, Failure> {
    Source::check_size(&place, text.len() as u64)?;
    let source = Source::new(place, text);
    parse_body(&source)?;
    if let Some(&at) = source.undecodable.first() {
        let failure = Failure::new("this character is not in UTF-8, and would be lost")
            .hint("save the model as UTF-8 first");
        return Err(failure.in_source(
            &source,
            super::Span {
                start: at as u32,
                end: at as u32 + 3,
            },
        ));
    }
    let (pieces, end) = nest(&mut words(&source)?.into_iter());
    let mut page = Page::default();
    page.model(&pieces);
    page.line(0);
    page.word(&end, 0, false);
    Ok(page.text.trim_end().to_owned() + "\n")
}

fn words(source: &Arc<Source>) -> Result<Vec<Word<'_>>, Failure> {
    let (mut lexer, mut words, mut position) = (Lexer::new(source), Vec::<Word>::new(), 0);
    loop {
        let (token, span) = lexer.next()?;
        let mut word = Word {
            text: &source.text[span.range()],
            is_fixed: matches!(token, Token::Fixed(_)),
            ..Word::default()
        };
        let (mut gap, mut is_on_line) = (
            &source.text[position..span.start as usize],
            !words.is_empty(),
        );
        loop {
            let (blank, rest) = gap.split_at(gap.find('/').unwrap_or(gap.len()));
            is_on_line &= !blank.contains('\n');
            word.above
                .extend((blank.matches('\n').count() > 1).then_some(""));
            let end = match rest.strip_prefix("/*") {
                _ if rest.is_empty() => break,
                Some(inside) => inside.find("*/").map_or(rest.len(), |end| end + 4),
                None => rest.find('\n').unwrap_or(rest.len()),
            };
            words
                .last_mut()
                .filter(|_| is_on_line)
                .map_or(&mut word.above, |last| &mut last.after)
                .push(rest[..end].trim_end());
            gap = &rest[end..];
        }
        words.push(word);
        position = span.end as usize;
        if token == Token::EndOfText {
            return Ok(words);
        }
    }
}

/// The pieces up to a closing bracket or the end, and that.
fn nest<'a>(words: &mut impl Iterator<Item = Word<'a>>) -> (Vec<Piece<'a>>, Word<'a>) {
    let mut pieces = Vec::new();
    loop {
        let word = words.next().unwrap_or_default();
        match word.text {
            "" | ")" | "}" => return (pieces, word),
            "(" | "{" => pieces.push(Piece(word, Some(with_room(|| nest(words))))),
            _ => pieces.push(Piece(word, None)),
        }
    }
}

impl Word<'_> {
    fn has_comment_above(&self) -> bool {
        self.above.iter().any(|line| !line.is_empty())
    }

    fn ends_line(&self) -> bool {
        self.after
            .iter()
            .any(|comment| comment.starts_with("//") || comment.contains('\n'))
    }
}

impl Piece<'_> {
    fn is(&self, words: &[&str]) -> bool {
        words.contains(&self.0.text)
    }
}

fn is_spaced(before: &Piece, after: &Piece) -> bool {
    let is_applied =
        !before.0.is_fixed || before.1.is_some() || before.is(&["LIST", "TUPLE", "UNION", "PROC"]);
    !(after.is(&[",", ";", "$", ":"]) || before.is(&["$"]) || (after.1.is_some() && is_applied))
}

/// Whether braces hold names, and do not merely group.
fn is_padded(open: &Word, inside: &[Piece]) -> bool {
    open.text == "{"
        && items(inside).iter().any(|item| {
            item.get(1).is_some_and(|second| second.is(&["=", ":"])) || item.len() < inside.len()
        })
}

/// The width on one line, unless that is more than `room` or something in it ends a line.
fn flat_width(pieces: &[Piece], room: usize) -> Option<usize> {
    let mut width = 0;
    for (index, piece @ Piece(word, group)) in pieces.iter().enumerate() {
        let ends_early = word.ends_line() && (group.is_some() || index + 1 < pieces.len());
        if word.text.contains('\n') || ends_early || (index > 0 && word.has_comment_above()) {
            return None;
        }
        width += word.text.chars().count()
            + usize::from(index > 0 && is_spaced(&pieces[index - 1], piece));
        if let Some((inside, close)) = group {
            let last = inside
                .last()
                .map(|last| last.1.as_ref().map_or(&last.0, |(_, close)| close));
            let is_broken = close.has_comment_above()
                || inside
                    .first()
                    .is_some_and(|first| first.0.has_comment_above());
            if is_broken
                || last.is_some_and(Word::ends_line)
                || (close.ends_line() && index + 1 < pieces.len())
            {
                return None;
            }
            width += with_room(|| flat_width(inside, room.checked_sub(width)?))?
                + if is_padded(word, inside) { 3 } else { 1 };
        }
        room.checked_sub(width)?;
    }
    Some(width)
}

/// Cut after each `,` and `;`, other than those between formals or the arms of a CASE.
fn items<'a, 'b>(pieces: &'b [Piece<'a>]) -> Vec<&'b [Piece<'a>]> {
    let (mut open, mut start, mut items) = (Vec::new(), 0, Vec::new());
    for (index, piece) in pieces.iter().enumerate() {
        let starts_arm = || {
            pieces
                .get(index + 2)
                .is_some_and(|second| second.is(&[":"]))
        };
        match piece.0.text {
            "FUNCTION" | "CASE" => open.push(piece.0.text),
            "IN" => _ = open.pop_if(|last| *last == "FUNCTION"),
            "," if open.last() == Some(&"FUNCTION") || (open.contains(&"CASE") && starts_arm()) => {
            }
            "," | ";" => {
                items.push(&pieces[std::mem::replace(&mut start, index + 1)..=index]);
                open.clear();
            }
            _ => {}
        }
    }
    items.extend((start < pieces.len()).then(|| &pieces[start..]));
    items
}

#[derive(Default)]
struct Page {
    text: String,
    /// The indentation of the next line, if one is to be begun before the next word.
    pending: Option<usize>,
    /// Whether a blank line may stand there.
    takes_blank: bool,
    indentation: usize,
}

impl Page {
    fn line(&mut self, indentation: usize) {
        self.pending = Some(indentation);
    }

    fn room(&self) -> usize {
        let column = || {
            self.text
                .rsplit('\n')
                .next()
                .unwrap_or_default()
                .chars()
                .count()
                + 1
        };
        WIDTH.saturating_sub(self.pending.unwrap_or_else(column))
    }

    fn put(&mut self, text: &str, is_spaced: bool) {
        match self.pending.take() {
            Some(indentation) => {
                self.indentation = indentation;
                self.text.extend((!self.text.is_empty()).then_some('\n'));
                self.text += &" ".repeat(indentation);
            }
            None => self.text.extend(is_spaced.then_some(' ')),
        }
        self.text += text;
    }

    /// `indentation` is for any line that a comment makes it begin.
    fn word(&mut self, word: &Word, indentation: usize, is_spaced: bool) {
        let resumed = self.pending.unwrap_or(indentation);
        let takes_blank = std::mem::take(&mut self.takes_blank) || word.text.is_empty();
        for (number, line) in word.above.iter().enumerate() {
            if !line.is_empty() {
                self.line(if matches!(word.text, ")" | "}") {
                    resumed + INDENT
                } else {
                    resumed
                });
                self.put(line, false);
                self.line(resumed);
            } else if (number > 0 || takes_blank) && !self.text.is_empty() {
                self.text.push('\n');
            }
        }
        self.put(word.text, is_spaced);
        word.after
            .iter()
            .for_each(|comment| self.put(comment, true));
        self.pending = word.ends_line().then_some(indentation);
    }

    fn model(&mut self, pieces: &[Piece]) {
        let has_header = pieces
            .first()
            .is_some_and(|first| first.is(&["DIRECTORY", "IMPORT"]));
        let body = pieces
            .iter()
            .position(|piece| has_header && piece.is(&["IN"]))
            .unwrap_or(0);
        for section in pieces[..body].chunk_by(|_, next| !next.is(&["IMPORT"])) {
            self.line(0);
            self.takes_blank = true;
            self.fill(section, INDENT);
        }
        self.lines(&pieces[body..], 0);
    }

    fn lines(&mut self, pieces: &[Piece], indentation: usize) {
        for (number, item) in items(pieces).into_iter().enumerate() {
            self.line(indentation);
            self.takes_blank = number > 0 || indentation == 0;
            self.item(item, indentation);
        }
    }

    fn fill(&mut self, pieces: &[Piece], indentation: usize) {
        for (number, item) in items(pieces).into_iter().enumerate() {
            if number > 0 && flat_width(item, self.room()).is_none() {
                self.line(indentation);
            }
            self.run(item, indentation, number > 0);
        }
    }

    /// One that is too long is broken before each arm, before ELSE, and after a FUNCTION's or a LET's IN.
    fn item(&mut self, pieces: &[Piece], indentation: usize) {
        if flat_width(pieces, self.room()).is_some() {
            return self.run(pieces, indentation + INDENT, false);
        }
        let mut is_in_formals = false;
        let mut starts_line = |before: &Piece, after: &Piece| {
            is_in_formals = before.is(&["FUNCTION"]) || (is_in_formals && !before.is(&["IN"]));
            before.is(&["IN", "OF", "THEN"])
                || (before.is(&[","]) && !is_in_formals)
                || after.is(&["ELSE", "WHERE", "BUT"])
        };
        let stretches: Vec<_> = pieces
            .chunk_by(|before, after| !starts_line(before, after))
            .collect();
        for (number, stretch) in stretches.iter().enumerate() {
            let before = number
                .checked_sub(1)
                .and_then(|number| stretches[number].last());
            // What opens a binding stays on the line, since it will be broken itself.
            let head = stretch
                .iter()
                .position(|piece| piece.is(&["{"]))
                .filter(|head| *head <= 1)
                .map(|head| &stretch[..head]);
            let stays = |before: &Piece| {
                let is_whole =
                    flat_width(stretch, self.room()).is_some() && !stretch[0].is(&["IF", "CASE"]);
                before.is(&["IN", "THEN"])
                    && (is_whole
                        || head.is_some_and(|head| {
                            flat_width(head, self.room().saturating_sub(2)).is_some()
                        }))
            };
            match before {
                Some(before) if stays(before) => {}
                Some(before) if before.is(&["THEN"]) => self.line(indentation + 2 * INDENT),
                Some(_) => self.line(indentation + INDENT),
                None => {}
            }
            self.run(stretch, indentation + INDENT, before.is_some());
        }
    }

    /// Pieces one after another. A bracket that does not fit is opened out.
    fn run(&mut self, pieces: &[Piece], indentation: usize, is_first_spaced: bool) {
        for (index, piece @ Piece(word, group)) in pieces.iter().enumerate() {
            let is_spaced = if index == 0 {
                is_first_spaced
            } else {
                is_spaced(&pieces[index - 1], piece)
            };
            let tail = pieces[index + 1..]
                .iter()
                .take_while(|next| next.1.is_none())
                .map(|next| next.0.text.len() + 1)
                .take(3)
                .sum();
            let room = self.room() + usize::from(!is_spaced && self.pending.is_none());
            let fits = flat_width(&pieces[index..=index], room.saturating_sub(tail)).is_some();
            self.word(word, indentation, is_spaced);
            let Some((inside, close)) = group else {
                continue;
            };
            let (outer, is_padded) = (self.indentation, is_padded(word, inside));
            with_room(|| {
                if fits || (inside.is_empty() && !close.has_comment_above() && !word.ends_line()) {
                    self.run(inside, indentation, is_padded);
                    return self.word(close, indentation, is_padded);
                }
                let is_short = |item: &&[Piece]| {
                    item.iter()
                        .all(|piece| piece.1.is_none() && !piece.is(&["=", ":"]))
                        && flat_width(item, MAX_FILLED_WIDTH).is_some()
                };
                if items(inside).iter().all(is_short) {
                    self.line(outer + INDENT);
                    self.fill(inside, outer + INDENT);
                } else {
                    self.lines(inside, outer + INDENT);
                }
                self.line(outer);
                self.word(close, indentation, false);
            });
        }
    }
}

//! The formatter's rules: where spaces go, where lines may break, and what fits on one line.
//!
//! These are questions about pieces alone. The printer knows how much of the line is left.

use super::pieces::{Piece, Word};
use crate::eval::stack::with_stack_space;

/// The widest item of a list that is filled like a paragraph. It is a third of a line: wider items
/// would share their lines with few others, and are easier to read one to a line.
const MAX_FILLED_ITEM_WIDTH: usize = 40;

/// What separates a word from the one before it on the same line.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spacing {
    Tight,
    Space,
}

impl Spacing {
    fn width(self) -> usize {
        match self {
            Spacing::Tight => 0,
            Spacing::Space => 1,
        }
    }
}

/// Pieces are spaced, except before punctuation, around `$`, and before the brackets of a call.
pub(super) fn spacing(before: &Piece, after: &Piece) -> Spacing {
    let takes_actuals = !before.word.is_fixed
        || before.is_bracketed()
        || before.is_any_of(&["LIST", "TUPLE", "UNION", "PROC"]);
    let is_call = takes_actuals && after.is_bracketed();
    if is_call || before.is("$") || after.is_any_of(&[",", ";", "$", ":"]) {
        Spacing::Tight
    } else {
        Spacing::Space
    }
}

/// The spacing just inside a pair of brackets on one line. Braces that bind or declare a name, or
/// hold several parts, have spaces: `{ a = 1 }`. Those that only group have none: `{f(x)}`.
pub(super) fn padding(open: &Word, inside: &[Piece]) -> Spacing {
    let is_part_of_binding = |item: &&[Piece]| {
        let is_named = item.get(1).is_some_and(|next| next.is_any_of(&["=", ":"]));
        is_named || item.len() < inside.len()
    };
    if open.text == "{" && items(inside).iter().any(is_part_of_binding) {
        Spacing::Space
    } else {
        Spacing::Tight
    }
}

/// Whether `pieces` can be printed on one line, in at most `columns` columns.
pub(super) fn fits(pieces: &[Piece], columns: usize) -> bool {
    flat_width(pieces, columns).is_some()
}

/// The width of `pieces` on one line, or `None` if that is more than `limit` or they cannot share a
/// line. Giving up at the limit keeps this cheap however much a bracket holds.
fn flat_width(pieces: &[Piece], limit: usize) -> Option<usize> {
    let mut width = 0;
    for (index, piece) in pieces.iter().enumerate() {
        if has_line_break_within(piece) {
            return None;
        }
        // Comments above the first piece or after the last are outside the line, and do no harm.
        if index > 0 {
            let before = &pieces[index - 1];
            if before.last_word().ends_line() || piece.word.has_comment_above() {
                return None;
            }
            width += spacing(before, piece).width();
        }
        width += piece.word.text.chars().count();
        if let Some(enclosed) = &piece.enclosed {
            let columns_left = limit.checked_sub(width)?;
            width += with_stack_space(|| flat_width(&enclosed.pieces, columns_left))?;
            width += 2 * padding(&piece.word, &enclosed.pieces).width() + ")".len();
        }
        if width > limit {
            return None;
        }
    }
    Some(width)
}

/// Whether `piece` is a text of several lines, or a comment forces a line break just inside one of
/// its brackets.
fn has_line_break_within(piece: &Piece) -> bool {
    let Some(enclosed) = &piece.enclosed else {
        return piece.word.text.contains('\n');
    };
    let first = enclosed.pieces.first();
    let last = enclosed.pieces.last();
    piece.word.ends_line()
        || first.is_some_and(|first| first.word.has_comment_above())
        || last.is_some_and(|last| last.last_word().ends_line())
        || enclosed.close.has_comment_above()
}

/// Cuts `pieces` into the items of a list or a block. Each keeps the `,` or `;` that ends it.
///
/// The commas between the formals of a `FUNCTION`, and between the arms of a `CASE`, are in no
/// brackets of their own, but they do not end an item.
pub(super) fn items<'a, 'b>(pieces: &'b [Piece<'a>]) -> Vec<&'b [Piece<'a>]> {
    let mut items = Vec::new();
    let mut start = 0;
    // Each CASE of the current item, and each FUNCTION whose IN is still to come.
    let mut open = Vec::new();
    for (index, piece) in pieces.iter().enumerate() {
        let is_in_formals = open.last() == Some(&"FUNCTION");
        // An arm starts with a name and a colon.
        let arm_follows = || pieces.get(index + 2).is_some_and(|second| second.is(":"));
        match piece.word.text {
            keyword @ ("FUNCTION" | "CASE") => open.push(keyword),
            "IN" if is_in_formals => {
                open.pop();
            }
            "," if is_in_formals || (open.contains(&"CASE") && arm_follows()) => {}
            "," | ";" => {
                items.push(&pieces[start..=index]);
                start = index + 1;
                open.clear();
            }
            _ => {}
        }
    }
    if start < pieces.len() {
        items.push(&pieces[start..]);
    }
    items
}

/// Whether the items in a bracket are so plain that they should share lines, as the file names in
/// a long list do.
pub(super) fn is_fillable(inside: &[Piece]) -> bool {
    let is_plain = |piece: &Piece| !piece.is_bracketed() && !piece.is_any_of(&["=", ":"]);
    items(inside)
        .iter()
        .all(|item| item.iter().all(is_plain) && fits(item, MAX_FILLED_ITEM_WIDTH))
}

/// Cuts one item wherever it may be broken: after `IN`, `OF` and `THEN`, between the arms of a
/// `CASE`, and before `ELSE`, `WHERE` and `BUT`.
pub(super) fn clauses<'a, 'b>(item: &'b [Piece<'a>]) -> Vec<&'b [Piece<'a>]> {
    let mut clauses = Vec::new();
    let mut start = 0;
    let mut is_in_formals = false;
    for index in 1..item.len() {
        let before = &item[index - 1];
        if before.is("FUNCTION") {
            is_in_formals = true;
        } else if before.is("IN") {
            is_in_formals = false;
        }
        let starts_clause = before.is_any_of(&["IN", "OF", "THEN"])
            || (before.is(",") && !is_in_formals)
            || item[index].is_any_of(&["ELSE", "WHERE", "BUT"]);
        if starts_clause {
            clauses.push(&item[start..index]);
            start = index;
        }
    }
    clauses.push(&item[start..]);
    clauses
}

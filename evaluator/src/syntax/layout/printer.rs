//! Writes a model's pieces out, and decides where the lines break.
//!
//! The printer goes from the outside in, and never goes back. Whatever fits in the rest of the line
//! stays on it. An item that does not fit is broken into its clauses, and a bracket that does not
//! fit is opened out, with its items on the lines between.

use super::pieces::{Enclosed, Piece, Word};
use super::rules::{Spacing, clauses, fits, is_fillable, items, padding, spacing};
use crate::eval::stack::with_stack_space;

/// The length of a line. The manual promises it, and changing it would reformat every model.
const LINE_WIDTH: usize = 120;

/// The step of indentation. It is small because bindings nest deeply.
const INDENT: usize = 2;

/// How many of the words after a bracket must fit on its line too. A few are enough to keep a comma
/// or an `IN name` from overflowing, without opening a bracket for the sake of all that follows it.
const WORDS_KEPT_AFTER_BRACKET: usize = 3;

/// The text of `model`, which ends with one line break.
pub(super) fn print(model: &Enclosed) -> String {
    let mut printer = Printer::default();
    let body = printer.header(&model.pieces);
    printer.items_on_own_lines(body, 0);
    // The end of the model has no text, but may have comments above it.
    printer.break_line(0);
    printer.word(&model.close, 0, Spacing::Tight);
    printer.text.trim_end().to_owned() + "\n"
}

#[derive(Default)]
struct Printer {
    /// All that has been printed.
    text: String,
    /// The indentation of the line that is being printed.
    line_indentation: usize,
    /// The indentation of a new line, if the next word is to start one. The break is put off until
    /// then, so that asking for it twice gives no empty line.
    pending_break: Option<usize>,
    /// Whether a blank line that the author left before the next word is kept.
    keeps_blank_line: bool,
}

impl Printer {
    /// Prints the DIRECTORY and IMPORT sections, if there are any, each filled from a new line.
    /// Returns the rest of the model, from the `IN` on.
    fn header<'a, 'b>(&mut self, model: &'b [Piece<'a>]) -> &'b [Piece<'a>] {
        let starts_section = |piece: &Piece| piece.is_any_of(&["DIRECTORY", "IMPORT"]);
        if !model.first().is_some_and(starts_section) {
            return model;
        }
        let body_start = model.iter().position(|piece| piece.is("IN")).unwrap_or(0);
        let (header, body) = model.split_at(body_start);
        for section in header.chunk_by(|_, next| !next.is("IMPORT")) {
            self.break_line(0);
            self.keeps_blank_line = true;
            self.items_filled(section, INDENT);
        }
        body
    }

    /// Starts a new line for each item. Blank lines between them are kept, but not one just after
    /// an opening bracket.
    fn items_on_own_lines(&mut self, pieces: &[Piece], indentation: usize) {
        let is_top_level = indentation == 0;
        for (index, item) in items(pieces).into_iter().enumerate() {
            self.break_line(indentation);
            self.keeps_blank_line = index > 0 || is_top_level;
            self.item(item, indentation);
        }
    }

    /// Puts as many items on each line as fit.
    fn items_filled(&mut self, pieces: &[Piece], indentation: usize) {
        for (index, item) in items(pieces).into_iter().enumerate() {
            if index == 0 {
                self.sequence(item, indentation, Spacing::Tight);
                continue;
            }
            if !fits(item, self.columns_left()) {
                self.break_line(indentation);
            }
            self.sequence(item, indentation, Spacing::Space);
        }
    }

    /// Prints an item that starts a line. If it is too long, its clauses go on lines of their own,
    /// one step further in. The branch after a `THEN` goes two steps in.
    fn item(&mut self, item: &[Piece], indentation: usize) {
        let continued = indentation + INDENT;
        if fits(item, self.columns_left()) {
            self.sequence(item, continued, Spacing::Tight);
            return;
        }
        let mut last_printed: Option<&Piece> = None;
        for clause in clauses(item) {
            let mut leading = Spacing::Tight;
            if let Some(before) = last_printed {
                leading = Spacing::Space;
                if !self.stays_on_line(before, clause) {
                    let extra = if before.is("THEN") { INDENT } else { 0 };
                    self.break_line(continued + extra);
                }
            }
            self.sequence(clause, continued, leading);
            last_printed = clause.last();
        }
    }

    /// Whether `clause` continues the line that ends with `before`, in an item that is being
    /// broken. Only what follows `IN` or `THEN` may.
    fn stays_on_line(&self, before: &Piece, clause: &[Piece]) -> bool {
        if !before.is_any_of(&["IN", "THEN"]) {
            return false;
        }
        let columns = self.columns_left();
        // An IF or a CASE starts its own line, to stand above its later clauses.
        if fits(clause, columns) && !clause[0].is_any_of(&["IF", "CASE"]) {
            return true;
        }
        // A brace stays, alone or after one word as in `LET {`, since it can be opened out itself.
        match clause.iter().position(|piece| piece.is("{")) {
            Some(brace @ (0 | 1)) => fits(&clause[..brace], columns.saturating_sub(" {".len())),
            _ => false,
        }
    }

    /// Prints pieces one after another, with `leading` before the first. Lines are broken only
    /// inside brackets and for comments. After a comment, printing resumes at `indentation`.
    fn sequence(&mut self, pieces: &[Piece], indentation: usize, leading: Spacing) {
        for (index, piece) in pieces.iter().enumerate() {
            let before = match index {
                0 => leading,
                _ => spacing(&pieces[index - 1], piece),
            };
            let Some(enclosed) = &piece.enclosed else {
                self.word(&piece.word, indentation, before);
                continue;
            };
            let is_empty = enclosed.pieces.is_empty()
                && !enclosed.close.has_comment_above()
                && !piece.word.ends_line();
            let is_flat = is_empty || self.bracket_fits(piece, before, &pieces[index + 1..]);
            self.word(&piece.word, indentation, before);
            if is_flat {
                let padding = padding(&piece.word, &enclosed.pieces);
                with_stack_space(|| self.sequence(&enclosed.pieces, indentation, padding));
                self.word(&enclosed.close, indentation, padding);
            } else {
                with_stack_space(|| self.open_out(enclosed, indentation));
            }
        }
    }

    /// Whether all of `bracket` fits on this line, along with the first words of what is `after`.
    fn bracket_fits(&self, bracket: &Piece, before: Spacing, after: &[Piece]) -> bool {
        let width_after: usize = after
            .iter()
            .take_while(|next| !next.is_bracketed())
            .take(WORDS_KEPT_AFTER_BRACKET)
            .map(|next| next.word.text.len() + 1)
            .sum();
        let mut columns = self.columns_left();
        if before == Spacing::Tight && self.pending_break.is_none() {
            // `columns_left` has allowed for a space that will not be printed.
            columns += 1;
        }
        let columns = columns.saturating_sub(width_after);
        fits(std::slice::from_ref(bracket), columns)
    }

    /// Prints the rest of a bracket that has just been opened. Its items go one step further in
    /// than the current line, and the closing bracket is level with that line.
    fn open_out(&mut self, enclosed: &Enclosed, indentation: usize) {
        let outer = self.line_indentation;
        let inner = outer + INDENT;
        if is_fillable(&enclosed.pieces) {
            self.break_line(inner);
            self.items_filled(&enclosed.pieces, inner);
        } else {
            self.items_on_own_lines(&enclosed.pieces, inner);
        }
        self.break_line(outer);
        self.word(&enclosed.close, indentation, Spacing::Tight);
    }

    /// Prints a word with its comments. `indentation` is for any line break that they force.
    fn word(&mut self, word: &Word, indentation: usize, before: Spacing) {
        self.comments_above(word, indentation);
        self.write(word.text, before);
        for comment in &word.after {
            self.write(comment, Spacing::Space);
        }
        if word.ends_line() {
            self.break_line(indentation);
        }
    }

    /// Prints the comments above `word`, each on its own line. A blank line after a comment is
    /// always kept, and one before the first comment only between items or at the model's end.
    fn comments_above(&mut self, word: &Word, indentation: usize) {
        let word_indentation = self.pending_break.unwrap_or(indentation);
        // The comments above a closing bracket are level with what the bracket holds.
        let comment_indentation = match word.text {
            ")" | "}" => word_indentation + INDENT,
            _ => word_indentation,
        };
        let keeps_first_blank = std::mem::take(&mut self.keeps_blank_line) || word.text.is_empty();
        for (index, comment) in word.above.iter().enumerate() {
            if !comment.is_empty() {
                self.break_line(comment_indentation);
                self.write(comment, Spacing::Tight);
                self.break_line(word_indentation);
            } else if (index > 0 || keeps_first_blank) && !self.text.is_empty() {
                self.text.push('\n');
            }
        }
    }

    /// Appends `text`, on a new line if one is pending, and otherwise after the spacing `before`.
    fn write(&mut self, text: &str, before: Spacing) {
        if let Some(indentation) = self.pending_break.take() {
            if !self.text.is_empty() {
                self.text.push('\n');
            }
            self.text.extend(std::iter::repeat_n(' ', indentation));
            self.line_indentation = indentation;
        } else if before == Spacing::Space {
            self.text.push(' ');
        }
        self.text += text;
    }

    /// Makes the next word start a new line.
    fn break_line(&mut self, indentation: usize) {
        self.pending_break = Some(indentation);
    }

    /// How many columns the next word has, allowing for a space before it unless it starts a line.
    fn columns_left(&self) -> usize {
        let used = match self.pending_break {
            Some(indentation) => indentation,
            None => {
                let line = self.text.rsplit('\n').next().unwrap_or_default();
                line.chars().count() + 1
            }
        };
        LINE_WIDTH.saturating_sub(used)
    }
}

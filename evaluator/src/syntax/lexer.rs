//! Splits a model's text into tokens, one at a time as the parser asks for them.
//!
//! White space and comments are skipped. The formatter finds the comments again in the gaps
//! between the tokens' spans.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use vesta_store::text::show;

use super::{Source, Span};
use crate::diagnostics::failure::Failure;
use crate::values::Name;

/// The keywords of the core language. Neither this list nor the next may grow, since a stored
/// model may use any other word as a name.
const KEYWORDS: [&str; 9] = [
    "DIRECTORY",
    "IMPORT",
    "IN",
    "LET",
    "IF",
    "THEN",
    "ELSE",
    "END",
    "FUNCTION",
];

/// The keywords that come with interfaces. They are listed apart because in lower case they are
/// likely names, such as `text` and `list`, which hints must not take for misspelt keywords.
const TYPE_KEYWORDS: [&str; 17] = [
    "INTERFACE",
    "PROC",
    "AS",
    "REC",
    "WHERE",
    "USING",
    "BUT",
    "CASE",
    "OF",
    "BOOL",
    "INT",
    "TEXT",
    "TYPE",
    "ANY",
    "LIST",
    "TUPLE",
    "UNION",
];

const SYMBOLS: [&str; 11] = ["...", "->", "(", ")", "{", "}", ",", ";", "=", "$", ":"];

/// What opens and closes a raw text, which may span lines and has no escapes.
const RAW_QUOTES: &str = "\"\"\"";

/// Invisible characters that are skipped like white space: the byte-order mark, which joined files
/// have in the middle; the zero-width space; and the Ctrl-Z with which DOS editors end a file.
const INVISIBLE: [char; 3] = ['\u{feff}', '\u{200b}', '\x1a'];

/// Combining accents, which belong to a name when `é` is saved as `e` followed by its accent.
const COMBINING_ACCENTS: RangeInclusive<char> = '\u{300}'..='\u{36f}';

#[derive(Clone, PartialEq)]
pub(super) enum Token {
    /// A name, without any backquotes.
    Name(Name),
    Int(i64),
    /// The bytes of a text, with its escapes replaced.
    Text(Arc<[u8]>),
    /// A keyword or a symbol, by its spelling.
    Fixed(&'static str),
    EndOfText,
}

/// A position in a model's text. A clone can look ahead without moving the original.
#[derive(Clone)]
pub(super) struct Lexer<'a> {
    source: &'a Arc<Source>,
    /// The offset of the first byte that has not been read.
    position: usize,
    /// Where the last token began, or the comment that never ended.
    token_start: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(source: &'a Arc<Source>) -> Self {
        Lexer {
            source,
            position: 0,
            token_start: 0,
        }
    }

    /// Reads the next token. At the end, it gives [`Token::EndOfText`] as often as it is asked.
    pub(super) fn next(&mut self) -> Result<(Token, Span), Failure> {
        let skipped = self.skip_blanks_and_comments();
        let start = self.position;
        self.token_start = start;
        skipped?;
        let token = self.token();
        // A wrong encoding is reported in preference to any other fault of the token, which it has
        // probably caused. A token that failed may have read nothing, so look at one byte at least.
        self.check_encoding(start..self.position.max(start + 1))?;
        Ok((token?, Span::new(start..self.position)))
    }

    /// Moves past whatever [`Lexer::next`] has just refused. If that was meant as a value, it
    /// returns a text in its place, so that the parser finds nothing missing.
    pub(super) fn skip_fault(&mut self) -> Option<(Token, Span)> {
        self.position = self.token_start;
        let rest = self.rest();
        let line_length = || rest.find('\n').unwrap_or(rest.len());
        let first = rest.chars().next()?;
        let (length, token) = match first {
            '/' if rest.starts_with("/*") => (rest.len(), None),
            '#' => (line_length(), None),
            '"' if rest.starts_with(RAW_QUOTES) => (rest.len(), Some(Token::Text([].into()))),
            '"' | '\'' | '`' => {
                let end = rest[1..]
                    .find([first, '\n'])
                    .map_or(rest.len(), |at| at + 1);
                let text = Token::Text(rest.as_bytes()[1..end].into());
                (
                    end + usize::from(rest[end..].starts_with(first)),
                    Some(text),
                )
            }
            _ => match word_length(rest) {
                0 => (first.len_utf8(), None),
                length => (length, Some(Token::Text([].into()))),
            },
        };
        self.position += length;
        Some((token?, Span::new(self.token_start..self.position)))
    }

    fn skip_blanks_and_comments(&mut self) -> Result<(), Failure> {
        loop {
            let is_blank = |c: char| c.is_whitespace() || INVISIBLE.contains(&c);
            let rest = self.rest().trim_start_matches(is_blank);
            self.position = self.source.text.len() - rest.len();
            if rest.starts_with("//") {
                self.position += rest.find('\n').unwrap_or(rest.len());
            } else if let Some(comment) = rest.strip_prefix("/*") {
                let Some(length) = comment.find("*/") else {
                    let failure = self.refuse("/*".len(), "this comment never ends");
                    return Err(failure.hint("close it with */"));
                };
                self.position += "/*".len() + length + "*/".len();
            } else {
                return Ok(());
            }
        }
    }

    /// Reads the token that starts at the current position.
    fn token(&mut self) -> Result<Token, Failure> {
        let rest = self.rest();
        let Some(first) = rest.chars().next() else {
            return Ok(Token::EndOfText);
        };
        if let Some(symbol) = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
            self.position += symbol.len();
            return Ok(Token::Fixed(symbol));
        }
        match first {
            '"' if rest.starts_with(RAW_QUOTES) => self.raw_text(),
            '"' => self.quoted_text(),
            '`' => self.quoted_name(),
            _ => match word_length(rest) {
                0 => Err(self.unexpected_character(first)),
                length => self.word(&rest[..length]),
            },
        }
    }

    /// Reads `"""…"""`.
    fn raw_text(&mut self) -> Result<Token, Failure> {
        let inside = &self.rest()[RAW_QUOTES.len()..];
        let Some(first_quotes) = inside.find(RAW_QUOTES) else {
            let failure = self.refuse(RAW_QUOTES.len(), "this text never ends");
            return Err(failure.hint("close it with \"\"\""));
        };
        // The last three quotes of a row close the text. So in `"""echo "a""""` the first of the
        // four belongs to it.
        let after = &inside[first_quotes + RAW_QUOTES.len()..];
        let length = first_quotes + after.bytes().take_while(|&b| b == b'"').count();
        self.position += length + 2 * RAW_QUOTES.len();
        Ok(Token::Text(inside.as_bytes()[..length].into()))
    }

    /// Reads `"…"`, which must end on its line.
    fn quoted_text(&mut self) -> Result<Token, Failure> {
        let opening_quote = self.position;
        self.position += 1;
        let mut bytes = Vec::new();
        loop {
            let rest = self.rest();
            let plain_length = rest.find(['"', '\\', '\n']).unwrap_or(rest.len());
            bytes.extend_from_slice(&rest.as_bytes()[..plain_length]);
            self.position += plain_length;
            match rest.as_bytes().get(plain_length) {
                Some(b'"') => {
                    self.position += 1;
                    return Ok(Token::Text(bytes.into()));
                }
                Some(b'\\') => bytes.push(self.escape()?),
                _ => return Err(self.unclosed_text(opening_quote, &bytes)),
            }
        }
    }

    /// Reads an escape, from its backslash on, and returns the byte that it stands for.
    fn escape(&mut self) -> Result<u8, Failure> {
        let rest = self.rest();
        let (byte, length) = match rest.as_bytes() {
            [_, b'n', ..] => (b'\n', 2),
            [_, b't', ..] => (b'\t', 2),
            [_, b'r', ..] => (b'\r', 2),
            [_, quoted @ (b'\\' | b'"'), ..] => (*quoted, 2),
            [_, b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                let byte = u8::from_str_radix(&rest[2..4], 16).expect("two hex digits");
                (byte, 4)
            }
            _ => {
                let hint =
                    r#"the escapes are \n \t \r \\ \" and \xHH; between """ nothing is escaped"#;
                return Err(self.refuse(1, "this is not an escape").hint(hint));
            }
        };
        self.position += length;
        Ok(byte)
    }

    /// Reads a name in backquotes, which may hold anything but a backquote or a line end.
    fn quoted_name(&mut self) -> Result<Token, Failure> {
        let inside = &self.rest()[1..];
        let length = inside.find(['`', '\n']).unwrap_or(inside.len());
        if !inside[length..].starts_with('`') {
            let failure = self.refuse(1, "this name never ends");
            return Err(failure.hint("close it with ` on the same line"));
        }
        self.position += length + 2;
        Ok(Token::Name(inside[..length].into()))
    }

    /// Reads `word` as an integer, a keyword or a name. They are told apart only once the whole
    /// word is known, because a name may start with a digit, as `7z.c` does.
    fn word(&mut self, word: &str) -> Result<Token, Failure> {
        let digits = word.strip_prefix('-').unwrap_or(word);
        let token = if !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit()) {
            let Ok(int) = word.parse() else {
                return Err(self.refuse(word.len(), "this integer overflows 64 bits"));
            };
            Token::Int(int)
        } else if word == "-" {
            let failure = self.refuse(1, "there are no operators");
            return Err(failure.hint("write minus(a, b)"));
        } else if word.starts_with('-') {
            let failure = self.refuse(word.len(), "a name cannot start with `-`");
            let hint = format!("a flag is a text, \"{word}\"; such a name goes in backquotes");
            return Err(failure.hint(hint));
        } else if let Some(keyword) = find_keyword(word) {
            Token::Fixed(keyword)
        } else {
            Token::Name(word.into())
        };
        self.position += word.len();
        Ok(token)
    }

    /// Refuses the first character in `range` that could not be decoded.
    fn check_encoding(&self, range: Range<usize>) -> Result<(), Failure> {
        let undecodable = &self.source.undecodable;
        let first = undecodable.partition_point(|&at| at < range.start);
        match undecodable.get(first) {
            Some(&at) if at < range.end => {
                let character = at..at + char::REPLACEMENT_CHARACTER.len_utf8();
                let message = "this character is not in UTF-8, so its meaning is unsure";
                let hint =
                    "save the model with the UTF-8 encoding; in a text, \\xHH gives any byte";
                Err(self.refuse_range(character, message).hint(hint))
            }
            _ => Ok(()),
        }
    }

    /// The failure for a text whose line ended after `contents`.
    fn unclosed_text(&self, opening_quote: usize, contents: &[u8]) -> Failure {
        let hint = if String::from_utf8_lossy(contents).contains(['“', '”']) {
            "a curly quote does not close a text; use the straight \""
        } else {
            "close it with \", or put a text of several lines between \"\"\""
        };
        let quote = opening_quote..opening_quote + 1;
        self.refuse_range(quote, "this text does not end on its line")
            .hint(hint)
    }

    /// The failure for a character that starts no token. Most of these come from the habits of
    /// another language, or from a word processor, and the hint says what to write instead.
    fn unexpected_character(&self, character: char) -> Failure {
        let length = character.len_utf8();
        if matches!(character, '“' | '”' | '„' | '‘' | '’' | '«' | '»') {
            let failure = self.refuse(length, "this is a curly quote");
            return failure.hint("a text goes between straight quotes: \"…\"");
        }
        let hint = match character {
            '<' if self.rest().starts_with("<<<<<<< ") => {
                "a merge left a conflict here; keep one side, and no marker"
            }
            '…' => "write three full stops: ...",
            '\'' => "a text goes between double quotes",
            '#' => "a comment starts with //",
            '[' | ']' => "a list goes in round brackets: (a, b)",
            '/' => {
                "a path is a text, as in DIRECTORY a.c = \"src/a.c\"; \
                 to select from a directory, write src$a.c"
            }
            '*' => "to name many files, write DIRECTORY src = \".\" and use glob(src, \"*.c\")",
            '<' | '>' | '!' | '&' | '|' | '%' => {
                "there are no operators; use lt, gt, eq, not, and, or, mod"
            }
            _ => "a name with such a character goes in backquotes",
        };
        let shown = show(character.to_string().as_bytes());
        self.refuse(length, format!("unexpected character `{shown}`"))
            .hint(hint)
    }

    /// The text that has not been read.
    fn rest(&self) -> &'a str {
        &self.source.text[self.position..]
    }

    /// A failure that points at the next `length` bytes.
    fn refuse(&self, length: usize, message: impl Into<String>) -> Failure {
        self.refuse_range(self.position..self.position + length, message)
    }

    fn refuse_range(&self, range: Range<usize>, message: impl Into<String>) -> Failure {
        Failure::new(message).in_source(self.source, Span::new(range))
    }
}

/// The length in bytes of the word that `text` starts with, which is 0 if it starts with none.
///
/// Words may hold `.`, `-` and `+`, so that most file names need no quotes. A word still ends
/// before the symbols `...` and `->`.
fn word_length(text: &str) -> usize {
    for (at, c) in text.char_indices() {
        let is_word_character =
            c.is_alphanumeric() || "_.-+".contains(c) || COMBINING_ACCENTS.contains(&c);
        let rest = &text[at..];
        if !is_word_character || rest.starts_with("...") || rest.starts_with("->") {
            return at;
        }
    }
    text.len()
}

/// The keyword, from either list, that is spelt `word`.
fn find_keyword(word: &str) -> Option<&'static str> {
    keywords().find(|keyword| *keyword == word)
}

pub(crate) fn keywords() -> impl Iterator<Item = &'static str> {
    KEYWORDS.into_iter().chain(TYPE_KEYWORDS)
}

/// Whether `word` is a keyword of the core language. This serves the hints about keywords in lower
/// case, so [`TYPE_KEYWORDS`] do not count.
pub(crate) fn is_keyword(word: &str) -> bool {
    KEYWORDS.contains(&word)
}

/// Whether `name` can be written without backquotes.
pub(crate) fn is_plain_name(name: &str) -> bool {
    let is_number_or_empty = name.bytes().all(|b| b.is_ascii_digit());
    !is_number_or_empty
        && !name.starts_with('-')
        && find_keyword(name).is_none()
        && word_length(name) == name.len()
}

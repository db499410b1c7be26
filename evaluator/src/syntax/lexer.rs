//! Splits a model's text into words.

use std::sync::Arc;

use vesta_store::text::show;

use super::{Source, Span};
use crate::diagnostics::failure::Failure;
use crate::values::Name;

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
/// In lower case these are likely names, so they are not taken for misspelt keywords.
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

#[derive(Clone, PartialEq)]
pub(super) enum Token {
    Name(Name),
    Int(i64),
    Text(Arc<[u8]>),
    /// A keyword or a symbol.
    Fixed(&'static str),
    EndOfText,
}

pub(crate) fn is_keyword(word: &str) -> bool {
    KEYWORDS.contains(&word)
}

/// Whether `name` can be written without backquotes.
pub(crate) fn is_plain_name(name: &str) -> bool {
    !(name.starts_with('-')
        || name.bytes().all(|b| b.is_ascii_digit())
        || is_keyword(name)
        || TYPE_KEYWORDS.contains(&name))
        && word_length(name) == name.len()
}

fn word_length(text: &str) -> usize {
    let is_accent = |c| ('\u{300}'..='\u{36f}').contains(&c);
    let continues = |at: usize, c: char| {
        (c.is_alphanumeric() || "_.-+".contains(c) || is_accent(c))
            && !text[at..].starts_with("...")
            && !text[at..].starts_with("->")
    };
    text.char_indices()
        .find(|&(at, c)| !continues(at, c))
        .map_or(text.len(), |(at, _)| at)
}

#[derive(Clone)]
pub(super) struct Lexer<'a> {
    source: &'a Arc<Source>,
    position: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(source: &'a Arc<Source>) -> Self {
        Lexer {
            source,
            position: 0,
        }
    }

    fn rest(&self) -> &'a str {
        &self.source.text[self.position..]
    }

    /// A failure that points at the next `length` bytes.
    fn refuse(&self, length: usize, message: impl Into<String>) -> Failure {
        let span = Span {
            start: self.position as u32,
            end: (self.position + length) as u32,
        };
        Failure::new(message).in_source(self.source, span)
    }

    pub(super) fn next(&mut self) -> Result<(Token, Span), Failure> {
        self.skip_blanks()?;
        let start = self.position;
        let token = self.token();
        let undecodable = &self.source.undecodable;
        let end = self.position.max(start + 1);
        if let Some(&at) = undecodable
            .get(undecodable.partition_point(|&at| at < start))
            .filter(|&&at| at < end)
        {
            self.position = at;
            return Err(self
                .refuse(
                    char::REPLACEMENT_CHARACTER.len_utf8(),
                    "this character is not in UTF-8, so its meaning is unsure",
                )
                .hint("save the model with the UTF-8 encoding; in a text, \\xHH gives any byte"));
        }
        Ok((
            token?,
            Span {
                start: start as u32,
                end: self.position as u32,
            },
        ))
    }

    fn skip_blanks(&mut self) -> Result<(), Failure> {
        loop {
            // Joined files have byte-order marks in the middle, and DOS editors end a file with Ctrl-Z.
            let rest = self.rest().trim_start_matches(|c: char| {
                c.is_whitespace() || "\u{feff}\u{200b}\x1a".contains(c)
            });
            self.position = self.source.text.len() - rest.len();
            if rest.starts_with("//") {
                self.position += rest.find('\n').unwrap_or(rest.len());
            } else if let Some(comment) = rest.strip_prefix("/*") {
                let unclosed = || {
                    self.refuse(2, "this comment never ends")
                        .hint("close it with */")
                };
                self.position += comment.find("*/").ok_or_else(unclosed)? + 4;
            } else {
                return Ok(());
            }
        }
    }

    fn token(&mut self) -> Result<Token, Failure> {
        let rest = self.rest();
        let Some(first) = rest.chars().next() else {
            return Ok(Token::EndOfText);
        };
        if let Some(symbol) = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
            self.position += symbol.len();
            return Ok(Token::Fixed(symbol));
        }
        if let Some(raw) = rest.strip_prefix("\"\"\"") {
            let unclosed = || {
                self.refuse(3, "this text never ends")
                    .hint("close it with \"\"\"")
            };
            let length = raw.find("\"\"\"").ok_or_else(unclosed)?;
            // In `"""echo "a""""` the first of the four quotes belongs to the text.
            let length = length + raw[length + 3..].bytes().take_while(|&b| b == b'"').count();
            self.position += length + 6;
            return Ok(Token::Text(raw.as_bytes()[..length].into()));
        }
        match first {
            '"' => Ok(Token::Text(self.text()?.into())),
            '`' => {
                let unclosed = || {
                    self.refuse(1, "this name never ends")
                        .hint("close it with ` on the same line")
                };
                let length = rest[1..]
                    .find(['`', '\n'])
                    .filter(|&at| rest[1 + at..].starts_with('`'));
                let length = length.ok_or_else(unclosed)?;
                self.position += length + 2;
                Ok(Token::Name(rest[1..][..length].into()))
            }
            _ if word_length(rest) > 0 => self.word(&rest[..word_length(rest)]),
            _ => Err(self.stray(first)),
        }
    }

    fn word(&mut self, word: &str) -> Result<Token, Failure> {
        let digits = word.strip_prefix('-').unwrap_or(word);
        let token = if !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit()) {
            Token::Int(
                word.parse()
                    .map_err(|_| self.refuse(word.len(), "this integer overflows 64 bits"))?,
            )
        } else if word == "-" {
            return Err(self
                .refuse(1, "there are no operators")
                .hint("write minus(a, b)"));
        } else if word.starts_with('-') {
            let hint = format!("a flag is a text, \"{word}\"; such a name goes in backquotes");
            return Err(self
                .refuse(word.len(), "a name cannot start with `-`")
                .hint(hint));
        } else if let Some(keyword) = KEYWORDS
            .iter()
            .chain(&TYPE_KEYWORDS)
            .find(|keyword| **keyword == word)
        {
            Token::Fixed(keyword)
        } else {
            Token::Name(word.into())
        };
        self.position += word.len();
        Ok(token)
    }

    fn text(&mut self) -> Result<Vec<u8>, Failure> {
        let unclosed = self.refuse(1, "this text does not end on its line");
        let mut bytes = Vec::new();
        self.position += 1;
        loop {
            let (byte, length) = match self.rest().as_bytes() {
                [b'"', ..] => {
                    self.position += 1;
                    return Ok(bytes);
                }
                [] | [b'\n', ..] if String::from_utf8_lossy(&bytes).contains(['“', '”']) => {
                    return Err(
                        unclosed.hint("a curly quote does not close a text; use the straight \"")
                    );
                }
                [] | [b'\n', ..] => {
                    return Err(unclosed
                        .hint("close it with \", or put a text of several lines between \"\"\""));
                }
                [b'\\', b'n', ..] => (b'\n', 2),
                [b'\\', b't', ..] => (b'\t', 2),
                [b'\\', b'r', ..] => (b'\r', 2),
                [b'\\', quoted @ (b'\\' | b'"'), ..] => (*quoted, 2),
                [b'\\', b'x', high, low, ..]
                    if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
                {
                    (
                        u8::from_str_radix(&self.rest()[2..4], 16).expect("two hex digits"),
                        4,
                    )
                }
                [b'\\', ..] => {
                    let hint = r#"the escapes are \n \t \r \\ \" and \xHH; between """ nothing is escaped"#;
                    return Err(self.refuse(1, "this is not an escape").hint(hint));
                }
                _ => {
                    let rest = self.rest();
                    let length = rest.find(['"', '\\', '\n']).unwrap_or(rest.len());
                    bytes.extend_from_slice(&rest.as_bytes()[..length]);
                    self.position += length;
                    continue;
                }
            };
            bytes.push(byte);
            self.position += length;
        }
    }

    fn stray(&self, character: char) -> Failure {
        let refuse = |message: &str| self.refuse(character.len_utf8(), message);
        let hint = match character {
            '“' | '”' | '„' | '‘' | '’' | '«' | '»' => {
                return refuse("this is a curly quote")
                    .hint("a text goes between straight quotes: \"…\"");
            }
            '<' if self.rest().starts_with("<<<<<<< ") => {
                "a merge left a conflict here; keep one side, and no marker"
            }
            '…' => "write three full stops: ...",
            '\'' => "a text goes between double quotes",
            '#' => "a comment starts with //",
            '[' | ']' => "a list goes in round brackets: (a, b)",
            '/' => {
                "a path is a text, as in DIRECTORY a.c = \"src/a.c\"; to select from a directory, write src$a.c"
            }
            '*' => "to name many files, write DIRECTORY src = \".\" and use glob(src, \"*.c\")",
            '<' | '>' | '!' | '&' | '|' | '%' => {
                "there are no operators; use lt, gt, eq, not, and, or, mod"
            }
            _ => "a name with such a character goes in backquotes",
        };
        refuse(&format!(
            "unexpected character `{}`",
            show(character.to_string().as_bytes())
        ))
        .hint(hint)
    }
}

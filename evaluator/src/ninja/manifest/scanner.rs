//! Reads the tokens of a Ninja file: names, punctuation, and texts with variables in them.
//!
//! Manifests and dyndep files share this syntax. It is read as bytes, since a path may be in any
//! encoding.

use vesta_store::text::show;

/// A fault in a Ninja file, in words that start with the file's name and the line.
#[derive(Debug, PartialEq)]
pub(crate) struct SyntaxError(pub String);

pub(super) type Parsed<T> = Result<T, SyntaxError>;

/// A text as it is written, with its variables not yet replaced.
#[derive(Default)]
pub(super) struct Template(pub Vec<Piece>);

pub(super) enum Piece {
    Literal(Vec<u8>),
    Variable(Vec<u8>),
}

impl Template {
    fn push_literal(&mut self, bytes: &[u8]) {
        match self.0.last_mut() {
            Some(Piece::Literal(literal)) => literal.extend_from_slice(bytes),
            _ => self.0.push(Piece::Literal(bytes.into())),
        }
    }
}

pub(super) struct Scanner<'a> {
    /// The file's name, for messages.
    file: &'a [u8],
    text: &'a [u8],
    position: usize,
}

/// Whether `byte` can be in a variable's name that follows a bare `$`.
fn is_simple_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-')
}

fn is_name_byte(byte: u8) -> bool {
    is_simple_name_byte(byte) || byte == b'.'
}

impl<'a> Scanner<'a> {
    pub(super) fn new(file: &'a [u8], text: &'a [u8]) -> Scanner<'a> {
        Scanner {
            file,
            text: text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text),
            position: 0,
        }
    }

    /// Returns where the scanner is, for [`Scanner::error_at`].
    pub(super) fn position(&self) -> usize {
        self.position
    }

    pub(super) fn error(&self, message: impl std::fmt::Display) -> SyntaxError {
        self.error_at(self.position, message)
    }

    pub(super) fn error_at(&self, position: usize, message: impl std::fmt::Display) -> SyntaxError {
        let line = 1 + memchr::memchr_iter(b'\n', &self.text[..position]).count();
        SyntaxError(format!("{}:{line}: {message}", show(self.file)))
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.position..]
    }

    fn skip(&mut self, bytes: &[u8]) -> bool {
        let is_next = self.rest().starts_with(bytes);
        if is_next {
            self.position += bytes.len();
        }
        is_next
    }

    fn take_while(&mut self, accepts: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let length = rest.iter().take_while(|&&byte| accepts(byte)).count();
        self.position += length;
        &rest[..length]
    }

    fn skip_line_end(&mut self) -> bool {
        self.skip(b"\n") || self.skip(b"\r\n")
    }

    /// Skips spaces, and the line ends that a `$` escapes.
    fn skip_spaces(&mut self) {
        while self.skip(b" ") || self.skip(b"$\n") || self.skip(b"$\r\n") {}
    }

    /// At the start of a line, skips it and those after it for as long as they are comments.
    fn skip_comments(&mut self) {
        loop {
            let start = self.position;
            self.take_while(|byte| byte == b' ');
            if !self.skip(b"#") {
                self.position = start;
                return;
            }
            self.take_while(|byte| byte != b'\n');
            self.skip(b"\n");
        }
    }

    /// Goes to the next statement, and returns its first word. Returns `None` at the file's end.
    pub(super) fn next_statement(&mut self) -> Parsed<Option<&'a [u8]>> {
        loop {
            self.skip_comments();
            let indent = self.take_while(|byte| byte == b' ');
            if self.rest().is_empty() {
                return Ok(None);
            }
            if self.skip_line_end() {
                continue;
            }
            if !indent.is_empty() {
                return Err(self.error("this line is indented, but belongs to no rule or build"));
            }
            return self.name("a statement").map(Some);
        }
    }

    /// Reads the indented `name = value` that comes next, if one does.
    pub(super) fn indented_variable(&mut self) -> Parsed<Option<(&'a [u8], Template)>> {
        self.skip_comments();
        let indent = self.take_while(|byte| byte == b' ');
        if indent.is_empty() || self.rest().is_empty() || self.skip_line_end() {
            return Ok(None);
        }
        let name = self.name("a variable's name")?;
        Ok(Some((name, self.assigned_value()?)))
    }

    /// Reads a name. `what` says what it is the name of.
    pub(super) fn name(&mut self, what: &str) -> Parsed<&'a [u8]> {
        let name = self.take_while(is_name_byte);
        if name.is_empty() {
            return Err(self.expected(what));
        }
        self.skip_spaces();
        Ok(name)
    }

    fn expected(&self, what: &str) -> SyntaxError {
        match self.rest() {
            [b'\t', ..] => self.error("Ninja allows no tab here; use spaces"),
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => self.error("save this file as UTF-8"),
            [] | [b'\n', ..] | [b'\r', b'\n', ..] => {
                self.error(format_args!("expected {what} before the end of the line"))
            }
            [byte, ..] => self.error(format_args!("expected {what}, not `{}`", show(&[*byte]))),
        }
    }

    /// Skips one of `|`, `||` and `|@`, if that very one comes next.
    pub(super) fn separator(&mut self, wanted: &str) -> bool {
        let found: &[u8] = match self.rest() {
            [b'|', b'|' | b'@', ..] => &self.rest()[..2],
            [b'|', ..] => b"|",
            _ => return false,
        };
        let is_wanted = found == wanted.as_bytes();
        if is_wanted {
            self.position += found.len();
            self.skip_spaces();
        }
        is_wanted
    }

    pub(super) fn expect(&mut self, punctuation: &str) -> Parsed<()> {
        if !self.skip(punctuation.as_bytes()) {
            return Err(self.expected(&format!("`{punctuation}`")));
        }
        self.skip_spaces();
        Ok(())
    }

    /// The file's last line need not have a line end.
    pub(super) fn end_of_line(&mut self) -> Parsed<()> {
        if self.skip_line_end() || self.rest().is_empty() {
            return Ok(());
        }
        Err(self.expected("the end of the line"))
    }

    /// Reads `= value`, and the line's end.
    pub(super) fn assigned_value(&mut self) -> Parsed<Template> {
        self.expect("=")?;
        let value = self.template(b"")?;
        self.end_of_line()?;
        Ok(value)
    }

    /// Reads paths up to the next punctuation or the line's end.
    pub(super) fn paths(&mut self) -> Parsed<Vec<Template>> {
        let mut paths = Vec::new();
        loop {
            let path = self.template(b" :|")?;
            if path.0.is_empty() {
                return Ok(paths);
            }
            paths.push(path);
            self.skip_spaces();
        }
    }

    /// Reads up to the line's end, or to one of `terminators` that is not escaped.
    fn template(&mut self, terminators: &[u8]) -> Parsed<Template> {
        let mut template = Template::default();
        loop {
            let is_plain = |byte| !b"$\r\n\0".contains(&byte) && !terminators.contains(&byte);
            let plain = self.take_while(is_plain);
            if !plain.is_empty() {
                template.push_literal(plain);
            }
            if !self.skip(b"$") {
                return Ok(template);
            }
            self.escape(&mut template)?;
        }
    }

    /// Reads what follows a `$`.
    fn escape(&mut self, template: &mut Template) -> Parsed<()> {
        if let [byte @ (b'$' | b' ' | b':'), ..] = self.rest() {
            template.push_literal(&[*byte]);
            self.position += 1;
        } else if self.skip(b"^") {
            template.push_literal(b"\n");
        } else if self.skip_line_end() {
            self.take_while(|byte| byte == b' ');
        } else {
            let has_braces = self.skip(b"{");
            let name = if has_braces {
                self.take_while(is_name_byte)
            } else {
                self.take_while(is_simple_name_byte)
            };
            if name.is_empty() || (has_braces && !self.skip(b"}")) {
                return Err(self.error("this `$` names no variable; write a plain `$` as `$$`"));
            }
            template.0.push(Piece::Variable(name.into()));
        }
        Ok(())
    }
}

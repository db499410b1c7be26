//! Matches paths against git's wildcards: `*`, `**`, `?` and `[…]`.
//!
//! It works on bytes, as git does, so `?` does not match a letter that takes two of them. General
//! glob libraries differ from git in such corners, and read braces as alternatives. Here a
//! difference would decide which files a version holds.

/// A pattern, ready to be matched.
pub(super) struct Wildcard(Vec<Token>);

enum Token {
    Byte(u8),
    /// `?` or `[…]`: one byte for which the table is true.
    OneOf(Box<ByteSet>),
    /// `*`: any bytes but a slash.
    Star,
    /// `**` at the end: any bytes.
    Anything,
    /// `**/`: any number of whole directories.
    Directories,
}

#[derive(Clone, Copy, Default)]
struct ByteSet([u128; 2]);

impl ByteSet {
    fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 128)] >> (byte % 128) & 1 == 1
    }

    fn add(&mut self, bytes: impl IntoIterator<Item = u8>) {
        for byte in bytes {
            self.0[usize::from(byte / 128)] |= 1 << (byte % 128);
        }
    }

    fn of(wanted: impl Fn(u8) -> bool) -> Box<ByteSet> {
        let mut set = ByteSet::default();
        set.add((0..=u8::MAX).filter(|&byte| byte != b'/' && wanted(byte)));
        Box::new(set)
    }
}

/// Whether capital and small letters differ. It is git's setting `core.ignoreCase`.
#[derive(Clone, Copy, PartialEq, Default)]
pub(crate) enum Case {
    #[default]
    Matters,
    /// Paths must be given in small letters.
    Ignored,
}

impl Case {
    pub(super) fn fold(self, byte: u8) -> u8 {
        match self {
            Case::Matters => byte,
            Case::Ignored => byte.to_ascii_lowercase(),
        }
    }
}

impl Wildcard {
    /// Returns `None` for a malformed pattern, which in git matches nothing.
    pub(super) fn parse(pattern: &[u8], case: Case) -> Option<Wildcard> {
        // git compares the plain start of a pattern by itself, and takes the rest for a whole
        // pattern. So `**` counts as starting a name if it is the first wildcard.
        let first_wildcard = pattern.iter().position(|byte| b"*?[\\".contains(byte));
        let mut tokens = Vec::new();
        let mut rest = pattern;
        while let Some((&byte, after)) = rest.split_first() {
            let position = pattern.len() - rest.len();
            rest = after;
            let token = match byte {
                b'\\' => Token::Byte(case.fold(*rest.split_off_first()?)),
                b'?' => Token::OneOf(ByteSet::of(|_| true)),
                b'[' => Token::OneOf(parse_brackets(&mut rest, case)?),
                b'*' => {
                    let starts_name =
                        Some(position) == first_wildcard || pattern[position - 1] == b'/';
                    parse_stars(&mut rest, starts_name)
                }
                _ => Token::Byte(case.fold(byte)),
            };
            let repeats = matches!(
                (tokens.last(), &token),
                (Some(Token::Directories), Token::Directories)
            );
            if !repeats {
                tokens.push(token);
            }
        }
        Some(Wildcard(tokens))
    }

    /// The bytes that every match starts with.
    pub(super) fn plain_start(&self) -> Vec<u8> {
        self.0.iter().map_while(Token::as_byte).collect()
    }

    /// The bytes that every match ends with.
    pub(super) fn plain_end(&self) -> Vec<u8> {
        let mut end: Vec<u8> = self.0.iter().rev().map_while(Token::as_byte).collect();
        end.reverse();
        end
    }

    pub(super) fn matches(&self, path: &[u8]) -> bool {
        let mut ends = Ends::at_start(path);
        self.0.iter().all(|token| ends.advance(token)) && ends.has_whole_path()
    }

    /// Whether it can match a longer path that starts with `directory`, which ends in a slash.
    pub(super) fn may_match_below(&self, directory: &[u8]) -> bool {
        let mut ends = Ends::at_start(directory);
        for token in &self.0 {
            if ends.has_whole_path() {
                return true;
            }
            if !ends.advance(token) {
                return false;
            }
        }
        matches!(self.0.last(), Some(Token::Anything))
    }
}

impl Token {
    fn as_byte(&self) -> Option<u8> {
        match self {
            Token::Byte(byte) => Some(*byte),
            _ => None,
        }
    }
}

/// For each length, whether the tokens so far can match that much of the path. Following all of
/// these at once takes one pass for each token, where trying them in turn can take for ever.
struct Ends<'a> {
    path: &'a [u8],
    is_end: Vec<bool>,
}

impl<'a> Ends<'a> {
    fn at_start(path: &'a [u8]) -> Ends<'a> {
        let mut is_end = vec![false; path.len() + 1];
        is_end[0] = true;
        Ends { path, is_end }
    }

    fn has_whole_path(&self) -> bool {
        self.is_end[self.path.len()]
    }

    /// Matches one more token, and returns whether any end is left.
    fn advance(&mut self, token: &Token) -> bool {
        let mut was_end = self.is_end[0];
        let mut was_any_end = was_end;
        if matches!(token, Token::Byte(_) | Token::OneOf(_)) {
            self.is_end[0] = false;
        }
        for (index, &byte) in self.path.iter().enumerate() {
            let next_was_end = self.is_end[index + 1];
            self.is_end[index + 1] = match token {
                Token::Byte(wanted) => was_end && byte == *wanted,
                Token::OneOf(set) => was_end && set.contains(byte),
                Token::Star => next_was_end || self.is_end[index] && byte != b'/',
                Token::Anything => next_was_end || was_any_end,
                Token::Directories => next_was_end || was_any_end && byte == b'/',
            };
            was_end = next_was_end;
            was_any_end |= next_was_end;
        }
        self.is_end.contains(&true)
    }
}

/// Reads on after a first `*`. Several stars cross slashes only where they make up a whole name.
fn parse_stars(rest: &mut &[u8], starts_name: bool) -> Token {
    let more_stars = rest.iter().take_while(|&&byte| byte == b'*').count();
    *rest = &rest[more_stars..];
    if more_stars == 0 || !starts_name {
        return Token::Star;
    }
    match rest {
        [] | [b'\\', b'/', ..] => Token::Anything,
        [b'/', ..] => {
            *rest = &rest[1..];
            Token::Directories
        }
        _ => Token::Star,
    }
}

/// Reads on after a `[`, up to its `]`. That is an ordinary byte if it comes first.
fn parse_brackets(rest: &mut &[u8], case: Case) -> Option<Box<ByteSet>> {
    let is_negated = matches!(rest, [b'!' | b'^', ..]);
    *rest = &rest[usize::from(is_negated)..];
    let mut listed = ByteSet::default();
    // The byte before this one, if a range can start with it.
    let mut range_start = None;
    loop {
        let byte = *rest.split_off_first()?;
        range_start = match (byte, range_start, *rest) {
            (b'-', Some(start), [next, ..]) if *next != b']' => {
                let first = *rest.split_off_first()?;
                listed.add(start..=unescaped(first, rest)?);
                None
            }
            (b'[', _, [b':', ..]) if let Some(name) = take_class_name(rest) => {
                let is_member = class(name)?;
                listed.add((0..=u8::MAX).filter(is_member));
                None
            }
            _ => {
                let byte = unescaped(byte, rest)?;
                listed.add([byte]);
                Some(byte)
            }
        };
        if let [b']', after @ ..] = rest {
            *rest = after;
            break;
        }
    }
    Some(ByteSet::of(|byte| {
        let is_listed = listed.contains(byte)
            || case == Case::Ignored && listed.contains(byte.to_ascii_uppercase());
        is_listed != is_negated
    }))
}

fn unescaped(byte: u8, rest: &mut &[u8]) -> Option<u8> {
    match byte {
        b'\\' => rest.split_off_first().copied(),
        _ => Some(byte),
    }
}

/// Takes `:name:]` off `rest`, if it starts with that.
fn take_class_name<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let end = rest.iter().position(|&byte| byte == b']')?;
    let name = rest[1..end].strip_suffix(b":")?;
    *rest = &rest[end + 1..];
    Some(name)
}

fn class(name: &[u8]) -> Option<fn(&u8) -> bool> {
    Some(match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| b" \t".contains(byte),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| (b' '..=b'~').contains(byte),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| b" \t\n\r".contains(byte),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    })
}

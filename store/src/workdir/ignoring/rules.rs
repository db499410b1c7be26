//! The rules of one ignore file, read as git reads them.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::wildcard::{Case, Wildcard};
use crate::text::{decode, is_utf16, show_path};
use crate::{Context, Digest, Error, FileKind, Node, Result, Store};

/// The rules are parsed each time that their directory is scanned, so a huge file would slow every
/// build. This round figure still admits tens of thousands of lines.
const MAX_IGNORE_FILE_BYTES: u64 = 4 << 20;

/// No path is longer than this, so a longer line is no rule that anybody wrote.
const MAX_RULE_BYTES: usize = 4096;

/// A pattern that ends in `/` matches only directories.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EntryType {
    Directory,
    Other,
}

/// One line of an ignore file.
pub(crate) struct Rule {
    /// Counted from 1.
    pub line: usize,
    /// Whether it starts with `!`, and so keeps what it matches.
    pub keeps: bool,
    /// Whether it has a slash, and so matches a path from its file's directory, and not a name.
    pub is_anchored: bool,
    only_directories: bool,
    wildcard: Wildcard,
}

/// The rules of one file.
#[derive(Default)]
pub(crate) struct Rules {
    pub file: PathBuf,
    /// How much of an absolute path is the directory that the rules are for, with its slash.
    base_length: usize,
    case: Case,
    rules: Vec<Rule>,
    /// The rules' indexes, by the bytes that their matches must start or end with. This keeps a
    /// file of many rules from costing their number for each path.
    by_start: PlainParts,
    by_end: PlainParts,
}

#[derive(Default)]
struct PlainParts {
    indexes: HashMap<Vec<u8>, Vec<usize>>,
    lengths: BTreeSet<usize>,
}

impl PlainParts {
    fn add(&mut self, part: Vec<u8>, index: usize) {
        self.lengths.insert(part.len());
        self.indexes.entry(part).or_default().push(index);
    }

    /// `cut` gives the part of `text` that has a given length.
    fn candidates<'a>(
        &'a self,
        text: &'a [u8],
        cut: fn(&[u8], usize) -> &[u8],
    ) -> impl Iterator<Item = usize> {
        let lengths = self.lengths.range(..=text.len());
        let lists = lengths.filter_map(move |&length| self.indexes.get(cut(text, length)));
        lists.flatten().copied()
    }
}

impl Rules {
    /// Parses the contents of `file`, whose rules are for the directory `base`.
    pub(crate) fn parse(file: PathBuf, base: &Path, contents: &[u8], case: Case) -> Rules {
        let base = base.as_os_str().as_bytes();
        let mut rules = Rules {
            file,
            base_length: base.len() + usize::from(!base.ends_with(b"/")),
            case,
            ..Rules::default()
        };
        for (index, line) in as_git_would_save(contents)
            .split(|&b| b == b'\n')
            .enumerate()
        {
            if let Some(rule) = Rule::parse(index + 1, line, case) {
                rules.add(rule);
            }
        }
        rules
    }

    /// The rules in the file `name` of the stored directory `tree`, as if that lay at `base`.
    pub(super) fn stored(store: &Store, tree: Digest, name: &str, base: &Path) -> Result<Rules> {
        let contents = match store.tree(tree)?.get(name.as_bytes()) {
            Some(Node::File(FileKind::Plain | FileKind::Executable, text))
                if text.size <= MAX_IGNORE_FILE_BYTES =>
            {
                store.read(text)?
            }
            _ => Vec::new(),
        };
        Ok(Rules::parse(
            base.join(name),
            base,
            &contents,
            Case::Matters,
        ))
    }

    fn add(&mut self, rule: Rule) {
        let start = rule.wildcard.plain_start();
        let end = rule.wildcard.plain_end();
        if start.len() > end.len() {
            self.by_start.add(start, self.rules.len());
        } else {
            self.by_end.add(end, self.rules.len());
        }
        self.rules.push(rule);
    }

    /// The last rule that matches the absolute `path`, which must lie below the rules' directory.
    pub(crate) fn last_match(&self, path: &Path, entry_type: EntryType) -> Option<&Rule> {
        if self.rules.is_empty() {
            return None;
        }
        let path = self.relative(path);
        let name = path.rsplit(|&byte| byte == b'/').next()?;
        let mut candidates: Vec<usize> = self
            .by_end
            .candidates(&path, |text, length| &text[text.len() - length..])
            .collect();
        for text in [&path[..], name] {
            candidates.extend(
                self.by_start
                    .candidates(text, |text, length| &text[..length]),
            );
        }
        candidates.sort_unstable();
        let mut latest_first = candidates.into_iter().rev().map(|index| &self.rules[index]);
        latest_first.find(|rule| rule.matches(&path, entry_type))
    }

    /// Whether a `!` rule names a path below the absolute `directory`.
    pub(super) fn keep_something_below(&self, directory: &Path) -> bool {
        let mut keeping = self
            .rules
            .iter()
            .filter(|rule| rule.keeps && rule.is_anchored);
        keeping.any(|rule| {
            let directory = [&self.relative(directory), &b"/"[..]].concat();
            rule.wildcard.may_match_below(&directory)
        })
    }

    /// Drops the rules that ignore the absolute `directory`, or one between it and their own.
    pub(super) fn without_rules_against(mut self, directory: &Path) -> Rules {
        let paths: Vec<Vec<u8>> = directory
            .ancestors()
            .filter(|path| self.applies_to(path))
            .map(|path| self.relative(path).into())
            .collect();
        self.by_start = PlainParts::default();
        self.by_end = PlainParts::default();
        for rule in std::mem::take(&mut self.rules) {
            if !paths
                .iter()
                .any(|path| rule.matches(path, EntryType::Directory))
            {
                self.add(rule);
            }
        }
        self
    }

    /// Whether `path`, which lies above or below the rules' directory, lies below it.
    pub(super) fn applies_to(&self, path: &Path) -> bool {
        path.as_os_str().len() > self.base_length
    }

    fn relative<'a>(&self, path: &'a Path) -> Cow<'a, [u8]> {
        let path = &path.as_os_str().as_bytes()[self.base_length..];
        match self.case {
            Case::Matters => path.into(),
            Case::Ignored => path.to_ascii_lowercase().into(),
        }
    }
}

impl Rule {
    /// Returns `None` for a comment, an empty line or a pattern that can match nothing.
    fn parse(number: usize, line: &[u8], case: Case) -> Option<Rule> {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        // git keeps a line as a C string, which ends at a zero byte.
        let line = line.split(|&byte| byte == 0).next()?;
        if line.starts_with(b"#") || line.len() > MAX_RULE_BYTES {
            return None;
        }
        let line = without_trailing_spaces(line);
        let pattern = line.strip_prefix(b"!").unwrap_or(line);
        let only_directories = pattern.ends_with(b"/");
        let pattern = pattern.strip_suffix(b"/").unwrap_or(pattern);
        let is_anchored = pattern.contains(&b'/');
        let pattern = pattern.strip_prefix(b"/").unwrap_or(pattern);
        if pattern.is_empty() {
            return None;
        }
        Some(Rule {
            line: number,
            keeps: line.starts_with(b"!"),
            is_anchored,
            only_directories,
            wildcard: Wildcard::parse(pattern, case)?,
        })
    }

    fn matches(&self, path: &[u8], entry_type: EntryType) -> bool {
        if self.only_directories && entry_type != EntryType::Directory {
            return false;
        }
        match path.iter().rposition(|&byte| byte == b'/') {
            Some(slash) if !self.is_anchored => self.wildcard.matches(&path[slash + 1..]),
            _ => self.wildcard.matches(path),
        }
    }
}

/// A space after a backslash stays.
fn without_trailing_spaces(line: &[u8]) -> &[u8] {
    let mut end = 0;
    let mut index = 0;
    while let Some(&byte) = line.get(index) {
        index += if byte == b'\\' { 2 } else { 1 };
        if byte != b' ' {
            end = index.min(line.len());
        }
    }
    &line[..end]
}

/// Patterns are bytes, in whatever encoding the files' names have. A file in UTF-16, or with the
/// line ends of old Macs, has no rule that git can use, so converting it takes none away.
fn as_git_would_save(contents: &[u8]) -> Cow<'_, [u8]> {
    if is_utf16(contents) || contents.contains(&b'\r') && !contents.contains(&b'\n') {
        return decode(contents).text.into_bytes().into();
    }
    let mark = "\u{feff}".as_bytes();
    contents.strip_prefix(mark).unwrap_or(contents).into()
}

/// Anything but a file, or a link to one, counts as an empty file.
pub(super) fn read_ignore_file(path: &Path) -> Result<Vec<u8>> {
    let size = match path.metadata() {
        Ok(metadata) if metadata.is_file() => metadata.len(),
        _ => return Ok(Vec::new()),
    };
    if size > MAX_IGNORE_FILE_BYTES {
        let path = show_path(path);
        let message = format!("{path} is larger than 4 MiB, the limit for an ignore file");
        return Err(Error::new(message).hint("name directories and patterns, not single files"));
    }
    let hint = "without its rules, private files could enter a version; make it readable";
    fs::read(path)
        .at("read", path)
        .map_err(|error| error.hint(hint))
}

/// For the fuzzer: matches the relative `path` against the rules in `contents`. It panics if one of
/// the shortcuts gives another answer than trying each rule does.
pub fn fuzz_rules(contents: &[u8], path: &[u8]) {
    let path = Path::new("/top").join(std::ffi::OsStr::from_bytes(path));
    for case in [Case::Matters, Case::Ignored] {
        let rules = Rules::parse(PathBuf::new(), "/top".as_ref(), contents, case);
        for entry_type in [EntryType::Directory, EntryType::Other] {
            let relative = rules.relative(&path);
            let mut latest_first = rules.rules.iter().rev();
            let expected = latest_first.find(|rule| rule.matches(&relative, entry_type));
            let found = rules.last_match(&path, entry_type);
            assert_eq!(found.map(|rule| rule.line), expected.map(|rule| rule.line));

            if found.is_some_and(|rule| rule.keeps && rule.is_anchored) {
                let above = path.ancestors().skip(1);
                let mut above = above.filter(|directory| rules.applies_to(directory));
                assert!(above.all(|directory| rules.keep_something_below(directory)));
            }
        }
    }
}

//! `vesta.lock`: what a project takes from the machine, in a form that git can hold and merge.
//!
//! Each line is a keyword, a name, and mostly a version or a hash. `docs/formats.md` has the
//! details.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};

use vesta_store::internal::{KEPT_FILE_PREFIX, LOCK_FILE};
use vesta_store::text::{decode, show};
use vesta_store::{Error, Result};

use super::BuildSystem;

const HEADING: &str = "\
# What this project takes from the machine. `vesta adopt` writes this file; keep it in git.
# To take more, add a line `package NAME` or `file PATH`, and run `vesta adopt`.
";

/// How a thing of the machine's came to be taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum TakenKind {
    /// The compiler, or a program of the build system.
    Program,
    /// A system package that the project uses. All of it is taken.
    Package,
    /// A file that the project uses, and that is in no system package.
    File,
    /// A system package of which the others need some files.
    Part,
}

impl TakenKind {
    const ALL: [TakenKind; 4] = [
        TakenKind::Program,
        TakenKind::Package,
        TakenKind::File,
        TakenKind::Part,
    ];

    /// The word that starts its lines.
    pub fn keyword(self) -> &'static str {
        match self {
            TakenKind::Program => "program",
            TakenKind::Package => "package",
            TakenKind::File => "file",
            TakenKind::Part => "part",
        }
    }
}

/// The version or the hash of each thing that is taken, by its kind and its name. It is empty for a
/// line that a user has added.
pub type Taken = BTreeMap<(TakenKind, String), String>;

/// The contents of a lock file.
#[derive(Default, PartialEq, Debug)]
pub struct Lock {
    pub system: Option<BuildSystem>,
    /// The version that the model imports, and the digest of the author's directory for it.
    pub tools: (String, String),
    /// A hash of the model as `vesta adopt` wrote it, by which it can tell an edited one.
    pub model: String,
    /// The project's files that a build sees although an ignore file names them.
    pub kept_files: BTreeSet<String>,
    pub taken: Taken,
}

impl Lock {
    pub fn parse(bytes: &[u8]) -> Result<Lock> {
        let mut lock = Lock::default();
        for (index, line) in decode(bytes).text.lines().enumerate() {
            if let Some(path) = line.strip_prefix(KEPT_FILE_PREFIX) {
                lock.kept_files.insert(path.into());
                continue;
            }
            lock.add_line(line.trim()).map_err(|problem| {
                Error::new(format!("{LOCK_FILE}:{}: {problem}", index + 1)).hint(format!(
                    "mend that line; or delete {LOCK_FILE}, and `vesta adopt` writes it anew"
                ))
            })?;
        }
        Ok(lock)
    }

    fn add_line(&mut self, line: &str) -> Result<(), String> {
        if line.is_empty() || line.starts_with('#') {
            return Ok(());
        }
        if ["<<<<<<<", "=======", ">>>>>>>"]
            .iter()
            .any(|mark| line.starts_with(mark))
        {
            return Err("a merge has left a conflict here".into());
        }
        let words = shlex::split(line).ok_or("a quotation mark is not closed")?;
        let (keyword, name, version) = match &words[..] {
            [keyword, name] => (keyword, name.clone(), String::new()),
            [keyword, name, version] => (keyword, name.clone(), version.clone()),
            _ => return Err("a line is a keyword, a name and perhaps a version".into()),
        };
        let kind = TakenKind::ALL
            .into_iter()
            .find(|kind| kind.keyword() == keyword);
        match (keyword.as_str(), kind) {
            ("using", _) => self.system = Some(name.parse().map_err(|error: Error| error.message)?),
            ("tools", _) => self.tools = (name, version),
            ("model", _) => self.model = name,
            ("file", _) if !name.starts_with('/') => {
                return Err("a file's path starts with /".into());
            }
            (_, Some(kind)) => _ = self.taken.insert((kind, name), version),
            (_, None) => {
                let start: String = keyword.chars().take(40).collect();
                return Err(format!("`{}` is no keyword", show(start.as_bytes())));
            }
        }
        Ok(())
    }

    /// Says in a line for each thing how what was `taken` here differs from what this lock lists.
    pub fn differences(&self, taken: &Taken) -> Vec<String> {
        // Whether a package is taken whole or in part does not make its version differ.
        let by_name = |taken: &Taken| -> BTreeMap<_, _> {
            let entries = taken.iter().map(|((kind, name), version)| {
                let kind = if *kind == TakenKind::Part {
                    TakenKind::Package
                } else {
                    *kind
                };
                ((kind, show(name.as_bytes())), show(version.as_bytes()))
            });
            entries.collect()
        };
        let (locked, here) = (by_name(&self.taken), by_name(taken));
        let mut all = locked.clone();
        all.extend(here.clone());
        let describe = |key: &(TakenKind, String)| {
            let how = match (here.get(key), locked.get(key)) {
                (here, locked) if here == locked => return None,
                (Some(here), Some(locked)) => {
                    format!("is {here} here, and {locked} in {LOCK_FILE}")
                }
                (Some(here), None) => format!("{here} is taken here, and is not in {LOCK_FILE}"),
                (None, locked) => format!("{} is in {LOCK_FILE}, and not here", locked?),
            };
            Some(format!("{} {} {how}", key.0.keyword(), key.1))
        };
        all.keys().filter_map(describe).collect()
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(HEADING)?;
        let mut line = |keyword: &str, words: &[&str]| {
            f.write_str(keyword)?;
            for word in words.iter().filter(|word| !word.is_empty()) {
                let is_plain = |c: char| c.is_ascii_graphic() && !"\"'\\#".contains(c);
                if word.chars().all(is_plain) {
                    write!(f, " {word}")?;
                } else {
                    write!(f, " '{}'", word.replace('\'', r"'\''"))?;
                }
            }
            f.write_char('\n')
        };
        if let Some(system) = self.system {
            line("using", &[system.name()])?;
        }
        line("tools", &[&self.tools.0, &self.tools.1])?;
        if !self.model.is_empty() {
            line("model", &[&self.model])?;
        }
        for ((kind, name), version) in &self.taken {
            line(kind.keyword(), &[name, version])?;
        }
        for path in &self.kept_files {
            writeln!(f, "{KEPT_FILE_PREFIX}{path}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "using meson\ntools adopted/p-1/1 ab\npackage libz 1:1.2~3\nfile \
        '/opt/it'\\''s a' 12\nsource it's here\n";

    #[test]
    fn a_lock_reads_back_as_it_was_written_however_it_is_saved() {
        let lock = Lock::parse(TEXT.as_bytes()).unwrap();
        assert_eq!(lock.to_string(), format!("{HEADING}{TEXT}"));
        assert_eq!(lock.taken[&(TakenKind::File, "/opt/it's a".into())], "12");
        let windows = format!("\u{feff}{}", TEXT.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(Lock::parse(windows.as_bytes()).unwrap(), lock);
        assert_eq!(Lock::parse(&utf16).unwrap(), lock);
    }

    #[test]
    fn a_bad_line_is_named() {
        let message = |text: &str| Lock::parse(text.as_bytes()).unwrap_err().message;
        assert_eq!(
            message("\n<<<<<<< HEAD"),
            "vesta.lock:2: a merge has left a conflict here"
        );
        assert_eq!(message("pakage z"), "vesta.lock:1: `pakage` is no keyword");
        assert_eq!(
            message("file ../x"),
            "vesta.lock:1: a file's path starts with /"
        );
    }

    #[test]
    fn differences_name_each_thing_with_both_versions() {
        let lock =
            Lock::parse(b"program cc 12\npackage libz 1\npackage gone 2\npart libc 3").unwrap();
        let here =
            Lock::parse(b"program cc 13\npart libz 1\npackage libc 3\npackage new 4").unwrap();
        let expected = [
            "program cc is 13 here, and 12 in vesta.lock",
            "package gone 2 is in vesta.lock, and not here",
            "package new 4 is taken here, and is not in vesta.lock",
        ];
        assert_eq!(lock.differences(&here.taken), expected);
    }
}

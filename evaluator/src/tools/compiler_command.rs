//! Understands the command lines of C and C++ compilers that another build system has written.
//!
//! That serves to give a run a useful label, and to add the options that `std/c` would have given.
//! What is added here is part of how stored models build, and so must never change.

use vesta_store::split_path;
use vesta_store::text::show;

use super::settings::path_in_build;

const DRIVERS: [&str; 6] = ["cc", "c++", "gcc", "g++", "clang", "clang++"];

const SOURCE_SUFFIXES: [&str; 14] = [
    "c", "cc", "cp", "cpp", "cxx", "c++", "C", "CPP", "cppm", "ixx", "m", "mm", "s", "S",
];

/// The word after one of these is its value, and so no source whatever its name.
const OPTIONS_WITH_VALUES: [&str; 9] = [
    "-o", "-MF", "-MT", "-MQ", "-include", "-imacros", "-I", "-L", "-isystem",
];

/// With one of these a compiler only preprocesses.
const PREPROCESSING_OPTIONS: [&str; 3] = ["-E", "-M", "-MM"];

/// With one of these, the output is not something that the dynamic linker loads libraries for.
const NOT_DYNAMIC_OPTIONS: [&str; 6] = ["-c", "-S", "-r", "-static", "-static-pie", "-nostdlib"];

/// A compiler checks these outputs when it reads them back, so their bytes must stay as they are.
const PRECOMPILED_SUFFIXES: [&str; 3] = [".gch", ".pch", ".pcm"];

/// `Run` fills this blank in, with a UID under which a debugger finds what the compiler read.
const DEBUG_PATH_OPTION: &str = "-fdebug-prefix-map=/build=/vesta/uid/drv-\
    0000000000000000000000000000000000000000000000000000000000000000";

/// Options that fix the date for a compiler that ignores `SOURCE_DATE_EPOCH`, as clang before 16.
pub const FIXED_DATE_OPTIONS: [&str; 3] = [
    "-Wno-builtin-macro-redefined",
    "-D__DATE__=\"Jan  1 1980\"",
    "-D__TIME__=\"00:00:00\"",
];

/// A command whose program is a compiler's driver.
pub struct CompilerCommand {
    words: Vec<Vec<u8>>,
    /// The directory under `/build` in which it runs.
    directory: Vec<u8>,
}

/// Whether `program` is a driver, perhaps with a target and a version: `x86_64-linux-gnu-g++-12`.
fn is_driver(program: &[u8]) -> bool {
    let name = String::from_utf8_lossy(split_path(program).1);
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.' || c == '-');
    DRIVERS.contains(&stem.rsplit('-').next().unwrap_or(stem))
}

fn is_among(word: &[u8], set: &[&str]) -> bool {
    set.iter().any(|member| member.as_bytes() == word)
}

impl CompilerCommand {
    /// Returns `None` if the program of `words` is no compiler.
    pub fn new(words: &[Vec<u8>], directory: &[u8]) -> Option<CompilerCommand> {
        is_driver(words.first()?).then(|| CompilerCommand {
            words: words.into(),
            directory: directory.into(),
        })
    }

    /// Like [`CompilerCommand::new`] for a line of shell. It must be just one command.
    pub fn of_line(line: &[u8], directory: &[u8]) -> Option<CompilerCommand> {
        let program = line.split(|&byte| byte == b' ').next()?;
        if !is_driver(program) || program.contains(&b'=') {
            return None;
        }
        CompilerCommand::new(&split_plain_command(line)?, directory)
    }

    pub fn into_words(self) -> Vec<Vec<u8>> {
        self.words
    }

    fn has_any(&self, options: &[&str]) -> bool {
        self.words.iter().any(|word| is_among(word, options))
    }

    /// The words that are neither options nor their values.
    fn operands(&self) -> impl Iterator<Item = &[u8]> {
        self.words.windows(2).filter_map(|pair| {
            let is_value = is_among(&pair[0], &OPTIONS_WITH_VALUES);
            (!is_value && !pair[1].starts_with(b"-")).then_some(&pair[1][..])
        })
    }

    /// The files that it compiles, as it spells them. There are none if it only preprocesses.
    pub fn sources(&self) -> Vec<&[u8]> {
        if self.has_any(&PREPROCESSING_OPTIONS) {
            return Vec::new();
        }
        let is_source = |word: &&[u8]| {
            let mut pieces = word.rsplit(|&byte| byte == b'.');
            is_among(pieces.next().unwrap_or_default(), &SOURCE_SUFFIXES) && pieces.next().is_some()
        };
        self.operands().filter(is_source).collect()
    }

    /// What `-o` names.
    pub(crate) fn output(&self) -> Option<&[u8]> {
        let pair = self.words.windows(2).rfind(|pair| pair[0] == b"-o")?;
        Some(&pair[1])
    }

    /// Says what it does, as in "compile src/a.c".
    pub(crate) fn label(&self) -> Option<String> {
        let (verb, file) = match (&self.sources()[..], self.output()) {
            ([source], _) => ("compile", *source),
            _ if self.has_any(&PREPROCESSING_OPTIONS) => ("preprocess", self.operands().next()?),
            (_, Some(output)) => ("link", output),
            _ => return None,
        };
        let file = path_in_build(&self.directory, file).unwrap_or(file.into());
        Some(format!("{verb} {}", show(&file)))
    }

    /// Adds `options` last, where they win, if it compiles anything.
    pub(crate) fn add_compile_options(&mut self, options: &[&[u8]]) {
        if !self.sources().is_empty() {
            self.words.extend(options.iter().map(|word| word.to_vec()));
        }
    }

    /// Makes the outputs the same each time, and points their debugging information into the mount.
    /// Returns whether that needs the `stamp` of `Run`.
    pub(crate) fn make_reproducible(&mut self) -> bool {
        let Some(&source) = self.sources().first() else {
            return false;
        };
        // Without `-o`, the compiler names its output after the source.
        let output = self.output().unwrap_or(source).to_vec();
        let has_prefix = |prefix: &str| {
            let mut words = self.words.iter();
            words.any(|word| word.starts_with(prefix.as_bytes()))
        };
        let is_seeded_by_clock = ["-flto", "--coverage", "-ftest-coverage", "-fprofile-"]
            .into_iter()
            .any(has_prefix);
        let is_compressed = has_prefix("-gz");
        let is_debug = |word: &Vec<u8>| word.starts_with(b"-g") && word != b"-g0";
        let is_precompiled = |suffix: &&str| output.ends_with(suffix.as_bytes());
        let stamps =
            self.words.iter().any(is_debug) && !PRECOMPILED_SUFFIXES.iter().any(is_precompiled);

        // clang warns of a macro's definition that it has no use for, as with plain assembly.
        let is_clang = String::from_utf8_lossy(split_path(&self.words[0]).1).contains("clang");
        if is_clang && !self.sources().iter().all(|source| source.ends_with(b".s")) {
            self.words.splice(1..1, FIXED_DATE_OPTIONS.map(Vec::from));
        }

        // These go first, so that the project's own options win.
        if is_seeded_by_clock {
            self.words
                .insert(1, [b"-frandom-seed=", &output[..]].concat());
        }
        if stamps {
            self.words.insert(1, DEBUG_PATH_OPTION.into());
            if is_compressed {
                self.words.push(b"-gz=none".into());
            }
        }
        stamps
    }

    /// If it links, lets the result find the shared libraries of the same build from wherever the
    /// two are shipped or installed. `library_path` is the value of `LIBRARY_PATH`.
    pub(crate) fn add_relative_run_path(&mut self, library_path: &[u8]) {
        if self.has_any(&NOT_DYNAMIC_OPTIONS) || self.has_any(&PREPROCESSING_OPTIONS) {
            return;
        }
        let output = self.output().unwrap_or(b"a.out");
        let Some(output) = path_in_build(&self.directory, output) else {
            return;
        };
        let (origin, _) = split_path(&output);

        let mut entries: Vec<Vec<u8>> = Vec::new();
        let searched = library_path.split(|&byte| byte == b':');
        let searched = searched.filter(|directory| !directory.is_empty());
        for directory in self.library_directories().into_iter().chain(searched) {
            if let Some(directory) = path_in_build(&self.directory, directory) {
                let entry = from_origin(origin, &directory);
                if !entries.contains(&entry) {
                    entries.push(entry);
                }
            }
        }
        if !entries.is_empty() {
            entries.push(b"$ORIGIN/../lib".into());
            let option = [b"-rpath=", &entries.join(&b':')[..]].concat();
            self.words.splice(1..1, [b"-Xlinker".into(), option]);
        }
    }

    /// The directories that `-L` names, and those of the shared libraries that are named by path.
    fn library_directories(&self) -> Vec<&[u8]> {
        let mut directories = Vec::new();
        for pair in self.words.windows(2) {
            match (&pair[0][..], pair[1].strip_prefix(b"-L")) {
                (b"-L", _) => directories.push(&pair[1][..]),
                (_, Some(directory)) if !directory.is_empty() => directories.push(directory),
                _ => {}
            }
        }
        for operand in self.operands() {
            let (directory, name) = split_path(operand);
            if is_shared_library(name) {
                directories.push(directory);
            }
        }
        directories
    }
}

/// Whether `name` is like `libz.so` or `libz.so.1`.
pub fn is_shared_library(name: &[u8]) -> bool {
    let mut suffixes = name.split(|&byte| byte == b'.').skip(1);
    suffixes.any(|suffix| suffix == b"so")
}

/// Returns the entry of a run path that leads from the directory `origin` to `directory`.
fn from_origin(origin: &[u8], directory: &[u8]) -> Vec<u8> {
    let names = |path| {
        let names = <[u8]>::split(path, |&byte| byte == b'/');
        names.filter(|name| !name.is_empty()).collect::<Vec<_>>()
    };
    let from = names(origin);
    let to = names(directory);
    let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
    let mut steps = vec![b"$ORIGIN".as_slice()];
    steps.extend(std::iter::repeat_n(b"..".as_slice(), from.len() - shared));
    steps.extend(&to[shared..]);
    steps.join(&b'/')
}

/// Splits `line` as a shell would. Returns `None` if a shell would do anything more with it, such
/// as expand a variable or redirect a stream.
fn split_plain_command(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    let mut word: Option<Vec<u8>> = None;
    let mut quote = None;
    let mut bytes = line.iter().copied();
    while let Some(byte) = bytes.next() {
        let literal: &[u8] = match (quote, byte) {
            (_, b'\n' | 0) => return None,
            (Some(open), _) if open == byte => {
                quote = None;
                &[]
            }
            (Some(b'\''), _) => &[byte],
            (_, b'$' | b'`') => return None,
            (_, b'\\') => match bytes.next().filter(|next| *next != b'\n')? {
                // Between double quotes, a backslash stays unless it escapes something.
                next if quote.is_some() && !b"$`\"\\".contains(&next) => &[b'\\', next],
                next => &[next],
            },
            (Some(_), _) => &[byte],
            (None, b'\'' | b'"') => {
                quote = Some(byte);
                &[]
            }
            (None, b' ' | b'\t') => {
                words.extend(word.take());
                continue;
            }
            (None, _) if b"|&;<>()*?[#~{".contains(&byte) => return None,
            (None, _) => &[byte],
        };
        word.get_or_insert_default().extend_from_slice(literal);
    }
    words.extend(word);
    quote.is_none().then_some(words)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    fn command(line: &str, directory: &str) -> CompilerCommand {
        CompilerCommand::of_line(line.as_bytes(), directory.as_bytes()).unwrap()
    }

    #[test]
    fn a_line_that_is_split_gives_the_words_that_a_real_shell_gives() {
        let line = proptest::string::string_regex(r#"[ab \\'"$=;*]{0,12}"#).unwrap();
        let split_lines = std::cell::Cell::new(0);
        let outcome = crate::tests::seeded_runner(600).run(&line, |line| {
            if let Some(words) = split_plain_command(line.as_bytes()) {
                let script = format!("printf '%s|' first {line}");
                let printed = Command::new("sh").args(["-c", &script]).output().unwrap();
                let ours = words.iter().flat_map(|word| [&word[..], b"|"].concat());
                let expected = [b"first|".to_vec(), ours.collect()].concat();
                proptest::prop_assert_eq!(printed.stdout, expected);
                split_lines.set(split_lines.get() + 1);
            }
            Ok(())
        });
        outcome.unwrap();
        assert!(split_lines.get() > 50);
    }

    #[test]
    fn a_label_names_the_file_as_the_project_does() {
        let label = |line| command(line, "out").label().unwrap();
        assert_eq!(label("cc -include x.c -c ../a.c -o a.o"), "compile a.c");
        assert_eq!(label("/usr/bin/g++-12 -c /build/s/a.cc"), "compile s/a.cc");
        assert_eq!(label("cc a.o b.o -o bin/p"), "link out/bin/p");
        assert_eq!(label("cc -MM a.c"), "preprocess out/a.c");
    }

    #[test]
    fn a_link_finds_the_libraries_of_its_own_build_and_no_others() {
        let mut link = command(
            "cc m.o -L../lib -L/usr/lib ../x/libx.so.1 -o .libs/m",
            "cli",
        );
        link.add_relative_run_path(b"/build/.packages/lib");
        let expected = "-rpath=$ORIGIN/../../lib:$ORIGIN/../../x:$ORIGIN/../../.packages/lib:\
            $ORIGIN/../lib";
        assert_eq!(link.words[2], expected.as_bytes());

        let mut fixed = command("cc -static m.o -L. -o m", "");
        fixed.add_relative_run_path(b"");
        assert_eq!(fixed.words[1], b"-static");
    }
}

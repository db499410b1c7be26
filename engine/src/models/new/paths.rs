//! What a file's path says about its purpose. It decides only where the compiler and the linker
//! cannot.

use std::sync::LazyLock;

use regex::bytes::Regex;
use vesta_store::split_path;

static TEST: LazyLock<Regex> = LazyLock::new(|| words("(unit)?tests?|testsuite"));
/// Catches `gtest_main.cc` and `doctest.cpp` too.
static MENTIONS_TEST: LazyLock<Regex> = LazyLock::new(|| pattern("(?i-u)test|catch"));
static SIDE_DIRECTORY: LazyLock<Regex> = LazyLock::new(|| {
    words(
        "(unit)?tests?|testsuite|examples?|samples?|demos?|bench(es|marks?)?|\
         [a-z]*fuzz[a-z]*|docs?|contrib",
    )
});
static OTHER_PLATFORM: LazyLock<Regex> = LazyLock::new(|| {
    words(
        "win(32|64|dows|ce|rt)?|w32|msvc|mingw|cygwin|darwin|mac(os|osx)?|osx|apple|ios|android|\
         (free|open|net)?bsd|solaris|sunos|aix|hpux|haiku|hurd|os2|(ms)?dos|djgpp|amiga|vms|qnx|\
         zos|os390|os400|ibmi|emscripten|wasm|wasi|vxworks|plan9|fuchsia",
    )
});
static UNIX: LazyLock<Regex> = LazyLock::new(|| words("unix|posix|pthreads?"));
static LINUX: LazyLock<Regex> = LazyLock::new(|| words("linux|epoll|inotify"));
static STAND_IN: LazyLock<Regex> =
    LazyLock::new(|| words("stubs?|dummy|fake|mock|null|none|no|fallback|old"));

pub(super) fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

/// Matches a path that has one of `choices` as a word of its own.
fn words(choices: &str) -> Regex {
    pattern(&format!("(?i-u)(^|[/_-])({choices})([/_.-]|$)"))
}

pub(super) fn is_test(path: &[u8]) -> bool {
    TEST.is_match(path)
}

pub(super) fn may_run_tests(path: &[u8]) -> bool {
    MENTIONS_TEST.is_match(path)
}

/// Whether a file that [`is_aside`] is so only by a weak sign.
pub(super) fn may_serve_library(path: &[u8]) -> bool {
    names(path).any(|name| name == b"contrib") || !is_in_side_directory(path)
}

/// Whether the file lies among tests, examples or the like.
fn is_in_side_directory(path: &[u8]) -> bool {
    SIDE_DIRECTORY.is_match(split_path(path).0)
}

/// Whether the file is a test or an example or serves one, and so has no place in the library.
pub(super) fn is_aside(path: &[u8]) -> bool {
    is_test(path) || is_in_side_directory(path)
}

pub(super) fn is_for_other_platform(path: &[u8]) -> bool {
    OTHER_PLATFORM.is_match(path)
}

/// Whether a build that lacks the file lacks something that the project is about.
pub(super) fn is_central(path: &[u8]) -> bool {
    !is_aside(path) && !is_for_other_platform(path)
}

/// Of several files that do the same job, the one with the highest number suits this machine best.
pub(super) fn suitability(path: &[u8]) -> u8 {
    if LINUX.is_match(path) {
        4
    } else if is_for_other_platform(path) {
        0
    } else if STAND_IN.is_match(path) {
        1
    } else if UNIX.is_match(path) {
        3
    } else {
        2
    }
}

/// How many directories two paths start with in common, and then whether they end in the same one.
pub(super) fn nearness(a: &[u8], b: &[u8]) -> (usize, bool) {
    let (a, b) = (split_path(a).0, split_path(b).0);
    let pairs = names(a).zip(names(b));
    (pairs.take_while(|(a, b)| a == b).count(), a == b)
}

pub(super) fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/')
        .filter(|name| !name.is_empty())
}

/// The path without its last dot and what follows, and what follows.
pub(super) fn split_suffix(path: &[u8]) -> (&[u8], &[u8]) {
    let name = split_path(path).1;
    match name.iter().rposition(|&byte| byte == b'.') {
        Some(dot) => (&path[..path.len() - name.len() + dot], &name[dot + 1..]),
        None => (path, b""),
    }
}

pub(super) fn stem(path: &[u8]) -> &[u8] {
    split_suffix(split_path(path).1).0
}

/// Whether the suffix of `path` is one of the words in `suffixes`.
pub(super) fn has_suffix(path: &[u8], suffixes: &str) -> bool {
    let suffix = split_suffix(path).1;
    suffixes.split(' ').any(|one| one.as_bytes() == suffix)
}

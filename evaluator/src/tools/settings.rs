//! The options of `Run` that travel among a call's variables.
//!
//! [`ToolCall`] is released, and so can gain no field. These options are therefore kept in its
//! `env`, under names that start with `=`, which no real variable's can. That also puts them in the
//! tool cache's key, and leaves the key of a call without them as it always was.

use std::collections::BTreeMap;

#[cfg(doc)]
use crate::ToolCall;

/// A call's variables, by name.
pub(crate) type Variables = BTreeMap<Vec<u8>, Vec<u8>>;

/// One such option. Its value is a list of words.
#[derive(Clone, Copy)]
pub enum RunSetting {
    /// The directory under `/build` in which the tool starts.
    Directory,
    /// The tool is shown stand-ins, except for the files whose names match these patterns.
    StandInsExcept,
    /// Stand-ins are given up if the tool reads a file with one of these texts in it.
    StandInsUnless,
    /// The programs whose every use is a run of its own.
    Delegate,
    /// Options to add to each of those runs that compiles.
    CompileOptions,
    /// The tool gets a jobserver in this style, which is `pipe` or `fifo`.
    Jobserver,
}

impl RunSetting {
    fn variable(self) -> &'static [u8] {
        match self {
            RunSetting::Directory => b"=directory",
            RunSetting::StandInsExcept => b"=stand-ins-except",
            RunSetting::StandInsUnless => b"=stand-ins-unless",
            RunSetting::Delegate => b"=delegate",
            RunSetting::CompileOptions => b"=compile-options",
            RunSetting::Jobserver => b"=jobserver",
        }
    }

    /// Whether the entry of `env` that is called `name` is a setting, and not a variable.
    pub fn is_named(name: &[u8]) -> bool {
        name.starts_with(b"=")
    }

    /// Returns the setting's words, or `None` if it is not set.
    pub fn get(self, env: &Variables) -> Option<Vec<&[u8]>> {
        let value = env.get(self.variable())?;
        let words = value.split_inclusive(|&byte| byte == 0);
        Some(words.map(|word| &word[..word.len() - 1]).collect())
    }

    /// Each of `words` is stored with a zero byte after it, and must have none in it.
    pub(crate) fn set(self, env: &mut Variables, words: &[impl AsRef<[u8]>]) {
        let mut value = Vec::new();
        for word in words {
            value.extend_from_slice(word.as_ref());
            value.push(0);
        }
        env.insert(self.variable().into(), value);
    }
}

/// Returns where a tool with these variables starts, as a path under `/build`.
pub fn working_directory(env: &Variables) -> &[u8] {
    match RunSetting::Directory.get(env).as_deref() {
        Some([directory]) => directory,
        _ => b"",
    }
}

/// The top of `/build` is not written down, so that a call which names it keeps its usual key.
pub(crate) fn set_working_directory(env: &mut Variables, directory: &[u8]) {
    if !directory.is_empty() {
        RunSetting::Directory.set(env, &[directory]);
    }
}

/// Returns the path under `/build` that a tool in `directory` means by `path`. There is none if it
/// lies outside. Only the spelling counts, so links are not followed.
pub fn path_in_build(directory: &[u8], path: &[u8]) -> Option<Vec<u8>> {
    use crate::load::paths::relative_to;
    match path.strip_prefix(b"/build") {
        Some([]) => Some(Vec::new()),
        Some([b'/', below @ ..]) => relative_to(b"", below),
        _ => relative_to(directory, path),
    }
}

//! Writes values out: as JSON, in the language's own syntax, and as the words of a shell command.

use serde_json::Value as Json;
use vesta_store::text::show;
use vesta_store::{Error, Store};

use crate::syntax::is_plain_name;
use crate::values::data::{Data, DataTree};

/// A list or a binding goes on one line if its parts fit in the usual width of a terminal.
const LINE_WIDTH: usize = 80;

/// How much of a text an error quotes. It is enough to recognise the text by, and fits on a line.
const MAX_QUOTED_BYTES: usize = 40;

impl Data {
    /// Returns the value as JSON, in which `ERR` is `null`. What JSON cannot express appears as a
    /// string such as `"<function>"`. It fails for a text or a name that is not UTF-8.
    pub fn to_json(&self, store: &Store) -> Result<Json, Error> {
        json(store, &self.0, &|what| Ok(format!("<{what}>").into()))
    }

    /// Like [`Data::to_json`], but it fails for what JSON cannot express, as `to-json` must.
    pub(crate) fn strict_json(&self, store: &Store) -> Result<Json, Error> {
        json(store, &self.0, &|what| {
            let message = format!("to-json takes only data, and this holds: {what}");
            Err(Error::new(message))
        })
    }

    /// Returns a type that the value has, judged by its outermost layer alone.
    pub fn type_name(&self) -> &'static str {
        match self.0 {
            DataTree::Bool(_) => "BOOL",
            DataTree::Int(_) => "INT",
            DataTree::Text(_) => "TEXT",
            DataTree::List(_) => "LIST(ANY)",
            DataTree::Type(_) => "TYPE",
            _ => "ANY",
        }
    }

    /// Returns the value as a model would write it. A file appears as its contents if `with_files`
    /// is set, and otherwise as its path.
    pub fn to_model_text(&self, store: &Store, with_files: bool) -> Result<String, Error> {
        model_text(store, &self.0, with_files)
    }
}

/// `inexpressible` is given the description of a function, a type or an opaque value, and decides
/// what stands for it.
fn json(
    store: &Store,
    tree: &DataTree,
    inexpressible: &dyn Fn(&str) -> Result<Json, Error>,
) -> Result<Json, Error> {
    let part = |tree: &DataTree| json(store, tree, inexpressible);
    Ok(match tree {
        DataTree::Err => Json::Null,
        DataTree::Bool(bool) => (*bool).into(),
        DataTree::Int(int) => (*int).into(),
        DataTree::Text(text) => json_string(&text.load(store)?)?.into(),
        DataTree::List(items) => items.iter().map(part).collect::<Result<_, _>>()?,
        // `NIL` must look the same in both of its forms.
        DataTree::Binding(members) if members.is_empty() => Json::Array(Vec::new()),
        DataTree::Binding(members) => {
            let mut object = serde_json::Map::new();
            for (name, member) in members.iter() {
                object.insert(json_string(name)?, part(member)?);
            }
            Json::Object(object)
        }
        DataTree::Directory(digest) => part(&DataTree::of_directory(store, *digest)?)?,
        DataTree::Function => inexpressible("function")?,
        DataTree::Opaque(what, _) | DataTree::Type(what) => inexpressible(what)?,
    })
}

fn json_string(bytes: &[u8]) -> Result<String, Error> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Ok(text.to_owned());
    }
    let start = show(&bytes[..bytes.len().min(MAX_QUOTED_BYTES)]);
    let error = Error::new(format!("JSON cannot hold \"{start}\", which is not UTF-8"));
    Err(error.hint("leave that text out, or take its fingerprint"))
}

fn model_text(store: &Store, tree: &DataTree, with_files: bool) -> Result<String, Error> {
    let part = |tree: &DataTree| model_text(store, tree, with_files);
    Ok(match tree {
        DataTree::Err => "ERR".into(),
        DataTree::Bool(bool) => bool.to_string().to_uppercase(),
        DataTree::Int(int) => int.to_string(),
        DataTree::Text(text) => match text.path() {
            Some(path) if !with_files => format!("<file {path}>"),
            _ => quote_text(&text.load(store)?),
        },
        DataTree::List(items) => {
            let items = items.iter().map(part).collect::<Result<_, _>>()?;
            bracket(["(", ")"], "", items)
        }
        DataTree::Binding(members) => {
            let mut named = Vec::new();
            for (name, member) in members.iter() {
                named.push(format!("{} = {}", quote_name(name), part(member)?));
            }
            bracket(["{", "}"], " ", named)
        }
        DataTree::Directory(digest) => part(&DataTree::of_directory(store, *digest)?)?,
        DataTree::Function => "<function>".into(),
        DataTree::Opaque(what, _) | DataTree::Type(what) => format!("<{what}>"),
    })
}

/// Puts `parts` between brackets: on one line, with `padding` inside each bracket, or if they do
/// not fit, indented on lines of their own.
pub(crate) fn bracket([open, close]: [&str; 2], padding: &str, parts: Vec<String>) -> String {
    if parts.is_empty() {
        return "NIL".into();
    }
    let width: usize = parts.iter().map(|part| part.len() + ", ".len()).sum();
    if width <= LINE_WIDTH {
        return format!("{open}{padding}{}{padding}{close}", parts.join(", "));
    }
    let indented = parts.join(",\n").replace('\n', "\n  ");
    format!("{open}\n  {indented}\n{close}")
}

/// Returns a text as a model would write it, in double quotes and with escapes.
pub fn quote_text(bytes: &[u8]) -> String {
    // The text's own backslashes are set aside first, since `show` adds some that must stay single.
    let pieces: Vec<String> = bytes
        .split(|&byte| byte == b'\\')
        .map(|piece| show(piece).replace('"', "\\\""))
        .collect();
    format!("\"{}\"", pieces.join("\\\\"))
}

/// Returns a name as a model would write it, in backquotes if it needs them.
pub fn quote_name(name: &[u8]) -> String {
    let shown = show(name);
    if is_plain_name(&shown) {
        shown
    } else {
        format!("`{shown}`")
    }
}

/// Returns a command as one line, which a POSIX shell would split into the same `words`.
///
/// The line is part of a failure's JSON, so its form is fixed: a word is bare, or is in single
/// quotes. That is why `shlex` does not write it. It quotes options such as `-DX=1` too, and
/// changes to double quotes for some words.
pub fn shell_words(words: &[Vec<u8>]) -> Vec<u8> {
    let quoted: Vec<_> = words.iter().map(|word| shell_word(word)).collect();
    quoted.join(&b' ')
}

fn shell_word(word: &[u8]) -> Vec<u8> {
    if is_bare_word(word) {
        return word.to_vec();
    }
    let mut quoted = vec![b'\''];
    for &byte in word {
        if byte == b'\'' {
            // Nothing can be escaped inside single quotes, so they are closed around this one.
            quoted.extend(br"'\''");
        } else {
            quoted.push(byte);
        }
    }
    quoted.push(b'\'');
    quoted
}

fn is_bare_word(word: &[u8]) -> bool {
    let is_bare = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-+=.,/:@%".contains(byte);
    !word.is_empty() && word.iter().all(is_bare)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::shell_words;
    use crate::tests::seeded_runner;

    #[test]
    fn only_words_that_need_it_are_quoted() {
        let words = ["cc", "-DX=1", "-Wl,-z,now", "50%", "", "a b", "$x", "it's"].map(Vec::from);
        let expected = r"cc -DX=1 -Wl,-z,now 50% '' 'a b' '$x' 'it'\''s'";
        assert_eq!(String::from_utf8(shell_words(&words)).unwrap(), expected);
    }

    #[test]
    fn any_bytes_split_into_the_same_words() {
        let commands = vec(vec(any::<u8>(), 0..12), 0..4);
        let outcome = seeded_runner(256).run(&commands, |words| {
            prop_assert_eq!(shlex::bytes::split(&shell_words(&words)), Some(words));
            Ok(())
        });
        outcome.unwrap();
    }
}

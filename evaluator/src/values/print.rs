//! Writes values out, as JSON and in the language's own syntax.

use serde_json::Value as Json;
use vesta_store::text::show;
use vesta_store::{Error, Store};

use crate::syntax::is_plain_name;
use crate::values::data::{Data, DataTree};

const LINE_WIDTH: usize = 80;

impl Data {
    /// What JSON cannot express appears as a string such as `"<function>"`.
    pub fn to_json(&self, store: &Store) -> Result<Json, Error> {
        json(store, &self.0, &|what| Ok(format!("<{what}>").into()))
    }

    pub(crate) fn strict_json(&self, store: &Store) -> Result<Json, Error> {
        json(store, &self.0, &|what| {
            Err(Error::new(format!(
                "to-json takes only data, and this holds: {what}"
            )))
        })
    }

    /// The type that it has by its outermost part.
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

    /// The value as a model would write it. Files appear by name, unless `with_files`.
    pub fn to_model_text(&self, store: &Store, with_files: bool) -> Result<String, Error> {
        model_text(store, &self.0, with_files)
    }
}

fn json(
    store: &Store,
    shape: &DataTree,
    other: &dyn Fn(&str) -> Result<Json, Error>,
) -> Result<Json, Error> {
    let string = |bytes: &[u8]| {
        str::from_utf8(bytes).map(String::from).map_err(|_| {
            Error::new(format!(
                "JSON cannot hold \"{}\", which is not UTF-8",
                show(&bytes[..bytes.len().min(40)])
            ))
            .hint("leave that text out, or take its fingerprint")
        })
    };
    Ok(match shape {
        DataTree::Err => Json::Null,
        DataTree::Bool(bool) => (*bool).into(),
        DataTree::Int(int) => (*int).into(),
        DataTree::Text(text) => string(&text.load(store)?)?.into(),
        DataTree::List(items) => items
            .iter()
            .map(|item| json(store, item, other))
            .collect::<Result<_, _>>()?,
        DataTree::Binding(parts) if parts.is_empty() => Json::Array(Vec::new()),
        DataTree::Binding(parts) => Json::Object(
            parts
                .iter()
                .map(|(name, part)| Ok((string(name)?, json(store, part, other)?)))
                .collect::<Result<_, Error>>()?,
        ),
        DataTree::Directory(digest) => {
            json(store, &DataTree::of_directory(store, *digest)?, other)?
        }
        DataTree::Function => other("function")?,
        DataTree::Opaque(what, _) | DataTree::Type(what) => other(what)?,
    })
}

fn model_text(store: &Store, shape: &DataTree, with_files: bool) -> Result<String, Error> {
    let part = |shape| model_text(store, shape, with_files);
    Ok(match shape {
        DataTree::Err => "ERR".into(),
        DataTree::Bool(bool) => bool.to_string().to_uppercase(),
        DataTree::Int(int) => int.to_string(),
        DataTree::Text(text) => match text.path() {
            Some(path) if !with_files => format!("<file {path}>"),
            _ => quote_text(&text.load(store)?),
        },
        DataTree::List(items) => bracket(
            ["(", ")"],
            "",
            items.iter().map(part).collect::<Result<_, _>>()?,
        ),
        DataTree::Binding(parts) => {
            let named = parts
                .iter()
                .map(|(name, shape)| Ok(format!("{} = {}", quote_name(name), part(shape)?)));
            bracket(["{", "}"], " ", named.collect::<Result<_, Error>>()?)
        }
        DataTree::Directory(digest) => {
            model_text(store, &DataTree::of_directory(store, *digest)?, with_files)?
        }
        DataTree::Function => "<function>".into(),
        DataTree::Opaque(what, _) | DataTree::Type(what) => format!("<{what}>"),
    })
}

fn bracket([open, close]: [&str; 2], padding: &str, parts: Vec<String>) -> String {
    if parts.is_empty() {
        "NIL".into()
    } else if parts.iter().map(|part| part.len() + 2).sum::<usize>() <= LINE_WIDTH {
        format!("{open}{padding}{}{padding}{close}", parts.join(", "))
    } else {
        format!(
            "{open}\n  {}\n{close}",
            parts.join(",\n").replace('\n', "\n  ")
        )
    }
}

/// A text as a model would write it.
pub fn quote_text(bytes: &[u8]) -> String {
    let pieces = bytes
        .split(|&b| b == b'\\')
        .map(|piece| show(piece).replace('"', "\\\""));
    format!("\"{}\"", pieces.collect::<Vec<_>>().join("\\\\"))
}

/// A name as a model would write it.
pub fn quote_name(name: &[u8]) -> String {
    let shown = show(name);
    if is_plain_name(&shown) {
        shown
    } else {
        format!("`{shown}`")
    }
}

/// A command as a shell would need it.
pub fn shell_words(words: &[Vec<u8>]) -> Vec<u8> {
    let quoted = |word: &Vec<u8>| {
        let is_plain = !word.is_empty()
            && word
                .iter()
                .all(|b| b.is_ascii_alphanumeric() || b"_-+=.,/:@%".contains(b));
        let inner = word
            .split(|&b| b == b'\'')
            .collect::<Vec<_>>()
            .join(&br"'\''"[..]);
        if is_plain {
            inner
        } else {
            [b"'", &inner[..], b"'"].concat()
        }
    };
    words.iter().map(quoted).collect::<Vec<_>>().join(&b' ')
}

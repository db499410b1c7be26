//! The built-ins for texts and files.
//!
//! A text is any bytes, and lengths and positions count bytes. A file is a text that also has a
//! path and a kind. The built-ins that only change those do not read the contents, so they work on
//! files of any size.

use memchr::memmem;
use vesta_store::text::show;
use vesta_store::{FileKind, check_file_name};

use super::lists::check_length;
use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::values::{MAX_TEXT_BYTES, Text, Value};

/// The longest target of a symbolic link. Linux allows 4096 bytes, with the zero that ends them.
const MAX_LINK_TARGET_BYTES: usize = 4095;

/// How much of a text a message quotes. About a line is enough to recognise it, and the text may be
/// a whole file.
const MAX_QUOTED_BYTES: usize = 80;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin::variadic("concat", concat),
    Builtin::new("join", 2, join),
    Builtin::new("length", 1, length),
    Builtin::new("sub", 3, sub),
    Builtin::new("find", 2, find),
    Builtin::new("starts-with", 2, starts_with),
    Builtin::new("ends-with", 2, ends_with),
    Builtin::new("replace", 3, replace),
    Builtin::new("split", 2, split),
    Builtin::new("to-text", 1, to_text),
    Builtin::new("to-int", 1, to_int),
    Builtin::new("file", 2, file),
    Builtin::new("path-of", 1, path_of),
    Builtin::new("executable", 1, executable),
    Builtin::new("symlink", 1, symlink),
];

fn concat(args: &Args) -> Eval<Value> {
    join_values(args, &args.all()?, b"")
}

/// `join(list, separator)`.
fn join(args: &Args) -> Eval<Value> {
    let values = args.cx.force_all(&args.list(0)?)?;
    let separator = args.bytes(1)?;
    join_values(args, &values, &separator)
}

/// Joins `values`, which must be texts. Their sizes are added up before any is read, so that files
/// too large to join are never loaded.
fn join_values(args: &Args, values: &[Value], separator: &[u8]) -> Eval<Value> {
    let texts: Vec<Text> = values
        .iter()
        .map(|value| value.to_text(args.function))
        .collect::<Eval<_>>()?;
    if texts.iter().map(Text::size).sum::<u64>() > MAX_TEXT_BYTES as u64 {
        return Err(Text::too_large().into());
    }
    let contents: Vec<_> = texts
        .iter()
        .map(|text| text.bytes(args.cx))
        .collect::<Eval<_>>()?;
    join_bytes(&contents, separator)
}

/// Joins `pieces` into a text, unless that would be too large.
fn join_bytes(pieces: &[impl AsRef<[u8]>], separator: &[u8]) -> Eval<Value> {
    let pieces: Vec<&[u8]> = pieces.iter().map(AsRef::as_ref).collect();
    let piece_bytes: usize = pieces.iter().map(|piece| piece.len()).sum();
    let separator_bytes = pieces.len().saturating_sub(1) * separator.len();
    if piece_bytes + separator_bytes > MAX_TEXT_BYTES {
        return Err(Text::too_large().into());
    }
    Ok(Value::text(pieces.join(separator)))
}

/// `length(value)` counts the bytes of a text, the elements of a list or the names of a binding.
fn length(args: &Args) -> Eval<Value> {
    let length = match args.value(0)? {
        Value::Text(text) => match text.in_memory() {
            Some(bytes) => bytes.len() as i64,
            None => text.pinned_blob(args.cx).size as i64,
        },
        Value::List(list) => list.len() as i64,
        Value::Binding(binding) => binding.names(args.cx)?.len() as i64,
        other => return Err(other.is_not("a text, a list or a binding", "length")),
    };
    Ok(Value::Int(length))
}

/// `sub(text, start, count)` gives as much of that stretch as the text has.
fn sub(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    let start = args.count(1)?.min(text.len());
    let count = args.count(2)?.min(text.len() - start);
    Ok(Value::text(&text[start..start + count]))
}

/// `find(text, part)` is the position of the first occurrence, or -1.
fn find(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    let part = args.bytes(1)?;
    let position = memmem::find(&text, &part).map_or(-1, |at| at as i64);
    Ok(Value::Int(position))
}

fn starts_with(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    let prefix = args.bytes(1)?;
    Ok(Value::Bool(text.starts_with(&prefix)))
}

fn ends_with(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    let suffix = args.bytes(1)?;
    Ok(Value::Bool(text.ends_with(&suffix)))
}

/// `replace(text, old, new)` replaces every occurrence.
fn replace(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    let old = args.bytes(1)?;
    let pieces = split_bytes(args, &text, &old)?;
    let new = args.bytes(2)?;
    join_bytes(&pieces, &new)
}

/// `split(text, separator)` keeps empty pieces, so that `join` undoes it.
fn split(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    let separator = args.bytes(1)?;
    let pieces = split_bytes(args, &text, &separator)?;
    Ok(Value::list(pieces.into_iter().map(Value::text)))
}

/// Cuts `text` at each occurrence of `separator`, into no more pieces than a list may have.
fn split_bytes<'a>(args: &Args, text: &'a [u8], separator: &[u8]) -> Eval<Vec<&'a [u8]>> {
    if separator.is_empty() {
        return fail(format!("{} cannot look for an empty text", args.function));
    }
    let mut pieces = Vec::new();
    let mut start = 0;
    for end in memmem::find_iter(text, separator).chain([text.len()]) {
        pieces.push(&text[start..end]);
        check_length(pieces.len())?;
        start = end + separator.len();
    }
    Ok(pieces)
}

/// `to-text(value)` spells an integer or a boolean. Of a file, it drops the path and the kind.
fn to_text(args: &Args) -> Eval<Value> {
    match args.value(0)? {
        Value::Int(int) => Ok(Value::text(int.to_string())),
        Value::Bool(bool) => Ok(Value::text(if bool { "TRUE" } else { "FALSE" })),
        Value::Text(text) => Ok(Value::Text(text.relabelled(None, FileKind::Plain))),
        other => Err(other.is_not("an int, a bool or a text", "to-text")),
    }
}

/// `to-int(text)` allows white space around the number, such as the line end that a tool prints.
fn to_int(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    if let Ok(digits) = str::from_utf8(text.trim_ascii())
        && let Ok(int) = digits.parse()
    {
        return Ok(Value::Int(int));
    }
    let quoted = show(&text[..text.len().min(MAX_QUOTED_BYTES)]);
    fail(format!(
        "to-int is given \"{quoted}\", which is not a 64-bit integer"
    ))
}

/// `file(path, text)` gives the text a path, and keeps its kind.
fn file(args: &Args) -> Eval<Value> {
    let path = args.name(0)?;
    let mut components = path.split(|&b| b == b'/');
    if components.any(|name| check_file_name(name).is_err()) {
        let failure = Failure::new(format!("\"{path}\" cannot be a file's path"));
        let hint = "a path is relative, and has no empty, `.` or `..` component";
        return Err(failure.hint(hint).into());
    }
    let text = args.text(1)?;
    Ok(Value::Text(text.relabelled(Some(path), text.kind())))
}

/// `path-of(text)` is `ERR` for a text without a path.
fn path_of(args: &Args) -> Eval<Value> {
    match args.text(0)?.path() {
        Some(path) => Ok(Value::text(path)),
        None => Ok(Value::Err),
    }
}

/// `executable(text)` changes the text's kind, and keeps its path.
fn executable(args: &Args) -> Eval<Value> {
    let text = args.text(0)?;
    let executable = text.relabelled(text.path(), FileKind::Executable);
    Ok(Value::Text(executable))
}

/// `symlink(target)` makes a symbolic link, which is a text that holds its target.
fn symlink(args: &Args) -> Eval<Value> {
    let target = args.bytes(0)?;
    if target.is_empty() || target.len() > MAX_LINK_TARGET_BYTES || target.contains(&0) {
        return fail(format!(
            "a link's target is 1 to {MAX_LINK_TARGET_BYTES} bytes long, and has no zero byte"
        ));
    }
    let link = Text::new(target).relabelled(None, FileKind::Link);
    Ok(Value::Text(link))
}

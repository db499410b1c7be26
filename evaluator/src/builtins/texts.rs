//! Built-ins for texts and files.

use memchr::memmem;
use vesta_store::text::show;
use vesta_store::{FileKind, check_file_name};

use super::lists::check_length;
use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::values::{MAX_TEXT_BYTES, Text, Value};

pub(super) const ALL: &[Builtin] = &[
    ("concat", None, |args| join_values(args, &args.all()?, b"")),
    ("join", Some(2), |args| {
        join_values(args, &args.cx.force_all(&args.list(0)?)?, &args.bytes(1)?)
    }),
    ("length", Some(1), length),
    ("sub", Some(3), sub),
    ("find", Some(2), |args| {
        Ok(Value::Int(
            memmem::find(&args.bytes(0)?, &args.bytes(1)?).map_or(-1, |at| at as i64),
        ))
    }),
    ("starts-with", Some(2), |args| {
        Ok(Value::Bool(args.bytes(0)?.starts_with(&args.bytes(1)?)))
    }),
    ("ends-with", Some(2), |args| {
        Ok(Value::Bool(args.bytes(0)?.ends_with(&args.bytes(1)?)))
    }),
    ("replace", Some(3), |args| {
        join(&pieces(args, &args.bytes(0)?)?, &args.bytes(2)?)
    }),
    ("split", Some(2), |args| {
        Ok(Value::list(
            pieces(args, &args.bytes(0)?)?.into_iter().map(Value::text),
        ))
    }),
    ("to-text", Some(1), to_text),
    ("to-int", Some(1), to_int),
    ("file", Some(2), file),
    ("path-of", Some(1), |args| {
        Ok(args.text(0)?.path().map_or(Value::Err, Value::text))
    }),
    ("executable", Some(1), executable),
    ("symlink", Some(1), symlink),
];

fn join(pieces: &[impl AsRef<[u8]>], separator: &[u8]) -> Eval<Value> {
    let pieces: Vec<&[u8]> = pieces.iter().map(AsRef::as_ref).collect();
    if pieces
        .iter()
        .map(|piece| piece.len() + separator.len())
        .sum::<usize>()
        > MAX_TEXT_BYTES + separator.len()
    {
        return Err(Text::too_large().into());
    }
    Ok(Value::text(pieces.join(separator)))
}

fn join_values(args: &Args, values: &[Value], separator: &[u8]) -> Eval<Value> {
    let texts = values
        .iter()
        .map(|value| value.to_text(args.function))
        .collect::<Eval<Vec<_>>>()?;
    if texts.iter().map(Text::size).sum::<u64>() > MAX_TEXT_BYTES as u64 {
        return Err(Text::too_large().into());
    }
    join(
        &texts
            .iter()
            .map(|text| text.bytes(args.cx))
            .collect::<Eval<Vec<_>>>()?,
        separator,
    )
}

/// `text`, cut at each occurrence of the second actual.
fn pieces<'a>(args: &Args, text: &'a [u8]) -> Eval<Vec<&'a [u8]>> {
    let separator = args.bytes(1)?;
    if separator.is_empty() {
        return fail(format!("{} cannot look for an empty text", args.function));
    }
    let (mut pieces, mut start) = (Vec::new(), 0);
    for end in memmem::find_iter(text, &separator[..]).chain([text.len()]) {
        pieces.push(&text[start..end]);
        check_length(pieces.len())?;
        start = end + separator.len();
    }
    Ok(pieces)
}

fn length(args: &Args) -> Eval<Value> {
    Ok(Value::Int(match args.value(0)? {
        Value::Text(text) => text.size() as i64,
        Value::List(list) => list.len() as i64,
        Value::Binding(binding) => binding.names(args.cx)?.len() as i64,
        other => return Err(other.is_not("a text, a list or a binding", "length")),
    }))
}

fn sub(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    let rest = &text[args.count(1)?.min(text.len())..];
    Ok(Value::text(&rest[..args.count(2)?.min(rest.len())]))
}

fn to_text(args: &Args) -> Eval<Value> {
    match args.value(0)? {
        Value::Int(int) => Ok(Value::text(int.to_string())),
        Value::Bool(bool) => Ok(Value::text(if bool { "TRUE" } else { "FALSE" })),
        Value::Text(text) => Ok(Value::Text(text.relabelled(None, FileKind::Plain))),
        other => Err(other.is_not("an int, a bool or a text", "to-text")),
    }
}

fn to_int(args: &Args) -> Eval<Value> {
    let text = args.bytes(0)?;
    match str::from_utf8(text.trim_ascii()).map(str::parse) {
        Ok(Ok(int)) => Ok(Value::Int(int)),
        _ => fail(format!(
            "to-int is given \"{}\", which is not a 64-bit integer",
            show(&text[..text.len().min(80)])
        )),
    }
}

fn file(args: &Args) -> Eval<Value> {
    let path = args.name(0)?;
    if path
        .split(|&b| b == b'/')
        .any(|name| check_file_name(name).is_err())
    {
        let failure = Failure::new(format!("\"{path}\" cannot be a file's path"));
        return Err(failure
            .hint("a path is relative, and has no empty, `.` or `..` component")
            .into());
    }
    let text = args.text(1)?;
    Ok(Value::Text(text.relabelled(Some(path), text.kind())))
}

fn executable(args: &Args) -> Eval<Value> {
    let text = args.text(0)?;
    Ok(Value::Text(
        text.relabelled(text.path(), FileKind::Executable),
    ))
}

fn symlink(args: &Args) -> Eval<Value> {
    let target = args.bytes(0)?;
    if !(1..4096).contains(&target.len()) || target.contains(&0) {
        return fail("a link's target is 1 to 4095 bytes long, and has no zero byte");
    }
    Ok(Value::Text(
        Text::new(target).relabelled(None, FileKind::Link),
    ))
}

//! `vesta blame`: prints each line of a file with the version that last changed it.

use std::collections::BTreeMap;

use console::{Alignment, measure_text_width, pad_str};
use serde_json::{Value as Json, json};
use vesta::arguments::BlameArgs;
use vesta_engine::Invocation;
use vesta_engine::versions::{Blame, BlameRequest, LineOrigin, blame};
use vesta_store::text::{show, show_lines};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::changes::rename_handling;
use crate::output::colour::Colour;
use crate::output::versions::{time_of, version_json};
use crate::output::wording::json_array;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &BlameArgs,
) -> CommandResult {
    let mut request = BlameRequest::new(args.path.as_ref().unwrap_or(&args.first));
    if args.path.is_some() {
        request.version = Some(args.first.to_string_lossy().into());
    }
    request.lines = args.lines.clone();
    request.renames = rename_handling(args.viewing.no_renames);
    let blame = blame(invocation, &request)?;
    if client.wants_json {
        client.report_json(blame_json(&blame));
    } else {
        print_lines(client, &blame);
    }
    Ok(Exit::SUCCESS)
}

fn print_lines(client: &ClientConnection, blame: &Blame) {
    let is_renamed = (blame.lines.iter()).any(|line| line.origin.path != blame.path);
    let rows: Vec<_> = (blame.lines.iter())
        .map(|line| columns(&line.origin, is_renamed))
        .collect();
    let widths = [0, 1, 2, 3].map(|column| {
        let cells = rows.iter().map(|row| measure_text_width(&row[column]));
        cells.max().unwrap_or(0)
    });
    let last_number = blame.lines.last().map_or(0, |line| line.number);
    let number_width = last_number.to_string().len();

    let mut output = Vec::new();
    for (line, mut row) in blame.lines.iter().zip(rows) {
        let colour = match line.origin.version {
            Some(_) => Colour::Yellow,
            None => Colour::Red,
        };
        row[0] = client.painter().paint(colour, &row[0]);
        for (cell, width) in row.iter().zip(widths).filter(|(_, width)| *width > 0) {
            output.extend(pad_str(cell, width, Alignment::Left, None).bytes());
            output.extend(b"  ");
        }
        output.extend(format!("{:>number_width$})", line.number).bytes());
        if !line.text.is_empty() {
            output.push(b' ');
        }
        output.extend(client.shown_contents(&line.text));
        output.push(b'\n');
    }
    client.print_shown(&output);
}

/// The version, the path, the author and the day. The path is empty unless the file `is_renamed`.
fn columns(origin: &LineOrigin, is_renamed: bool) -> [String; 4] {
    let path = if is_renamed {
        show(&origin.path)
    } else {
        String::new()
    };
    let Some(version) = &origin.version else {
        return ["unsaved".into(), path, String::new(), String::new()];
    };
    // An author from git is a name and an address, of which the name is enough here.
    let author = version.author.split(" <").next().unwrap_or_default();
    let time = time_of(version);
    let day = time.split('T').next().unwrap_or_default();
    let name = version.name.to_string();
    [name, path, show(author.as_bytes()), day.into()]
}

fn blame_json(blame: &Blame) -> Json {
    let mut versions = BTreeMap::new();
    let lines = json_array(&blame.lines, |line| {
        let version = line.origin.version.as_ref();
        if let Some(version) = version {
            versions.insert(&version.name, version);
        }
        let text = match str::from_utf8(&line.text) {
            Ok(text) => text.to_owned(),
            Err(_) => show_lines(&line.text),
        };
        json!({
            "line": line.number,
            "text": text,
            "version": version.map(|version| version.name.to_string()),
            "original_path": show(&line.origin.path),
            "original_line": line.original_number,
        })
    });
    json!({
        "ok": true,
        "path": show(&blame.path),
        "lines": lines,
        "versions": json_array(versions.into_values(), version_json),
    })
}

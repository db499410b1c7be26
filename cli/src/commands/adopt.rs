//! `vesta adopt`: lets a project be built from the build files that it has.

use std::path::Path;

use serde_json::json;
use vesta::arguments::AdoptArgs;
use vesta_engine::Invocation;
use vesta_engine::adopting::{AdoptRequest, Adopted, TakenKind, adopt};
use vesta_store::text::{show, show_path};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::{failures_json, report_failed_evaluation};
use crate::output::wording::{counted, json_array};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &AdoptArgs,
) -> CommandResult {
    let mut request = AdoptRequest::new(&args.dir);
    request.using = args.using.as_deref().map(str::parse).transpose()?;
    request.arguments = args.arguments.clone();
    request.packages = args.packages.clone();
    request.paths = args.paths.clone();
    let adopted = adopt(invocation, &request)?;

    let failed = adopted
        .failure
        .as_ref()
        .map(|failed| (failed, failed.sources.reporter(invocation)));
    let errors = failed.as_ref().map_or(json!([]), |(failed, reporter)| {
        failures_json(reporter, &failed.failures)
    });
    let json = json!({
        "ok": failed.is_none(),
        "using": adopted.system.name(),
        "tools": adopted.tools.to_string(),
        "taken": json_array(&adopted.taken, |item| {
            json!({"kind": item.kind.keyword(), "name": item.name, "version": item.version})
        }),
        "written": json_array(&adopted.written, |path| json!(path.to_string_lossy())),
        "kept": adopted.kept_files,
        "differences": adopted.differences,
        "errors": errors,
    });
    client.report(json, taken_lines(&adopted));
    if !adopted.differences.is_empty() {
        client.say(
            "warning: this machine differs from the one that vesta.lock comes from, so its \
            results may too",
        );
        for difference in &adopted.differences {
            client.say(format!("  {difference}"));
        }
    }

    let written = adopted
        .written
        .iter()
        .map(|path| show_path(invocation.user().relative(path)));
    let outcome = match &written.collect::<Vec<_>>()[..] {
        [] => "changed no file".into(),
        written => format!("wrote {}", written.join(" and ")),
    };
    if let Some((failed, reporter)) = &failed {
        client.say(format!("{outcome}, but the project does not build yet"));
        return Ok(report_failed_evaluation(
            invocation, client, failed, reporter,
        ));
    }
    let directory = if args.dir == Path::new(".") {
        String::new()
    } else {
        format!(" {}", show_path(&args.dir))
    };
    client.say(format!(
        "{outcome}; `vesta build{directory}` builds the project"
    ));
    Ok(Exit::SUCCESS)
}

fn taken_lines(adopted: &Adopted) -> Vec<String> {
    let mut using = format!("using     {}", adopted.system);
    if !adopted.alternatives.is_empty() {
        let names: Vec<_> = adopted
            .alternatives
            .iter()
            .map(ToString::to_string)
            .collect();
        using += &format!(" (or choose with --using: {})", names.join(", "));
    }
    let of_kind = |kind| adopted.taken.iter().filter(move |item| item.kind == kind);
    let programs: Vec<_> = of_kind(TakenKind::Program)
        .map(|item| format!("{} ({})", item.name, item.version))
        .collect();
    let packages: Vec<_> = of_kind(TakenKind::Package)
        .map(|item| show(item.name.as_bytes()))
        .collect();

    let mut lines = vec![using, format!("programs  {}", programs.join(", "))];
    if !packages.is_empty() {
        lines.push(format!("packages  {}", packages.join(", ")));
    }
    let files = of_kind(TakenKind::File).count() as u64;
    if files > 0 {
        lines.push(format!(
            "and       {}, which vesta.lock lists",
            counted(files, "further file")
        ));
    }
    if let Some(first) = adopted.kept_files.first() {
        let files = counted(adopted.kept_files.len() as u64, "file");
        let first = show(first.as_bytes());
        lines.push(format!(
            "kept      {files} that the project has although it ignores them, such as {first}"
        ));
    }
    lines.push(format!("saved as  {}", adopted.tools));
    lines
}

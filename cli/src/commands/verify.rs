//! `vesta verify`: finds damage, repairs what it can, and names what is still lost.

use serde_json::json;
use vesta::arguments::VerifyArgs;
use vesta_engine::Invocation;
use vesta_engine::upkeep::{RepairReport, repair};
use vesta_store::text::{show, show_path};
use vesta_store::{ErrorKind, Loss, Node, Owner};

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::wording::counted;

/// One lost file counts once for each version that has it, so the list can be very long. This many
/// lines still fit a terminal's scrollback, and JSON has them all.
const MAX_LOSSES_SHOWN: usize = 200;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &VerifyArgs,
) -> CommandResult {
    let report = match repair(invocation, &args.from) {
        // The database itself is damaged. Only opening it again can rebuild it, so the client is
        // sent to the next server. The hidden flag keeps that from going on for ever.
        Err(error) if error.kind() == ErrorKind::Damaged && !args.after_salvage => {
            let aside = show_path(&invocation.store().root().join("damaged"));
            client.say(format!(
                "{error}\nmaking a new database from what is readable; the old one goes to {aside}"
            ));
            client.run_again(&["--after-salvage"]);
            return Ok(Exit::SUCCESS);
        }
        other => other?,
    };

    let found = &report.found;
    let lost: Vec<_> = report.remaining.iter().map(describe).collect();
    let mut repaired: Vec<_> = found.losses.iter().map(describe).collect();
    repaired.retain(|loss| !lost.contains(loss));
    let json = json!({
        "ok": lost.is_empty(),
        "objects": found.objects,
        "versions": found.versions,
        "damaged_objects": found.damaged_objects,
        "dropped_records": found.dropped_records,
        "repaired": repaired,
        "lost": lost,
    });
    let mut lines = loss_lines("repaired", &repaired);
    lines.extend(loss_lines("LOST", &lost));
    lines.extend(closing_lines(&report));
    client.report(json, lines);

    if !lost.is_empty() {
        client.say(
            "hint: `vesta verify --from PATH` takes good copies from any file, directory or other \
             repository",
        );
    }
    Ok(Exit::success_if(lost.is_empty()))
}

fn loss_lines(label: &str, losses: &[String]) -> Vec<String> {
    let mut lines = Vec::new();
    for loss in losses.iter().take(MAX_LOSSES_SHOWN) {
        lines.push(format!("{label:<9} {loss}"));
    }
    if losses.len() > MAX_LOSSES_SHOWN {
        lines.push(format!("{label:<9} more, which --json lists"));
    }
    lines
}

fn closing_lines(report: &RepairReport) -> Vec<String> {
    let found = &report.found;
    let mut lines = Vec::new();
    if found.dropped_records > 0 {
        let records = counted(found.dropped_records, "record");
        lines.push(format!(
            "dropped   {records} of caches, snapshots and results; builds make those again"
        ));
    }
    let was_whole =
        found.damaged_objects == 0 && found.losses.is_empty() && found.dropped_records == 0;
    let state = match report.remaining.len() {
        0 if was_whole => "all whole".into(),
        0 => "all whole again".into(),
        lost => format!("{} lost", counted(lost as u64, "source")),
    };
    let objects = counted(found.objects, "object");
    let versions = counted(found.versions, "version");
    lines.push(format!("checked {objects} and {versions}: {state}"));
    lines
}

/// Names what was lost by the place where the user would look for it.
fn describe(loss: &Loss) -> String {
    let mut path = show(&loss.path);
    if matches!(loss.node, Some(Node::Directory(_))) && !path.is_empty() {
        path.push('/');
    }
    match &loss.owner {
        Owner::Version(name) if loss.node.is_none() => format!("the record of {name}"),
        Owner::Version(name) => format!("{name}/{path}"),
        Owner::Import(name, import) => {
            let import = format!("{}, which {name} imports", show(import.as_bytes()));
            if path.is_empty() {
                import
            } else {
                format!("{path} in {import}")
            }
        }
        Owner::Written(uid) => uid.to_string(),
    }
}

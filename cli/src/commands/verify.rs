//! `vesta verify`: finds damage, mends what it can, and names what is left.

use std::path::PathBuf;

use serde_json::json;
use vesta::arguments::Verify;
use vesta::protocol::FAILURE;
use vesta_evaluator::Resolver;
use vesta_store::text::{show, show_path};
use vesta_store::{Loss, Node, Owner, Result, Store, Verdict};

use crate::connection::Client;
use crate::output::wording::counted;

const MAX_LOSSES_SHOWN: usize = 200;

/// Returns what the first look found, and the losses that remain.
pub(super) fn mend(store: &Store, places: &[PathBuf]) -> Result<(Verdict, Vec<Loss>)> {
    let verdict = store.verify()?;
    let mut losses = verdict.losses.clone();
    // A directory that is restored may turn out to hold more that is lost.
    while !losses.is_empty() {
        let has_restored = store.repair(&losses, places)?;
        let records_lost =
            |losses: &[Loss]| losses.iter().filter(|loss| loss.node.is_none()).count();
        let before = records_lost(&losses);
        if before > 0 {
            resolve_every_model(store)?;
        }
        losses = store.verify()?.losses;
        if !has_restored && records_lost(&losses) >= before {
            break;
        }
    }
    store.sync().map(|()| (verdict, losses))
}

/// A model's record is made again from its version.
fn resolve_every_model(store: &Store) -> Result<()> {
    for package in store.packages("")? {
        for number in 1..=store.version_count(&package)? {
            store
                .find_version(&package.version(number))?
                .map(|version| Resolver::of_version(store, &version).every_model());
        }
    }
    Ok(())
}

pub(super) fn run(store: &Store, client: &Client, arguments: &Verify) -> Result<u8> {
    let places: Vec<_> = arguments
        .from
        .iter()
        .map(|place| client.path(place))
        .collect();
    let (verdict, losses) = match mend(store, &places) {
        Err(error) if error.is_damage() && !arguments.after_salvage => {
            let aside = show_path(&store.root().join("damaged"));
            client.say(format!(
                "{error}\nmaking a new database from what is readable; the old one goes to {aside}"
            ));
            return Ok(client.run_again(&["--after-salvage"]));
        }
        other => other?,
    };
    let remaining: Vec<_> = losses.iter().map(describe).collect();
    let repaired: Vec<_> = verdict
        .losses
        .iter()
        .map(describe)
        .filter(|loss| !remaining.contains(loss))
        .collect();
    let json = json!({
        "ok": losses.is_empty(), "objects": verdict.objects, "versions": verdict.versions,
        "damaged_objects": verdict.damaged_objects, "dropped_records": verdict.dropped_records,
        "repaired": repaired, "lost": remaining,
    });
    let mut lines = Vec::new();
    for (word, names) in [("repaired", &repaired), ("LOST", &remaining)] {
        lines.extend(
            names
                .iter()
                .take(MAX_LOSSES_SHOWN)
                .map(|name| format!("{word:<9} {name}")),
        );
        lines.extend(
            (names.len() > MAX_LOSSES_SHOWN).then(|| format!("{word:<9} more, which --json lists")),
        );
    }
    if verdict.dropped_records > 0 {
        let records = counted(verdict.dropped_records, "record");
        lines.push(format!(
            "dropped   {records} of caches, snapshots and results; builds make those again"
        ));
    }
    let state = match (
        losses.len() as u64,
        verdict.damaged_objects + repaired.len() as u64 + verdict.dropped_records,
    ) {
        (0, 0) => "all whole".into(),
        (0, _) => "all whole again".into(),
        (lost, _) => format!("{} lost", counted(lost, "source")),
    };
    lines.push(format!(
        "checked {} and {}: {state}",
        counted(verdict.objects, "object"),
        counted(verdict.versions, "version")
    ));
    client.report(json, lines);
    if losses.is_empty() {
        return Ok(0);
    }
    client.say("hint: `vesta verify --from PATH` takes good copies from any file, directory or other repository");
    Ok(FAILURE)
}

fn describe(Loss { owner, path, node }: &Loss) -> String {
    let path = show(path)
        + if matches!(node, Some(Node::Directory(_))) && !path.is_empty() {
            "/"
        } else {
            ""
        };
    match owner {
        Owner::Version(name) if node.is_none() => format!("the record of {name}"),
        Owner::Version(name) => format!("{name}/{path}"),
        Owner::Import(name, import) if path.is_empty() => {
            format!("{}, which {name} imports", show(import.as_bytes()))
        }
        Owner::Import(name, import) => format!(
            "{path} in {}, which {name} imports",
            show(import.as_bytes())
        ),
        Owner::Written(uid) => uid.to_string(),
    }
}

//! `vesta update`: moves imports to the newest versions, and changes no other byte of a model.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::json;
use vesta::arguments::Update;
use vesta::protocol::FAILURE;
use vesta_evaluator::{Failure, Goal, Resolver, Wanted, WrittenImport, check};
use vesta_store::text::{replace_numbers, show, show_path};
use vesta_store::{
    Context, Digest, Error, FileKind, Node, PackageName, Result, Store, Version, WorkingDirectory,
};

use crate::connection::Client;
use crate::server::Server;
use crate::server::subject::{Sources, working_directory};

pub(super) fn run(server: &Server, client: &Client, arguments: &Update) -> Result<u8> {
    let (store, path) = (&*server.store, client.path(&arguments.dir));
    let directory = working_directory(server, WorkingDirectory::enclosing(&path).unwrap_or(&path))?;
    let only = arguments
        .only
        .iter()
        .map(|name| name.parse())
        .collect::<Result<Vec<PackageName>>>()?;
    let tree = directory.snapshot(store)?;
    let resolver = Resolver::of_snapshot(store, tree, None);
    let (mut moves, mut rewritten, mut met, mut updated) =
        (Vec::new(), Vec::new(), Vec::new(), tree);
    for (path, node) in store.walk_where(tree, |name| name.ends_with(b".ves"))? {
        let Node::File(FileKind::Plain | FileKind::Executable, text) = node else {
            continue;
        };
        let imports = match resolver.written_imports(&path, text) {
            Ok(imports) => imports,
            Err(failure) => {
                return Ok(client.fail_in_model(
                    &Sources::of(&directory, tree).reporter(server, client),
                    &failure,
                ));
            }
        };
        let mut numbers = Vec::new();
        for import in imports
            .into_iter()
            .filter(|import| only.is_empty() || only.contains(&import.package))
        {
            if let Some(number) = newer(store, client, &import)? {
                let old = import.number.map_or("latest".into(), |old| old.to_string());
                moves.push((
                    show(&path),
                    format!("{}/{old}", import.package),
                    import.package.version(number).to_string(),
                ));
                numbers.push((import.range, number));
            }
            met.push(import.package);
        }
        if !numbers.is_empty() {
            let old = store.read(text)?;
            let new = replace_numbers(&old, &numbers);
            updated = store.with_file(updated, &path, store.put_bytes(&new)?.into())?;
            rewritten.push((directory.path().join(OsStr::from_bytes(&path)), new, old));
        }
    }
    if let Some(package) = only.iter().find(|package| !met.contains(package)) {
        return Err(Error::new(format!("no model here imports {package}"))
            .hint("`vesta imports` lists what they import"));
    }
    let base = directory.base(store, None)?;
    let [before, after] = [tree, updated].map(|tree| {
        if moves.is_empty() {
            Ok(Vec::new())
        } else {
            faults(store, tree, base.as_ref())
        }
    });
    let (known, mut broken): (Vec<_>, _) = (
        before?
            .iter()
            .map(|fault| fault.message().to_owned())
            .collect(),
        after?,
    );
    broken.retain(|fault| !known.iter().any(|message| message == fault.message()));
    let (reporter, is_refused) = (
        Sources::of(&directory, updated).reporter(server, client),
        !broken.is_empty() && !arguments.force,
    );
    rewritten
        .iter()
        .filter(|_| !arguments.dry_run && !is_refused)
        .try_for_each(|(path, new, old)| replace(path, old, new))?;
    let updates: Vec<_> = moves
        .iter()
        .map(|(model, from, to)| json!({"model": model, "from": from, "to": to}))
        .collect();
    let errors: Vec<_> = broken
        .iter()
        .map(|fault| reporter.failure_json(fault))
        .collect();
    let lines = moves
        .iter()
        .map(|(model, from, to)| format!("{model}: {from} -> {to}"));
    client
        .report(json!({"ok": !is_refused, "dry_run": arguments.dry_run, "updates": updates, "errors": errors}), lines);
    broken.iter().for_each(|fault| {
        client.say(if is_refused {
            reporter.failure(fault)
        } else {
            reporter.harmless(fault)
        })
    });
    if is_refused {
        client.say(
            "the update would break that, so nothing was changed; --only leaves a package out, and --force goes ahead",
        );
        return Ok(FAILURE);
    }
    if moves.is_empty() {
        client.say("every import is the newest version");
    }
    Ok(0)
}

/// What is wrong with the models in `tree`, each once.
fn faults(store: &Store, tree: Digest, base: Option<&Version>) -> Result<Vec<Failure>> {
    let (mut resolver, mut faults) = (
        Resolver::of_snapshot(store, tree, base),
        Vec::<Failure>::new(),
    );
    for (path, _) in store.walk_where(tree, |name| name.ends_with(b".ves"))? {
        let place = resolver.place(&path);
        let goal = |model| Goal {
            model,
            place,
            expression: None,
            target: Vec::new(),
            wanted: Wanted::Value,
        };
        let found = resolver.model(&path).map(goal);
        let mut found = found.map_or_else(
            |fault| vec![fault],
            |goal| check(store, &goal, true, false).contradictions,
        );
        found.retain(|fault| {
            !faults
                .iter()
                .any(|known| known.message() == fault.message())
        });
        faults.extend(found);
    }
    Ok(faults)
}

fn newer(store: &Store, client: &Client, import: &WrittenImport) -> Result<Option<u64>> {
    let Some(newest) = store
        .latest(&import.package)?
        .filter(|newest| Some(newest.name.number) > import.number)
    else {
        return Ok(None);
    };
    if store
        .node_at(newest.tree, import.below.as_bytes())?
        .is_none()
    {
        client.say(format!(
            "warning: {} has no {}, so that import stays",
            newest.name,
            show(import.below.as_bytes())
        ));
        return Ok(None);
    }
    Ok(Some(newest.name.number))
}

/// All at once, and only if the file still holds `old`.
pub(super) fn replace(path: &Path, old: &[u8], new: &[u8]) -> Result<()> {
    if std::fs::read(path).at("read", path)? != old {
        return Err(
            Error::new(format!("{} was edited meanwhile", show_path(path)))
                .hint("run the command again"),
        );
    }
    let write = || -> std::io::Result<()> {
        let mut file =
            tempfile::NamedTempFile::with_prefix_in(".vesta-", path.parent().unwrap_or(path))?;
        file.write_all(new)?;
        file.as_file()
            .set_permissions(path.metadata()?.permissions())?;
        file.as_file().sync_all()?;
        Ok(file.persist(path).map(drop)?)
    };
    write().at("write", path)
}

//! `vesta import-git`: a branch's first-parent history as versions.

use std::collections::BTreeSet;

use serde_json::json;
use vesta::arguments::ImportGit;
use vesta_evaluator::Resolver;
use vesta_store::text::show;
use vesta_store::{Draft, Error, PackageName, Result, Store, Version};

use crate::connection::Client;
use crate::output::wording::counted;
use crate::server::git::{self, Commit, Git, Omission};

pub(super) fn run(store: &Store, client: &Client, arguments: &ImportGit) -> Result<()> {
    let (package, directory): (PackageName, _) =
        (arguments.package.parse()?, client.path(&arguments.dir));
    let history = git::history(client, &directory, &arguments.branch)?;
    let mut latest = store.latest(&package)?;
    let commits = &history[latest
        .as_ref()
        .map_or(Ok(0), |latest| imported_count(latest, &history))?..];
    let mut git = Git::open(store, client, &directory)?;
    let (mut omissions, mut unresolved) = (BTreeSet::new(), 0);
    for (done, commit) in commits.iter().enumerate() {
        client.progress(done as u64, commits.len() as u64, &commit.id);
        if client.has_hung_up() {
            return Err(Error::new("interrupted").hint("the same command goes on from here"));
        }
        let imported = git.tree(&commit.tree, 0)?;
        omissions.extend(imported.omissions.iter().cloned());
        let mut resolver = Resolver::of_snapshot(store, imported.tree, latest.as_ref());
        unresolved += u64::from(!resolver.every_model().is_ok_and(|faults| faults.is_empty()));
        let draft = Draft::new(
            imported.tree,
            resolver.imports().clone(),
            commit.author.clone(),
            commit.message.clone(),
        );
        let may_follow = |newest: &Version| match Some(newest) == latest.as_ref() {
            true => Ok(()),
            false => Err(
                Error::new(format!("someone made {} meanwhile", newest.name))
                    .hint("run the command again"),
            ),
        };
        latest = Some(
            store
                .advance(
                    &package,
                    Draft {
                        commit: Some((commit.id.clone(), commit.time)),
                        ..draft
                    },
                    may_follow,
                )?
                .0,
        );
    }

    let name = latest.map(|version| version.name.to_string());
    let reported: Vec<_> = omissions
        .iter()
        .map(|(path, why)| json!({"path": show(path), "kind": explain(*why).0}))
        .collect();
    client.report(
        json!({"ok": true, "version": name, "imported": commits.len(), "omitted": reported}),
        name.clone(),
    );
    omissions
        .iter()
        .for_each(|(path, why)| client.say(format!("warning: {} {}", show(path), explain(*why).1)));
    if unresolved > 0 {
        client.say(format!(
            "warning: {} had a faulty model, which will not build",
            counted(unresolved, "commit")
        ));
    }
    client.say(format!(
        "imported {}",
        counted(commits.len() as u64, "new commit")
    ));
    Ok(())
}

fn imported_count(latest: &Version, history: &[Commit]) -> Result<usize> {
    let position = history
        .iter()
        .position(|commit| Some(&commit.id) == latest.commit.as_ref());
    position.map(|position| position + 1).ok_or_else(|| {
        let fault = match &latest.commit {
            Some(id) => format!("comes from commit {id}, which is not in this branch's first-parent history"),
            None => "does not come from git".into(),
        };
        Error::new(format!("{} {fault}", latest.name)).hint(
            "import into another package. To be able to merge it, start that with `vesta branch NAME VERSION`, \
             from the last version that the branch has",
        )
    })
}

/// A word for programs, and the rest of a sentence for people.
fn explain(omission: Omission) -> (&'static str, &'static str) {
    match omission {
        Omission::Submodule => (
            "submodule",
            "is a submodule, and is left empty; import it as a package of its own",
        ),
        Omission::LfsPointer => (
            "lfs-pointer",
            "is an LFS pointer, not the file; `git lfs migrate export` in a clone puts the files in",
        ),
        Omission::ReservedName => (
            "reserved-name",
            "is left out, since no version holds that name",
        ),
        Omission::ImpossibleName => (
            "impossible-name",
            "is left out, since no directory can hold that name",
        ),
    }
}

//! What the mount did to build a path, and why that failed if it did.

use std::path::Path;

use vesta_evaluator::ToolRecord;
use vesta_evaluator::internal::Part;
use vesta_store::text::{show, show_path};
use vesta_store::{Error, FileKind, Node, Result, split_path};
use vesta_vfs::internal::{ResultAnswer, ResultPath, ResultQuestion};

use crate::mounts::MAX_LINKS;
use crate::on_demand::attempt::Attempt;
use crate::{FailedEvaluation, Invocation, Sources};

/// One of the builds that the mount makes for its readers.
#[non_exhaustive]
pub struct MountBuild {
    pub sources: Sources,
    /// The path in the version's result that it was for.
    pub path: Vec<u8>,
    /// The tools that really ran, in the order in which they ended.
    pub tools: Vec<ToolRecord>,
    /// `None` if it succeeded.
    pub failure: Option<Box<FailedEvaluation>>,
}

/// Explains `path`, or returns `None` if that is not in the mount's directory `build`. If the mount
/// remembers nothing of the path, this does what a reader would set off.
///
/// A failure becomes the repository's last, so that `vesta shell` opens its sandbox.
pub fn mount_build(invocation: &Invocation, path: &Path) -> Result<Option<MountBuild>> {
    let Some(path) = result_path(invocation, path)? else {
        return Ok(None);
    };
    invocation.check_still_wanted()?;
    let store = invocation.store;
    let remembered = invocation
        .engine
        .on_demand
        .answers
        .attempt_for(store, &path);
    let attempt = remembered.unwrap_or_else(|| {
        let entry = Attempt::make(invocation, &path, ResultQuestion::Entry);
        match entry.outcome {
            Ok(Part::Directory) => Attempt::make(invocation, &path, ResultQuestion::Names),
            _ => entry,
        }
    });
    if matches!(attempt.outcome, Ok(Part::Absent)) && !path.path.is_empty() {
        let (version, name) = (&path.version, show(&path.path));
        let error = Error::new(format!("the result of {version} has no file {name}"));
        return Err(error.hint("`ls` shows which names a directory of the result has"));
    }
    attempt.record.save_if_failed(store)?;
    let sources = attempt.record.sources.clone();
    let failure = attempt.outcome.is_err().then(|| FailedEvaluation {
        sources: sources.clone(),
        failures: attempt.failures().to_vec(),
        was_cancelled: attempt.was_cancelled,
    });
    Ok(Some(MountBuild {
        sources,
        path: attempt.path.path.clone(),
        tools: attempt.record.tools.clone(),
        failure: failure.map(Box::new),
    }))
}

/// The part of a version's result that the mount shows at the user's `path`, if that is in `build`.
pub(super) fn result_path(invocation: &Invocation, path: &Path) -> Result<Option<ResultPath>> {
    let inside = invocation.engine.mounts.locate(&invocation.user.path(path));
    let Some(name) = inside
        .as_deref()
        .and_then(|path| path.strip_prefix("build").ok())
    else {
        return Ok(None);
    };
    let text = name.to_string_lossy();
    let Ok((_, _, below)) = invocation.store.split_version_name(&text) else {
        let error = Error::new(format!("{} is not in a version's result", show_path(path)));
        return Err(error.hint("go on to a version, as in build/hello/3/release/hello"));
    };
    // The path's names are taken from `name` itself, since they need not be text.
    let count = Path::new(below).iter().count();
    let names: Vec<_> = name.iter().map(|name| name.as_encoded_bytes()).collect();
    let top = ResultPath::top_of(invocation.store.version_named(&text)?.0.name);
    let names = &names[names.len() - count..];
    follow_links(invocation, top, names.join(&b'/')).map(Some)
}

/// Goes down the path `rest` from `reached` as a reader would, and so builds what is not built yet.
/// It follows the links that stay within the result.
fn follow_links(
    invocation: &Invocation,
    mut reached: ResultPath,
    mut rest: Vec<u8>,
) -> Result<ResultPath> {
    let store = invocation.store;
    let mut links = 0;
    while !rest.is_empty() {
        let name_length = rest.iter().take_while(|&&byte| byte != b'/').count();
        let name: Vec<_> = rest.drain(..name_length).collect();
        rest.drain(..rest.len().min(1));
        match &name[..] {
            b"" | b"." => continue,
            b".." => {
                reached.path = split_path(&reached.path).0.into();
                continue;
            }
            _ => {}
        }
        let next = reached.join(&name);
        let answers = &invocation.engine.on_demand.answers;
        let answer = answers
            .recall(store, &next, ResultQuestion::Entry)
            .unwrap_or_else(|| {
                Attempt::make(invocation, &next, ResultQuestion::Entry).answer(store)
            });
        match answer {
            ResultAnswer::Failed | ResultAnswer::Absent => return Ok(next),
            ResultAnswer::File(pin)
                if links < MAX_LINKS
                    && let Node::File(FileKind::Link, target) = pin.node()
                    && let target = store.read(target)?
                    && !target.starts_with(b"/") =>
            {
                links += 1;
                rest = [target, rest].join(&b'/');
            }
            _ => reached = next,
        }
    }
    Ok(reached)
}

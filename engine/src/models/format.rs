//! Gives model files the standard layout. Each keeps its encoding and its line ends.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use vesta_evaluator::{Failure, Place, Resolver, Root, lay_out};
use vesta_store::text::encode_like;
use vesta_store::{Context, Result};

use super::files::{model_files, replace_contents};
use crate::input::working_directory;
use crate::{Invocation, Notice, Sources};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FormatMode {
    Rewrite,
    /// Only find the files that would change.
    Check,
}

#[derive(Default)]
#[non_exhaustive]
pub struct FormatReport {
    /// The files that changed or would change, as seen from the user's directory.
    pub changed: Vec<PathBuf>,
    /// Why some files could not be formatted. Those are left alone. The observer has had a notice
    /// of each.
    pub failures: Vec<Failure>,
    /// For putting the failures into words.
    pub sources: Sources,
}

/// Formats the models at `paths`. A directory stands for all models in it that are not ignored.
pub fn format(
    invocation: &Invocation,
    paths: &[PathBuf],
    mode: FormatMode,
) -> Result<FormatReport> {
    let mut report = FormatReport::default();
    let reporter = &report.sources.reporter(invocation);
    for path in find_models(invocation, paths)? {
        let old = Resolver::read_file(&path)?;
        let name = invocation.user.relative(&path);
        let place = Place {
            root: Root::Nowhere,
            path: name.as_os_str().as_bytes().into(),
        };
        let new = match lay_out(place, &old) {
            Ok(text) => encode_like(&old, &text),
            Err(failure) => {
                // It is told at once, since a later file that cannot be read ends the work.
                invocation.observer.notice(Notice::Fault {
                    failure: &failure,
                    reporter,
                });
                report.failures.push(failure);
                continue;
            }
        };
        if new == old {
            continue;
        }
        if mode == FormatMode::Rewrite {
            // If the user named a link, it must stay a link.
            let real = path.canonicalize().at("read", &path)?;
            replace_contents(&real, &old, &new)?;
        }
        report.changed.push(name.into());
    }
    Ok(report)
}

/// The absolute paths of the models, sorted.
fn find_models(invocation: &Invocation, paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut models = Vec::new();
    for path in paths {
        let path = invocation.user.path(path);
        if !path.is_dir() {
            models.push(path);
            continue;
        }
        let snapshot = working_directory(invocation, &path)?.snapshot(invocation.store)?;
        for (below, _) in model_files(invocation.store, snapshot)? {
            models.push(path.join(OsStr::from_bytes(&below)));
        }
    }
    models.sort();
    Ok(models)
}

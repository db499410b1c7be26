//! The two files that an adopted project gains: its model and its lock file.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use vesta_bridges::internal::Lock;
use vesta_evaluator::MAIN_MODEL;
use vesta_store::internal::{LOCK_FILE, MAX_LOCK_BYTES};
use vesta_store::text::{decode, encode_like, show_path};
use vesta_store::{Context, Error, Result};

use super::model_text::ModelText;
use crate::models::replace_contents;

/// A project's directory, as it was before the adoption.
pub(super) struct ProjectFiles {
    pub directory: PathBuf,
    pub model: Option<ModelText>,
    /// It is empty if there is no such file.
    pub lock: Lock,
    model_bytes: Option<Vec<u8>>,
    lock_bytes: Option<Vec<u8>>,
}

/// Reads a model or a lock file, which have the same limit. Returns `None` if there is none.
fn read_if_there(path: &Path) -> Result<Option<Vec<u8>>> {
    let metadata = match path.symlink_metadata() {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.at("read", path)?,
    };
    if !metadata.is_file() || metadata.len() > MAX_LOCK_BYTES {
        let message = format!("{} is not a plain file of at most 16 MiB", show_path(path));
        return Err(Error::new(message).hint("move it away, and run the command again"));
    }
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|mut file| file.read_to_end(&mut bytes))
        .at("read", path)?;
    Ok(Some(bytes))
}

impl ProjectFiles {
    /// Fails if the directory has a model that is not an adopted project's.
    pub(super) fn read(directory: &Path) -> Result<ProjectFiles> {
        let model_path = directory.join(MAIN_MODEL);
        let model_bytes = read_if_there(&model_path)?;
        let lock_bytes = read_if_there(&directory.join(LOCK_FILE))?;
        let parse = |bytes: &Vec<u8>| {
            ModelText::parse(&decode(bytes).text).ok_or_else(|| {
                let path = show_path(&model_path);
                Error::new(format!(
                    "{path} exists already, and is not from `vesta adopt`"
                ))
                .hint("move it away to adopt the project")
            })
        };
        Ok(ProjectFiles {
            directory: directory.into(),
            model: model_bytes.as_ref().map(parse).transpose()?,
            lock: Lock::parse(lock_bytes.as_deref().unwrap_or_default())?,
            model_bytes,
            lock_bytes,
        })
    }

    /// Fails if to write a new model would lose some of the user's work.
    pub(super) fn check_model_is_unedited(&self) -> Result<()> {
        if self
            .model
            .as_ref()
            .is_some_and(|model| model.hash() != self.lock.model)
        {
            return Err(Error::new(format!(
                "{MAIN_MODEL} has been edited, and a new one would lose \
                that"
            ))
            .hint(format!(
                "make the change in {MAIN_MODEL}, and run `vesta adopt` with nothing after it; or \
                 delete that file first"
            )));
        }
        Ok(())
    }

    /// Writes those of the two files that change, each as it was encoded, and returns their paths.
    pub(super) fn write(&self, model: &str, lock: &Lock) -> Result<Vec<PathBuf>> {
        let files = [
            (MAIN_MODEL, &self.model_bytes, model),
            (LOCK_FILE, &self.lock_bytes, &lock.to_string()),
        ];
        let mut written = Vec::new();
        for (name, old, text) in files {
            let path = self.directory.join(name);
            match old {
                Some(old) if decode(old).text == text => continue,
                Some(old) => replace_contents(&path, old, &encode_like(old, text))?,
                None => fs::write(&path, text).at("write", &path)?,
            }
            written.push(path);
        }
        Ok(written)
    }
}

//! The `tools` of a trial build, beneath which the machine shows.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use vesta_store::{Digest, Result, Store};
use vesta_vfs::internal::{MachineView, TRIAL_MARK};

use super::Visibility;
use crate::ToolRunner;

/// A trial that is under way. The machine shows for as long as this lives.
pub struct Trial {
    /// The directory to build with.
    pub root: Digest,
    view: Arc<MachineView>,
}

impl Trial {
    /// `root` has what has been captured so far. Where it has a file, the machine's does not show.
    pub fn start(
        store: &Store,
        runner: &ToolRunner,
        root: Digest,
        visibility: Visibility,
    ) -> Result<Trial> {
        let view = Arc::new(MachineView::new(move |path| visibility.leads_through(path)));
        let mark = store.put_bytes(uuid::Uuid::new_v4().as_bytes())?;
        runner.sandbox.show_machine(mark, &view);
        Ok(Trial {
            root: store.with_file(root, TRIAL_MARK, mark.into())?,
            view,
        })
    }

    /// Ends the trial, and returns the machine's files and links that its tools have looked up.
    pub fn finish(self) -> BTreeSet<PathBuf> {
        self.view.found()
    }
}

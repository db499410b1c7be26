//! Serves the `tools` directories. In a trial, the machine's files show beneath the stored ones.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use vesta_store::{Blob, Digest, Node, Tree, join_path};

use super::{ToolViews, ViewItem};
use crate::machine_view::{self, MachineView, TRIAL_MARK};
use crate::volume::{Inode, Listing, NodeKind, VolumeError, listing_of};

/// Empty directories at the top of every `tools` directory, for the sandbox to mount over. They
/// hide anything that the stored directory has under these names.
const MOUNT_POINTS: [&[u8]; 4] = [b"build", b"dev", b"proc", b"tmp"];

impl ToolViews {
    /// Looks `name` up in `directory`, which has the inode `parent` and is not part of a `/build`.
    pub(super) fn look_up_outside_build(
        &self,
        parent: Inode,
        directory: &ViewItem,
        name: &[u8],
    ) -> Result<Option<ViewItem>, VolumeError> {
        let (above, digest) = match directory {
            ViewItem::Root => return Ok(ViewItem::at_top(name)),
            ViewItem::MountPoint(..) => return Ok(None),
            ViewItem::Tools(digest) => {
                if let Some(point) = MOUNT_POINTS.iter().find(|point| **point == name) {
                    return Ok(Some(ViewItem::MountPoint(parent, point)));
                }
                if let Some(top) = self.top_of_trial(parent, *digest)? {
                    return self.look_up_outside_build(parent, &top, name);
                }
                (&[][..], digest)
            }
            ViewItem::TrialDirectory {
                trial,
                path,
                stored,
            } => {
                let path = machine_view::path_below(path, name);
                let stored = match stored {
                    Some(stored) => self.tools_tree(*stored)?.get(name),
                    None => None,
                };
                let on_machine = || self.machine_for(trial.1)?.look_up(&path);
                return Ok(match stored {
                    Some(node @ Node::File(..)) => Some(ViewItem::ToolsFile {
                        path: path.as_os_str().as_bytes()[1..].to_vec(),
                        node,
                    }),
                    Some(Node::Directory(stored)) => Some(ViewItem::TrialDirectory {
                        trial: *trial,
                        path,
                        stored: Some(stored),
                    }),
                    None => on_machine().map(|attributes| match attributes.kind {
                        NodeKind::Directory => ViewItem::TrialDirectory {
                            trial: *trial,
                            path,
                            stored: None,
                        },
                        NodeKind::File(_) => ViewItem::MachineFile {
                            parent,
                            path,
                            attributes,
                        },
                    }),
                });
            }
            ViewItem::ToolsDirectory { path, stored, .. } => (&path[..], stored),
            _ => return Err(VolumeError::Stale),
        };
        let found = self.tools_tree(*digest)?.get(name);
        let path = join_path(above, name);
        Ok(found.map(|node| match node {
            Node::Directory(stored) => ViewItem::ToolsDirectory {
                parent,
                path,
                stored,
            },
            Node::File(..) => ViewItem::ToolsFile { path, node },
        }))
    }

    /// Returns what the `tools` directory with the inode `top` stands for, if it has a trial's
    /// mark.
    fn top_of_trial(&self, top: Inode, tools: Digest) -> Result<Option<ViewItem>, VolumeError> {
        let mark = self.tools_tree(tools)?.get(TRIAL_MARK);
        Ok(mark
            .and_then(Node::contents)
            .map(|mark| ViewItem::TrialDirectory {
                trial: (top, mark),
                path: "/".into(),
                stored: Some(tools),
            }))
    }

    pub(super) fn list_outside_build(&self, directory: &ViewItem) -> Result<Listing, VolumeError> {
        match directory {
            ViewItem::TrialDirectory {
                trial,
                path,
                stored,
            } => {
                let mut names = BTreeMap::new();
                if let Some(machine) = self.machine_for(trial.1) {
                    names.extend(machine.list(path));
                }
                if let Some(stored) = stored {
                    names.extend(listing_of(&*self.tools_tree(*stored)?));
                }
                Ok(names.into_iter().collect())
            }
            ViewItem::Root | ViewItem::MountPoint(..) => Ok(Listing::default()),
            ViewItem::Tools(digest) => {
                let mut names: BTreeMap<_, _> = listing_of(&*self.tools_tree(*digest)?).collect();
                for name in MOUNT_POINTS {
                    names.insert(name.to_vec(), NodeKind::Directory);
                }
                Ok(names.into_iter().collect())
            }
            ViewItem::ToolsDirectory { stored, .. } => {
                Ok(listing_of(&*self.tools_tree(*stored)?).collect())
            }
            _ => Err(VolumeError::Stale),
        }
    }

    /// Reads a stored directory that is part of a `tools` directory.
    fn tools_tree(&self, digest: Digest) -> Result<Arc<Tree>, VolumeError> {
        let tree = self.store.tree(digest);
        if let Err(error) = &tree {
            self.runs.note_unreadable_tools(error);
        }
        Ok(tree?)
    }

    fn machine_for(&self, mark: Blob) -> Option<Arc<MachineView>> {
        self.trials.lock().get(&mark)?.upgrade()
    }
}

//! The names under which earlier releases exported some items, so that their users still compile.

use std::sync::Arc;

use vesta_store::Result;

use crate::{CaptureOptions, Remote, RemoteSession, ToolRunner};

#[deprecated(note = "renamed to `ToolRunner`")]
pub type Toolbox = ToolRunner;

#[deprecated(note = "renamed to `CaptureOptions`")]
pub type Wishes<'a> = CaptureOptions<'a>;

#[deprecated(note = "renamed to `RemoteSession`")]
pub type Sharing = RemoteSession;

impl ToolRunner {
    #[deprecated(note = "renamed to `start_remote_session`")]
    pub fn share(&self, remote: Remote) -> Result<Arc<RemoteSession>> {
        self.start_remote_session(remote)
    }
}

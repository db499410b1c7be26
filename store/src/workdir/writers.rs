//! Finds out whether a file can change without any sign in its stat.
//!
//! A write through a shared memory mapping sets the file's time only when it makes a clean page
//! dirty. So a program that keeps its mapping can write again, and leave the stat as it was.
//! Whoever maps a file later does change the time, with their first write. It is therefore enough
//! to distrust a stat that was taken while somebody had the file open for writing.

use std::collections::HashSet;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::OnceLock;

use nix::errno::Errno;
use nix::libc;
use nix::sys::statfs::{self, FsType};

/// The `libc` crate lacks this command of `fcntl`. It is the same on every processor but PA-RISC.
const F_SETSIG: libc::c_int = 10;

/// Answers for the files of one snapshot.
#[derive(Default)]
pub(super) struct Writers {
    /// The inode numbers of the files that some process has a shared mapping of. They take long to
    /// collect on a busy machine, so that happens only where a lease cannot tell.
    mapped: OnceLock<HashSet<u64>>,
}

impl Writers {
    /// Whether the regular file at `path` may be open for writing, or mapped so. Ask before reading
    /// it.
    pub(super) fn may_write(&self, path: &Path, filesystem: Option<FsType>) -> bool {
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let Ok(file) = File::options().read(true).custom_flags(flags).open(path) else {
            return true;
        };
        match try_read_lease(&file) {
            Err(Errno::EAGAIN) => true,
            // On overlayfs a mapping holds the file underneath, which a lease knows nothing of.
            Ok(()) if filesystem != Some(statfs::OVERLAYFS_SUPER_MAGIC) => false,
            _ => file.metadata().map_or(true, |metadata| {
                let mapped = self.mapped.get_or_init(shared_mappings);
                mapped.contains(&metadata.ino())
            }),
        }
    }
}

/// Whether a write through a new mapping changes a file's time. tmpfs maps a page writable as soon
/// as it is read, and so never hears of the write.
pub(super) fn notes_mapped_writes(filesystem: Option<FsType>) -> bool {
    filesystem != Some(statfs::TMPFS_MAGIC)
}

/// The kernel grants a read lease only on a file that nobody has open for writing. It ends when
/// `file` is closed. It is refused with another error to all but the file's owner.
#[allow(unsafe_code)]
fn try_read_lease(file: &File) -> nix::Result<()> {
    // A writer that comes meanwhile is announced by a signal. The default, SIGIO, would end this
    // process, while SIGURG is ignored.
    for (command, argument) in [(F_SETSIG, libc::SIGURG), (libc::F_SETLEASE, libc::F_RDLCK)] {
        // SAFETY: The descriptor is open, and both commands take a plain number.
        Errno::result(unsafe { libc::fcntl(file.as_raw_fd(), command, argument) })?;
    }
    Ok(())
}

/// The device is not compared, since overlayfs shows another here than in a stat. A wrong match
/// only has a file read once more.
fn shared_mappings() -> HashSet<u64> {
    let mut inodes = HashSet::new();
    for process in crate::files::readable_entries("/proc".as_ref()) {
        let maps = fs::read(process.path().join("maps")).unwrap_or_default();
        for line in String::from_utf8_lossy(&maps).lines() {
            // The fields are addresses, permissions, offset, device, inode and path.
            let mut fields = line.split_ascii_whitespace();
            if fields
                .nth(1)
                .is_some_and(|permissions| permissions.ends_with('s'))
            {
                inodes.extend(fields.nth(2).and_then(|inode| inode.parse::<u64>().ok()));
            }
        }
    }
    inodes
}

//! Where the repository is mounted.
//!
//! A FUSE mount dies with its server. The list of mount points is therefore stored, so that the
//! next server can mount in the same places again.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};
use nix::unistd::{getegid, geteuid};
use parking_lot::Mutex;
use vesta_store::internal::NamedRecord;
use vesta_store::text::{show, show_path};
use vesta_store::{Context, Error, Node, Result, Store};
use vesta_vfs::MOUNT_SOURCE;
use vesta_vfs::internal::{MountedTree, ResultBuilder, mount_with_builder};

const MOUNT_POINTS: NamedRecord<Vec<OsString>> = NamedRecord::new("mounts");

/// Where `vesta mount` mounts the repository unless it is given a directory. The command line has
/// its own copy, since the client does not link this crate.
const DEFAULT_POINT: &str = "/vesta";

/// How many symbolic links Linux follows in one path.
pub(crate) const MAX_LINKS: usize = 40;

/// The places where this process shows the repository as a filesystem.
pub struct Mounts {
    store: Arc<Store>,
    /// Real paths, in the order in which they were mounted.
    points: Mutex<Vec<PathBuf>>,
    builder: Arc<dyn ResultBuilder>,
    /// This includes those that are unmounted, and in which programs still have files open.
    trees: Mutex<Vec<MountedTree>>,
}

impl Mounts {
    pub(crate) fn new(store: Arc<Store>, builder: Arc<dyn ResultBuilder>) -> Mounts {
        Mounts {
            store,
            points: Mutex::default(),
            builder,
            trees: Mutex::default(),
        }
    }

    pub fn points(&self) -> Vec<PathBuf> {
        self.points.lock().clone()
    }

    /// The mount point for messages to name: the first, or else the one that `vesta mount` would
    /// use.
    pub fn usual_point(&self) -> PathBuf {
        match self.points.lock().first() {
            Some(point) => point.clone(),
            None => DEFAULT_POINT.into(),
        }
    }

    /// The part of `path` below a mount point, if it lies in one.
    pub(crate) fn inside<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        let points = self.points.lock();
        points
            .iter()
            .find_map(|point| path.strip_prefix(point).ok())
    }

    /// Like [`Mounts::inside`], but it follows symbolic links as far as a mount point. It touches
    /// nothing below that, where a lookup might have to build.
    pub(crate) fn locate(&self, path: &Path) -> Option<PathBuf> {
        let mut reached = PathBuf::new();
        let mut rest = path.to_owned();
        let mut links = 0;
        while let Some(component) = rest.components().next() {
            match component {
                Component::ParentDir => _ = reached.pop(),
                Component::CurDir => {}
                other => reached.push(other),
            }
            rest = rest.components().skip(1).collect();
            if links < MAX_LINKS
                && self.inside(&reached).is_none()
                && let Ok(target) = reached.read_link()
            {
                links += 1;
                reached.pop();
                rest = target.join(rest);
            }
        }
        self.inside(&reached).map(Into::into)
    }

    /// Lets weeding delete `nodes`, except for those that programs have open in a mount.
    pub(crate) fn unpin(&self, nodes: &HashSet<Node>) {
        let trees = self.trees.lock().clone();
        for tree in trees {
            tree.unpin(nodes);
        }
    }

    /// Mounts wherever the last server was mounted when it died or was replaced.
    pub fn recover(&self) {
        let Ok(Some(recorded)) = MOUNT_POINTS.get(&self.store) else {
            return;
        };
        for point in recorded.iter().map(Path::new) {
            // A dead mount fails every `stat`, and so does not seem to exist.
            if !is_mounted(point) && !point.exists() {
                continue;
            }
            if let Err(error) = self.mount(point) {
                tracing::warn!(%error, "cannot mount again");
            }
        }
    }

    /// Mounts at the absolute path `point`, creating the directory if need be. Returns its real
    /// path.
    pub fn mount(&self, point: &Path) -> Result<PathBuf> {
        let mut points = self.points.lock();
        let point = real_path(point);
        while is_dead(&point) {
            detach(&point)?;
        }
        if points.contains(&point) && is_mounted(&point) {
            return Ok(point);
        }
        self.prepare_directory(&point)?;
        // The directory may only now exist, and so only now have a real path.
        let point = real_path(&point);
        let owner = (geteuid().as_raw(), getegid().as_raw());
        let tree = mount_with_builder(
            self.store.clone(),
            Some(self.builder.clone()),
            &point,
            owner,
        )
        .at("mount at", &point)
        .map_err(|error| error.hint(way_to_allow_mounting()))?;
        let mut trees = self.trees.lock();
        trees.retain(MountedTree::is_served);
        trees.push(tree);
        points.retain(|other| *other != point);
        points.push(point.clone());
        self.record(&points)?;
        Ok(point)
    }

    /// Makes sure that `point` is an empty directory which can take the mount.
    fn prepare_directory(&self, point: &Path) -> Result<()> {
        let shown = show_path(point);
        if is_mounted(point) {
            let message = format!("another repository is mounted at {shown}");
            return Err(Error::new(message).hint(
                "unmount it with `vesta --repo THAT unmount`, or mount this one elsewhere: \
                 `vesta mount DIR`",
            ));
        }
        if point.starts_with(self.store.root()) {
            let message = format!("{shown} lies inside the repository");
            return Err(Error::new(message).hint("mount it elsewhere"));
        }
        match fs::create_dir_all(point) {
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
                let message = format!("{shown} does not exist, and you may not create it");
                return Err(Error::new(message).hint(format!(
                    "run: sudo install -d -o $USER {shown}; or mount elsewhere: \
                     `vesta mount ~/vesta`"
                )));
            }
            other => other.at("create", point)?,
        }
        if fs::read_dir(point).at("read", point)?.next().is_some() {
            return Err(Error::new(format!("{shown} is not empty"))
                .hint("a mount would hide its files; name an empty directory"));
        }
        Ok(())
    }

    /// Unmounts the absolute path `only`, or else every mount point. Returns those that it
    /// unmounted.
    pub fn unmount(&self, only: Option<&Path>) -> Result<Vec<PathBuf>> {
        let mut points = self.points.lock();
        let chosen = match only.map(real_path) {
            None => points.clone(),
            Some(point) if points.contains(&point) => vec![point],
            Some(point) => {
                let message = format!("this repository is not mounted at {}", show_path(&point));
                return Err(Error::new(message).hint("`vesta server` lists its mount points"));
            }
        };
        for point in &chosen {
            if is_mounted(point) {
                detach(point)?;
            }
            points.retain(|other| other != point);
        }
        self.record(&points)?;
        Ok(chosen)
    }

    /// Unmounts everything because the process is ending, but keeps the record for the next server.
    pub fn detach_all(&self) {
        for point in self.points() {
            if is_mounted(&point)
                && let Err(error) = detach(&point)
            {
                tracing::warn!(%error);
            }
        }
    }

    fn record(&self, points: &[PathBuf]) -> Result<()> {
        self.store.set_mount_points(points);
        let paths = points.iter().map(OsString::from).collect();
        MOUNT_POINTS.put(&self.store, &paths)
    }
}

/// The hint for a mount that the kernel or `fusermount3` refused.
fn way_to_allow_mounting() -> &'static str {
    let device = fs::File::options().read(true).write(true).open("/dev/fuse");
    if device.is_err() {
        "/dev/fuse cannot be opened: sudo modprobe fuse; sudo chmod 666 /dev/fuse. \
         A container needs --device /dev/fuse"
    } else {
        "the directory must be yours, and fusermount3 installed: sudo apt-get install fuse3"
    }
}

/// Whether some repository, perhaps of a dead server, is mounted at `point`.
fn is_mounted(point: &Path) -> bool {
    // A line of the mount table starts with the source, the mount point and the type. The kernel
    // writes white space and backslashes in a path as octal escapes.
    let mut start = format!("{MOUNT_SOURCE} ").into_bytes();
    for &byte in point.as_os_str().as_bytes() {
        if b" \t\n\\".contains(&byte) {
            start.extend(format!("\\{byte:03o}").bytes());
        } else {
            start.push(byte);
        }
    }
    start.extend(b" fuse");
    let table = fs::read("/proc/self/mounts").unwrap_or_default();
    let mut lines = table.split(|&byte| byte == b'\n');
    lines.any(|line| line.starts_with(&start))
}

/// Whether `point` is a mount whose server has gone. It asks with `statfs` because that, unlike
/// `stat`, is never answered from the kernel's cache.
fn is_dead(point: &Path) -> bool {
    is_mounted(point)
        && matches!(
            nix::sys::statfs::statfs(point),
            Err(Errno::ENOTCONN | Errno::ECONNABORTED)
        )
}

/// Unmounts at once, though a shell may still stand in the mount.
fn detach(point: &Path) -> Result<()> {
    match umount2(point, MntFlags::MNT_DETACH) {
        // An ordinary user has to go through the set-UID helper.
        Err(Errno::EPERM) => {}
        other => return other.at("unmount", point),
    }
    let output = Command::new("fusermount3")
        .args(["-u", "-z", "--"])
        .arg(point)
        .stdin(Stdio::null())
        .output()
        .doing("run fusermount3")?;
    if output.status.success() {
        return Ok(());
    }
    let shown = show_path(point);
    let cause = show(output.stderr.trim_ascii());
    Err(Error::new(format!("cannot unmount {shown}: {cause}"))
        .hint(format!("run: sudo umount --lazy {shown}")))
}

/// The path as the mount table has it. The directory itself may not exist, or may not answer, and
/// then only its parent is resolved.
fn real_path(point: &Path) -> PathBuf {
    if let Ok(real) = point.canonicalize() {
        return real;
    }
    if let (Some(parent), Some(name)) = (point.parent(), point.file_name())
        && let Ok(real_parent) = parent.canonicalize()
    {
        return real_parent.join(name);
    }
    point.to_owned()
}

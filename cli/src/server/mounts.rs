//! Where the repository is mounted. The list is stored, so that the next server can mount there again.

use std::ffi::OsString;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};
use nix::unistd::{getegid, geteuid};
use parking_lot::Mutex;
use vesta::arguments::DEFAULT_MOUNT_POINT;
use vesta_store::text::{show, show_path};
use vesta_store::{Context, Error, Result, Store, Table};
use vesta_vfs::MOUNT_SOURCE;

const RECORD: &[u8] = b"mounts";

pub(crate) struct Mounts {
    store: Arc<Store>,
    points: Mutex<Vec<PathBuf>>,
}

/// Whether some repository, perhaps of a dead server, is mounted at `point`.
fn is_mounted(point: &Path) -> bool {
    let escape = |&b: &u8| {
        if b" \t\n\\".contains(&b) {
            format!("\\{b:03o}").into_bytes()
        } else {
            vec![b]
        }
    };
    let point: Vec<u8> = point
        .as_os_str()
        .as_bytes()
        .iter()
        .flat_map(escape)
        .collect();
    let start = [MOUNT_SOURCE.as_bytes(), b" ", &point, b" fuse"].concat();
    fs::read("/proc/self/mounts")
        .unwrap_or_default()
        .split(|&b| b == b'\n')
        .any(|line| line.starts_with(&start))
}

/// Unlike `stat`, `statfs` is never answered from the kernel's cache.
fn is_dead(point: &Path) -> bool {
    is_mounted(point)
        && matches!(
            nix::sys::statfs::statfs(point),
            Err(Errno::ENOTCONN | Errno::ECONNABORTED)
        )
}

/// Unmounts at once, though a shell may still stand in it.
fn detach(point: &Path) -> Result<()> {
    match umount2(point, MntFlags::MNT_DETACH) {
        Err(Errno::EPERM) => {}
        other => return other.at("unmount", point),
    }
    let mut command = Command::new("fusermount3");
    let output = command
        .args(["-u", "-z", "--"])
        .arg(point)
        .stdin(Stdio::null())
        .output()
        .doing("run fusermount3")?;
    if output.status.success() {
        return Ok(());
    }
    let (shown, cause) = (show_path(point), show(output.stderr.trim_ascii()));
    Err(Error::new(format!("cannot unmount {shown}: {cause}"))
        .hint(format!("run: sudo umount --lazy {shown}")))
}

/// The path as the mount table has it. The directory itself may not exist, or may not answer.
fn real_path(point: &Path) -> PathBuf {
    let by_parent = || {
        Some(
            point
                .parent()?
                .canonicalize()
                .ok()?
                .join(point.file_name()?),
        )
    };
    point
        .canonicalize()
        .ok()
        .or_else(by_parent)
        .unwrap_or_else(|| point.to_owned())
}

impl Mounts {
    pub(crate) fn new(store: Arc<Store>) -> Mounts {
        Mounts {
            store,
            points: Mutex::default(),
        }
    }

    pub(crate) fn points(&self) -> Vec<PathBuf> {
        self.points.lock().clone()
    }

    /// Where messages should send the user.
    pub(crate) fn usual_point(&self) -> PathBuf {
        self.points
            .lock()
            .first()
            .cloned()
            .unwrap_or_else(|| DEFAULT_MOUNT_POINT.into())
    }

    /// The part of `path` below a mount point.
    pub(crate) fn inside<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        self.points
            .lock()
            .iter()
            .find_map(|point| path.strip_prefix(point).ok())
    }

    /// Mounts wherever the last server was mounted when it died or was replaced.
    pub(crate) fn recover(&self) {
        let recorded: Vec<OsString> = self
            .store
            .get(Table::Server, RECORD)
            .ok()
            .flatten()
            .unwrap_or_default();
        for point in recorded
            .iter()
            .map(Path::new)
            .filter(|point| is_mounted(point) || point.exists())
        {
            if let Err(error) = self.mount(point) {
                tracing::warn!(%error, "cannot mount again");
            }
        }
    }

    pub(crate) fn mount(&self, point: &Path) -> Result<PathBuf> {
        let mut points = self.points.lock();
        let point = real_path(point);
        while is_dead(&point) {
            detach(&point)?;
        }
        if points.contains(&point) && is_mounted(&point) {
            return Ok(point);
        }
        self.check_free(&point)?;
        let point = real_path(&point);
        let owner = (geteuid().as_raw(), getegid().as_raw());
        vesta_vfs::mount(self.store.clone(), &point, owner).at("mount at", &point).map_err(|error| {
            let hint = if fs::File::options().read(true).write(true).open("/dev/fuse").is_err() {
                "/dev/fuse cannot be opened: sudo modprobe fuse; sudo chmod 666 /dev/fuse. A container needs --device /dev/fuse"
            } else {
                "the directory must be yours, and fusermount3 installed: sudo apt-get install fuse3"
            };
            error.hint(hint)
        })?;
        points.retain(|other| *other != point);
        points.push(point.clone());
        self.record(&points).map(|()| point)
    }

    fn check_free(&self, point: &Path) -> Result<()> {
        let shown = show_path(point);
        if is_mounted(point) {
            return Err(Error::new(format!("another repository is mounted at {shown}"))
                .hint("unmount it with `vesta --repo THAT unmount`, or mount this one elsewhere: `vesta mount DIR`"));
        }
        if point.starts_with(self.store.root()) {
            return Err(Error::new(format!("{shown} lies inside the repository"))
                .hint("mount it elsewhere"));
        }
        match fs::create_dir_all(point) {
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
                return Err(Error::new(format!("{shown} does not exist, and you may not create it")).hint(format!(
                    "run: sudo install -d -o $USER {shown}; or mount elsewhere: `vesta mount ~/vesta`"
                )));
            }
            other => other.at("create", point)?,
        }
        match fs::read_dir(point).at("read", point)?.next() {
            Some(_) => Err(Error::new(format!("{shown} is not empty"))
                .hint("a mount would hide its files; name an empty directory")),
            None => Ok(()),
        }
    }

    /// Unmounts `only`, or else every mount point. Returns those.
    pub(crate) fn unmount(&self, only: Option<&Path>) -> Result<Vec<PathBuf>> {
        let mut points = self.points.lock();
        let only = only.map(real_path);
        if let Some(point) = only.as_ref().filter(|point| !points.contains(point)) {
            return Err(Error::new(format!(
                "this repository is not mounted at {}",
                show_path(point)
            ))
            .hint("`vesta server` lists its mount points"));
        }
        let chosen = only.map_or_else(|| points.clone(), |point| vec![point]);
        for point in &chosen {
            if is_mounted(point) {
                detach(point)?;
            }
            points.retain(|other| other != point);
        }
        self.record(&points).map(|()| chosen)
    }

    /// Unmounts for the server's end, but leaves the record for the next server.
    pub(crate) fn detach_all(&self) {
        for point in self.points().iter().filter(|point| is_mounted(point)) {
            if let Err(error) = detach(point) {
                tracing::warn!(%error);
            }
        }
    }

    fn record(&self, points: &[PathBuf]) -> Result<()> {
        self.store.set_mount_points(points);
        self.store.put(
            Table::Server,
            RECORD,
            &points
                .iter()
                .map(|point| point.as_os_str())
                .collect::<Vec<_>>(),
        )
    }
}

//! Builds the two root directories of the sandbox: the helper's, and from that a tool's.
//!
//! The helper's root is a tmpfs that holds only what an init builds a sandbox from:
//!
//! | Path | Holds |
//! |---|---|
//! | `/views` | The server's FUSE filesystem, with every `tools` and every run's `/build` |
//! | `/disk` | The repository's scratch space |
//! | `/dev` | The devices that a tool gets |
//! | `/proc` | The host's, which no tool sees |
//! | `/run` | In an init's own mount namespace, all that its tool can write |
//! | `/tool` | In an init's own mount namespace, its tool's root |

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::Path;

use nix::mount::{MntFlags, MsFlags, umount2};
use nix::unistd::{chdir, chroot, pivot_root};
use vesta_store::{Context, Result};

use super::messages::RunSpec;
use super::{USER_ID, syscalls};

/// The host's devices that a tool gets. None of them leads to a file or to another process.
const DEVICES: [&str; 5] = ["full", "null", "random", "urandom", "zero"];

/// The links in `/dev` that shell scripts expect, with their targets.
const DEVICE_LINKS: [(&str, &str); 4] = [
    ("fd", "/proc/self/fd"),
    ("stdin", "/proc/self/fd/0"),
    ("stdout", "/proc/self/fd/1"),
    ("stderr", "/proc/self/fd/2"),
];

/// An argument of `mount` that the operation does not use.
const UNUSED: Option<&str> = None;

/// Keeps mounts from propagating between this mount namespace and the host's.
pub(super) fn make_all_private() -> Result<()> {
    let flags = MsFlags::MS_PRIVATE | MsFlags::MS_REC;
    nix::mount::mount(UNUSED, "/", UNUSED, flags, UNUSED)
        .doing("set up the sandbox's mount namespace")
}

/// Builds the helper's root below the working directory, moves into it, and detaches the host's.
pub(super) fn enter_helper_root(fuse_device: &File) -> Result<()> {
    make_directories(&["root"])?;
    mount_tmpfs("root")?;
    make_directories(&[
        "root/views",
        "root/dev",
        "root/proc",
        "root/disk",
        "root/run",
        "root/tool",
        "root/host",
    ])?;
    // This one is not recursive, since it would then include the new root itself.
    nix::mount::mount(Some("."), "root/disk", UNUSED, MsFlags::MS_BIND, UNUSED)
        .doing("bind the scratch space in the sandbox")?;
    // The kernel mounts a new /proc only where an old one is in sight.
    bind("/proc", "root/proc")?;
    // With `default_permissions` the kernel answers `access` from the modes that it has cached.
    let options = format!(
        "fd={},rootmode=40000,user_id={USER_ID},group_id={USER_ID},default_permissions",
        fuse_device.as_raw_fd()
    );
    mount("fuse", "root/views", MsFlags::MS_RDONLY, &options)?;
    make_devices()?;

    let leaving = "leave the host's files behind";
    pivot_root("root", "root/host").doing(leaving)?;
    chdir("/").doing(leaving)?;
    umount2("/host", MntFlags::MNT_DETACH).doing(leaving)
}

/// Fills the helper's `/dev`. A user namespace cannot make device nodes, so it binds the host's.
fn make_devices() -> Result<()> {
    mount_tmpfs("root/dev")?;
    make_directories(&["root/dev/shm"])?;
    for name in DEVICES {
        let path = format!("root/dev/{name}");
        File::create(&path).doing("make the sandbox's /dev")?;
        bind(&format!("/dev/{name}"), &path)?;
    }
    for (name, target) in DEVICE_LINKS {
        symlink(target, format!("root/dev/{name}")).doing("make the sandbox's /dev")?;
    }
    // A tool that root started owns the host's device nodes, and could change their modes.
    syscalls::make_read_only(c"root/dev").doing("make the sandbox's /dev read-only")
}

/// Builds a tool's root and moves into it. Returns the directory that catches writes to `/build`.
pub(super) fn enter_tool_root(spec: &RunSpec) -> Result<File> {
    match &spec.on_disk {
        Some(directory) => bind(&format!("/disk/{}", directory.display()), "/run")?,
        None => mount_tmpfs("/run")?,
    }
    make_directories(&["/run/upper", "/run/work", "/run/tmp", "/run/shm"])?;
    bind(&format!("/views/{}", spec.tools_view), "/tool")?;

    // `userxattr` is what lets an unprivileged user have an overlay. `volatile` skips all syncs,
    // which a layer that is thrown away after the run has no need of.
    let layers = format!(
        "lowerdir=/views/{},upperdir=/run/upper,workdir=/run/work,userxattr,volatile",
        spec.build_view
    );
    mount("overlay", "/tool/build", MsFlags::empty(), &layers)?;
    // Only processes are shown. The rest of /proc describes the host, and lets its root change it.
    mount(
        "proc",
        "/tool/proc",
        MsFlags::MS_RDONLY | MsFlags::MS_NOEXEC,
        "subset=pid,hidepid=ptraceable",
    )?;
    bind("/dev", "/tool/dev")?;
    bind("/run/shm", "/tool/dev/shm")?;
    bind("/run/tmp", "/tool/tmp")?;

    let written = File::open("/run/upper").doing("open the sandbox's outputs")?;
    // The kernel gives no user namespace, and so no capability, to a process under chroot.
    chroot("/tool").doing("enter the sandbox")?;
    chdir("/build").doing("enter the sandbox")?;
    Ok(written)
}

/// Mounts a new filesystem of type `kind`, on which neither set-user-ID bits nor devices work.
fn mount(kind: &str, target: &str, flags: MsFlags, options: &str) -> Result<()> {
    let flags = flags | MsFlags::MS_NOSUID | MsFlags::MS_NODEV;
    nix::mount::mount(Some(kind), target, Some(kind), flags, Some(options))
        .doing(format_args!("mount {kind} in the sandbox"))
}

fn mount_tmpfs(target: &str) -> Result<()> {
    mount("tmpfs", target, MsFlags::empty(), "mode=755")
}

/// Shows `source` at `target` too, with all that is mounted below it.
fn bind(source: &str, target: &str) -> Result<()> {
    let flags = MsFlags::MS_BIND | MsFlags::MS_REC;
    nix::mount::mount(Some(source), target, UNUSED, flags, UNUSED)
        .doing(format_args!("bind {source} in the sandbox"))
}

fn make_directories(paths: &[&str]) -> Result<()> {
    for path in paths {
        fs::create_dir_all(path).at("create", Path::new(path))?;
    }
    Ok(())
}

//! Random trees come back as they went in: from the mount, from a checkout, and through `patch`.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use fastrand::Rng;
use vesta_tests::World;

const NAMES: [&[u8]; 12] = [
    b"a",
    b"b.c",
    b"two words",
    b" ",
    b"-rf",
    b"@x",
    b"new\nline",
    b"tab\t\"q'\\",
    b"\xff\xfe",
    "é😀".as_bytes(),
    b"...",
    &[b'n'; 200],
];
const LINES: [&[u8]; 7] = [
    b"one\n",
    b"two\n",
    b"dos\r\n",
    b"mac\r",
    b"no end",
    b"\xe9\0\n",
    b"--- a/x\n",
];
const LINKS: [&[u8]; 4] = [b"a", b"/etc/passwd", b"../../nowhere", b"\xff dangling"];

/// For `patch`, which cannot make empty directories or put a file in a directory's place, the shape is `tame`.
fn write_random_tree(path: &Path, rng: &mut Rng, depth: u32, tame: bool) {
    fs::create_dir_all(path).unwrap();
    for (index, name) in NAMES.iter().enumerate() {
        let path = path.join(OsStr::from_bytes(name));
        match rng.u8(..8) {
            0..=3 if !(tame && index == 1) => {}
            kind if depth > 0 && if tame { index % 4 == 0 } else { kind == 4 } => {
                write_random_tree(&path, rng, depth - 1, tame)
            }
            5 => symlink(OsStr::from_bytes(rng.choice(LINKS).unwrap()), path).unwrap(),
            _ => {
                let lines = if !tame && rng.u8(..20) == 0 {
                    80_000
                } else {
                    rng.usize(..12)
                };
                fs::write(
                    &path,
                    (0..lines)
                        .flat_map(|_| rng.choice(LINES).unwrap().to_vec())
                        .collect::<Vec<_>>(),
                )
                .unwrap();
                fs::set_permissions(
                    path,
                    fs::Permissions::from_mode(if rng.bool() { 0o755 } else { 0o644 }),
                )
                .unwrap();
            }
        }
    }
}

/// Each entry's path, type and executable bit, and its contents or target.
fn describe(path: &Path) -> Vec<(String, Vec<u8>)> {
    let mut entries: Vec<_> = fs::read_dir(path)
        .unwrap()
        .map(Result::unwrap)
        .filter(|e| e.file_name() != ".vesta")
        .collect();
    entries.sort_by_key(fs::DirEntry::file_name);
    let describe_entry = |entry: fs::DirEntry| {
        let (name, found) = (
            format!("{:?}", entry.file_name()),
            entry.metadata().unwrap(),
        );
        if found.is_dir() {
            let below = describe(&entry.path())
                .into_iter()
                .map(|(inner, bytes)| (format!("{name}/{inner}"), bytes));
            return below.chain([(format!("{name}/"), Vec::new())]).collect();
        }
        let contents =
            fs::read_link(entry.path()).map(|target| target.as_os_str().as_bytes().into());
        vec![(
            format!("{name} {:o}", found.permissions().mode() & 0o170100),
            contents.or_else(|_| fs::read(entry.path())).unwrap(),
        )]
    };
    entries.into_iter().flat_map(describe_entry).collect()
}

#[test]
fn advance_the_mount_and_checkout_agree() {
    let world = World::empty();
    world.vesta("mount mnt").ok();
    for seed in 1..=25 {
        let source = format!("in{seed}");
        write_random_tree(&world.path(&source), &mut Rng::with_seed(seed), 3, false);
        let version = world
            .vesta(&format!("advance {source} --package p"))
            .ok()
            .to_owned();
        world
            .sh(&format!(
                "vesta checkout {version} fresh{seed} && vesta checkout {version} reused"
            ))
            .ok();
        for copy in [
            format!("mnt/src/{version}"),
            format!("fresh{seed}"),
            "reused".into(),
        ] {
            assert!(
                describe(&world.path(&copy)) == describe(&world.path(&source)),
                "seed {seed}: {copy} differs"
            );
        }
    }
}

#[test]
fn patch_applies_every_diff() {
    let world = World::empty();
    for seed in 1..=25 {
        let [old, new] = [0, 100].map(|offset| {
            let name = format!("t{}", seed + offset);
            write_random_tree(
                &world.path(&name),
                &mut Rng::with_seed(seed + offset),
                2,
                true,
            );
            name
        });
        world
            .sh(&format!(
                "vesta diff --text {old} {new} >changes && cd {old} && patch -p1 --binary --force <../changes"
            ))
            .ok();
        assert_eq!(
            describe(&world.path(old)),
            describe(&world.path(new)),
            "seed {seed}"
        );
    }
}

#[test]
fn what_cannot_be_stored_is_named_with_the_way_out() {
    let world = World::of_ordinary_user();
    world.write("p/kept", "");
    let refused = |make: &str, words: &str| {
        world.sh(&format!("cd p && {make}")).ok();
        world
            .vesta("advance p")
            .fails(&["p/odd", words, ".vestaignore"]);
        world.sh("chmod u+rwx p/odd; rm -r p/odd").ok();
    };
    refused("mkfifo odd", "a socket, pipe or device");
    refused("touch odd && chmod 0 odd", "Permission denied");
    refused("mkdir -m 0 odd", "Permission denied");
    refused(
        &format!("mkdir -p odd/{}", "d/".repeat(300)),
        "more than 256 directories deep",
    );
    std::os::unix::net::UnixListener::bind(world.path("p/odd")).unwrap();
    refused("true", "a socket, pipe or device");

    let (changing, stop) = (
        fs::File::create(world.path("p/odd")).unwrap(),
        std::sync::atomic::AtomicBool::new(false),
    );
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for length in
                (64 << 20..).take_while(|_| !stop.load(std::sync::atomic::Ordering::Relaxed))
            {
                changing.set_len(length).unwrap();
                std::thread::sleep(std::time::Duration::from_micros(200));
            }
        });
        vesta_tests::wait_until("the file is growing", || {
            changing.metadata().unwrap().len() > 0
        });
        let outcome = world.vesta("advance p");
        stop.store(true, std::sync::atomic::Ordering::Relaxed);
        outcome.fails(&["p/odd keeps changing while it is read"]);
    });
    assert_eq!(
        world.sh("echo odd >p/.vestaignore && vesta advance p").ok(),
        "p/1"
    );
}

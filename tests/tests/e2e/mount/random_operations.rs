//! Does random operations both in the mount and on a plain copy, which must give the same.
//!
//! Between them come new versions, weedings and kills of the server. Files and directories that were
//! opened earlier are read later, and must still be whole.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{DirEntryExt, FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use fastrand::Rng;
use nix::unistd::{AccessFlags, access};
use vesta_tests::World;

use crate::support::model;

const NAMES: [&[u8]; 6] = [
    b"a",
    b"b.c",
    b"two words",
    b"caf\xe9",
    b"installed",
    b"latest",
];
const SIZES: [usize; 5] = [0, 1, 4096, 70_000, 600_000];

/// In `lazy`, each file takes a tool of its own, and no directory is stored.
const BODY: &str = "LET REC { copy = FUNCTION value IN IF eq(type-of(value), \"text\") \
    THEN sh(\"cp -a x y\", { x = value })$files$y \
    ELSE map-binding(FUNCTION name, inner IN copy(inner), value) } \
    IN { same = tree, lazy = copy(tree), made = sh(\"cp -a x y\", { x = tree })$files$y }";

struct Trial {
    world: World,
    rng: Rng,
    versions: usize,
    /// Files that are open in the mount, each with the path of its plain copy.
    open: Vec<(File, PathBuf)>,
}

impl Trial {
    fn name(&mut self) -> OsString {
        OsString::from_vec(self.rng.choice(NAMES).unwrap().to_vec())
    }

    /// Replaces a few things in `directory`.
    fn change(&mut self, directory: &Path, depth: usize) {
        fs::create_dir_all(directory).unwrap();
        for _ in 0..self.rng.usize(1..=4) {
            let path = directory.join(self.name());
            let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
            match self.rng.u8(..7) {
                0 => symlink(self.name(), path).unwrap(),
                1 => fs::create_dir(path).unwrap(),
                2 | 3 if depth < 2 => self.change(&path, depth + 1),
                _ => {
                    let mut contents = vec![0; self.rng.choice(SIZES).unwrap()];
                    self.rng.fill(&mut contents);
                    fs::write(&path, contents).unwrap();
                    let mode = self.rng.choice([0o644, 0o755]).unwrap();
                    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
                }
            }
        }
    }

    fn advance(&mut self) {
        self.change(&self.world.path("w/tree"), 0);
        self.versions += 1;
        let script = format!("vesta advance w && cp -a w/tree plain-{}", self.versions);
        self.world.sh(&script).ok();
    }

    /// A path in the mount, which may lead nowhere, and the same path in the plain copy.
    fn paths(&mut self) -> [PathBuf; 2] {
        let number = self.rng.usize(1..=self.versions);
        let version = match number == self.versions && self.rng.bool() {
            true => "latest".into(),
            false => number.to_string(),
        };
        let top = match self
            .rng
            .choice(["tree", "same", "lazy", "lazy", "made"])
            .unwrap()
        {
            "tree" => format!("mnt/src/w/{version}/tree"),
            part => format!("mnt/build/w/{version}/{part}"),
        };
        let mut paths = [top, format!("plain-{number}")].map(|top| self.world.path(top));
        for _ in 0..self.rng.usize(..=3) {
            let listed = fs::read_dir(&paths[1]).into_iter().flatten().flatten();
            let mut present: Vec<_> = listed.map(|entry| entry.file_name()).collect();
            present.sort();
            let is_random = self.rng.u8(..8) == 0;
            let name = match self.rng.choice(present) {
                _ if is_random => self.name(),
                Some(name) => name,
                None => break,
            };
            paths = paths.map(|path| path.join(&name));
        }
        paths
    }

    fn step(&mut self) {
        match self.rng.u8(..200) {
            0 | 1 => self.advance(),
            2 | 3 => _ = self.world.vesta("weed --max-size 0").ok(),
            4 => {
                self.open.clear();
                self.world.kill_server();
                self.world.server_pid();
            }
            5..20 => {
                let [mounted, plain] = self.paths();
                if plain.is_file() {
                    self.open.push((File::open(mounted).unwrap(), plain));
                }
            }
            20..30 if !self.open.is_empty() => {
                let (file, plain) = self.open.swap_remove(self.rng.usize(..self.open.len()));
                let read = read_at(&file, 0, 1 << 20).unwrap();
                assert!(read == fs::read(&plain).unwrap(), "{plain:?}");
            }
            _ => {
                let paths = self.paths();
                let seed = self.rng.u64(..);
                let outcomes = paths.each_ref().map(|path| {
                    operate(path, &mut Rng::with_seed(seed)).map_err(|error| error.raw_os_error())
                });
                assert!(outcomes[0] == outcomes[1], "{paths:?}: {outcomes:.300?}");
            }
        }
    }
}

fn read_at(file: &File, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    let count = file.read_at(&mut bytes, offset)?;
    bytes.truncate(count);
    Ok(bytes)
}

/// Does one random operation on `path`, and describes what it gave.
fn operate(path: &Path, rng: &mut Rng) -> io::Result<String> {
    let describe = |metadata: fs::Metadata| match metadata.is_dir() {
        true => "a directory".into(),
        false => format!(
            "{:o} {} {}",
            metadata.mode(),
            metadata.len(),
            metadata.nlink()
        ),
    };
    Ok(match rng.u8(..6) {
        0 => describe(path.metadata()?),
        1 => describe(path.symlink_metadata()?),
        2 => format!("{:?}", path.read_link()?),
        3 => {
            let flags = [AccessFlags::F_OK, AccessFlags::R_OK, AccessFlags::X_OK];
            format!("{:?}", access(path, rng.choice(flags).unwrap()))
        }
        4 => {
            let offset = rng.choice([0, 1, 4095, 65_000, 590_000]).unwrap();
            format!(
                "{:x?}",
                read_at(&File::open(path)?, offset, rng.usize(1..20_000))?
            )
        }
        _ => {
            let mut names = Vec::new();
            for entry in fs::read_dir(path)? {
                let entry = entry?;
                let found = entry.metadata()?;
                if (entry.file_type()?, entry.ino()) != (found.file_type(), found.ino()) {
                    return Err(io::Error::new(
                        ErrorKind::InvalidData,
                        "the listing is wrong",
                    ));
                }
                names.push(entry.file_name());
            }
            names.sort();
            format!("{names:?}")
        }
    })
}

fn run(seed: u64, steps: usize) {
    println!("seed {seed}");
    let mut trial = Trial {
        world: World::new(),
        rng: Rng::with_seed(seed),
        versions: 0,
        open: Vec::new(),
    };
    trial.world.write("w/build.ves", model("tree", BODY));
    trial.world.vesta("mount mnt").ok();
    trial.advance();
    trial.advance();
    for _ in 0..steps {
        trial.step();
    }
    trial.open.clear();
}

#[test]
fn the_mount_does_what_a_plain_copy_does() {
    run(1, 300);
}

#[test]
#[ignore = "slow: it does 12,000 operations"]
fn the_mount_does_what_a_plain_copy_does_for_longer() {
    for seed in 2..10 {
        run(seed, 1500);
    }
}

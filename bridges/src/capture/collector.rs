//! Gathers files at their own paths, with every link on the way, and with what each needs to run.

use std::collections::{BTreeMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use vesta_store::text::{show, show_path};
use vesta_store::{Context, Digest, Error, FileKind, Node, Result, Store, TreeBuilder};

use super::{Machine, ask, system_program};
use crate::sandbox::{HOST, USER, USER_ID};

/// A sandbox has its own of these, so nothing captured can lie there.
const HIDDEN: [&str; 5] = ["/build", "/dev", "/proc", "/sys", "/tmp"];
const MAX_LINKS: usize = 40;
const HEAD_BYTES: u64 = 1024;

pub(super) struct Collector<'a> {
    store: &'a Store,
    machine: &'a Machine,
    tree: TreeBuilder,
    /// Files, links and whole directories, by their real paths.
    taken: HashSet<PathBuf>,
    /// The programs that a tool must find on its `PATH`, and where they lie.
    commands: BTreeMap<OsString, PathBuf>,
    /// The dynamic linker, which knows best which libraries a program needs.
    loader: Option<PathBuf>,
}

fn is_hidden(path: &Path) -> bool {
    HIDDEN.iter().any(|hidden| path.starts_with(hidden))
}

/// The absolute paths among the words of `text`.
fn paths_in(text: &[u8]) -> impl Iterator<Item = &Path> {
    let words = text.split(|b| b.is_ascii_whitespace() || b"()".contains(b));
    words
        .filter(|word| word.starts_with(b"/"))
        .map(|word| Path::new(OsStr::from_bytes(word)))
}

/// The libraries in the dynamic linker's listing, whose lines are `NAME => PATH (ADDRESS)` or `PATH (ADDRESS)`.
fn listed_libraries(listing: &[u8]) -> Vec<PathBuf> {
    let listing = String::from_utf8_lossy(listing);
    let names = listing
        .lines()
        .filter_map(|line| line.trim().rsplit_once(" (0x"))
        .flat_map(|(names, _)| names.split(" => "));
    names
        .filter(|name| name.starts_with('/'))
        .map(PathBuf::from)
        .collect()
}

impl<'a> Collector<'a> {
    pub(super) fn new(store: &'a Store, machine: &'a Machine) -> Result<Self> {
        let listing = system_program("ldd")
            .map(|ldd| ask(&ldd, ["/bin/sh"]))
            .transpose()?;
        let is_loader = |path: &PathBuf| {
            path.file_name()
                .is_some_and(|name| name.as_bytes().starts_with(b"ld-"))
        };
        let loader = listing.and_then(|listing| {
            listed_libraries(&listing.stdout)
                .into_iter()
                .find(is_loader)
        });
        let (tree, taken, commands) = Default::default();
        let mut collector = Collector {
            store,
            machine,
            tree,
            taken,
            commands,
            loader,
        };
        // On most systems these are links, through which programs expect to be reached.
        for directory in ["/bin", "/usr/bin", "/lib"] {
            collector.follow(Path::new(directory))?;
        }
        Ok(collector)
    }

    /// Takes a program, which a tool finds on its `PATH` as `name` unless another has that name already.
    pub(super) fn add_program(&mut self, path: &Path, name: &OsStr) -> Result<()> {
        let real = path.canonicalize().at("read", path)?;
        let location = if is_hidden(&real) {
            let moved = Path::new("/usr/bin").join(name);
            self.add_file(&real, &moved)?;
            moved
        } else {
            let location = if is_hidden(path) {
                real.clone()
            } else {
                path.to_owned()
            };
            self.add(&location)?;
            location
        };
        self.check_libraries(&real)?;
        self.commands.entry(name.to_owned()).or_insert(location);
        Ok(())
    }

    /// Lets the command `name` go by `alias` too, unless another has that name.
    pub(super) fn add_alias(&mut self, alias: &str, name: &str) {
        self.commands
            .entry(alias.into())
            .or_insert_with(|| Path::new("/usr/bin").join(name));
    }

    /// Takes what the user named, which must exist.
    pub(super) fn add_requested(&mut self, path: &Path) -> Result<()> {
        let real = path.canonicalize().at("read", path)?;
        if is_hidden(path) || is_hidden(&real) || real.parent().is_none() {
            return Err(Error::new(format!("{} cannot be captured: a sandbox has its own", show_path(path)))
                .hint("capture it from another place, or advance it as a package and give it to the tool in `files`"));
        }
        self.add(path)
    }

    /// Takes the file or the whole directory at `path`, if there is one.
    pub(super) fn add(&mut self, path: &Path) -> Result<()> {
        self.add_except(path, &|_| false)
    }

    /// Likewise, but leaves out the entries of that directory whose names are `unwanted`.
    pub(super) fn add_except(
        &mut self,
        path: &Path,
        unwanted: &dyn Fn(&[u8]) -> bool,
    ) -> Result<()> {
        let Some(real) = self.follow(path)?.filter(|real| real != self.store.root()) else {
            return Ok(());
        };
        if !self.taken.insert(real.clone()) {
            return Ok(());
        }
        if !real.is_dir() {
            return self.add_file(&real, &real);
        }
        for entry in fs::read_dir(&real).at("read", &real)? {
            let entry = entry.at("read", &real)?;
            // A link up the tree would bring in all that lies beside this directory.
            if entry
                .path()
                .canonicalize()
                .is_ok_and(|target| real.starts_with(target))
            {
                self.follow(&entry.path())?;
            } else if !unwanted(entry.file_name().as_bytes()) {
                self.add(&entry.path())?;
            }
        }
        Ok(())
    }

    /// Takes the directories and links on the way along `path`, and returns where it leads.
    fn follow(&mut self, path: &Path) -> Result<Option<PathBuf>> {
        let steps = |path: &Path| {
            path.components()
                .rev()
                .map(|step| PathBuf::from(&step))
                .collect::<Vec<_>>()
        };
        let (mut real, mut ahead, mut links) = (PathBuf::from("/"), steps(path), 0);
        while let Some(step) = ahead.pop() {
            match step.components().next() {
                Some(Component::ParentDir) => _ = real.pop(),
                Some(Component::CurDir) => {}
                _ => real.push(step),
            }
            let Some(found) = real
                .symlink_metadata()
                .ok()
                .filter(|_| !is_hidden(&real) && links < MAX_LINKS)
            else {
                return Ok(None);
            };
            if found.is_dir() {
                self.tree.directory(real.as_os_str().as_bytes());
            } else if found.is_symlink() {
                let target = fs::read_link(&real).at("read", &real)?;
                if self.taken.insert(real.clone()) {
                    self.add_link(&real, &target)?;
                }
                real.pop();
                ahead.extend(steps(&target));
                links += 1;
            }
        }
        Ok(Some(real))
    }

    /// An absolute target is made relative, so that the link stays within the directory wherever that is shown.
    fn add_link(&mut self, location: &Path, target: &Path) -> Result<()> {
        let target = match target.strip_prefix("/") {
            Ok(from_top) => location
                .ancestors()
                .skip(2)
                .map(|_| Path::new(".."))
                .chain([Path::new("."), from_top])
                .collect(),
            Err(_) => target.to_owned(),
        };
        self.add_text(
            location,
            FileKind::Link,
            target
                .components()
                .collect::<PathBuf>()
                .as_os_str()
                .as_bytes(),
        )
    }

    pub(super) fn add_text(&mut self, location: &Path, kind: FileKind, text: &[u8]) -> Result<()> {
        self.tree.add(
            location.as_os_str().as_bytes(),
            Node::File(kind, self.store.put_bytes(text)?),
        );
        Ok(())
    }

    fn add_file(&mut self, real: &Path, location: &Path) -> Result<()> {
        let file = self
            .store
            .put_file(real, &real.symlink_metadata().at("read", real)?)?;
        self.tree.add(location.as_os_str().as_bytes(), file);
        let mut head = Vec::new();
        File::open(real)
            .and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head))
            .at("read", real)?;
        match &head[..] {
            // Of ELF files, only programs and shared libraries: types 2 and 3, in either byte order.
            [0x7f, b'E', b'L', b'F', ..]
                if matches!(head.get(16..18), Some([2 | 3, 0] | [0, 2 | 3])) =>
            {
                self.add_libraries(real)
            }
            [b'#', b'!', line @ ..] if matches!(file, Node::File(FileKind::Executable, _)) => {
                self.add_interpreter(line)
            }
            // A linker script that stands for a library names the real ones.
            _ if head.starts_with(b"/* GNU ld script") => {
                paths_in(&head[2..]).try_for_each(|path| self.add(path))
            }
            _ => Ok(()),
        }
    }

    fn add_interpreter(&mut self, script: &[u8]) -> Result<()> {
        let line = script.split(|&b| b == b'\n').next().unwrap_or_default();
        let mut words = line
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty())
            .map(OsStr::from_bytes);
        let Some(interpreter) = words.next().map(Path::new) else {
            return Ok(());
        };
        self.add(interpreter)?;
        let named = words
            .find(|word| !word.as_bytes().starts_with(b"-"))
            .filter(|_| interpreter.ends_with("env"));
        match named.and_then(|name| Some((self.machine.find(name)?, name))) {
            Some((path, name))
                if !self.commands.contains_key(name) && !self.taken.contains(&path) =>
            {
                self.add_program(&path, name)
            }
            _ => Ok(()),
        }
    }

    fn add_libraries(&mut self, program: &Path) -> Result<()> {
        let Some(loader) = self.loader.clone() else {
            return Ok(());
        };
        let mut listing = ask(
            &loader,
            [Path::new("--inhibit-cache"), Path::new("--list"), program],
        )?;
        if !listing.status.success() {
            listing = ask(&loader, [Path::new("--list"), program])?;
            // It lists every library on the machine, so it is taken only where one cannot be found without it.
            if listing.status.success() {
                self.add(Path::new("/etc/ld.so.cache"))?;
            }
        }
        for library in listed_libraries(&listing.stdout) {
            match library.file_name().filter(|_| is_hidden(&library)) {
                Some(name) => self.add_file(
                    &library.canonicalize().at("read", &library)?,
                    &Path::new("/usr/lib").join(name),
                )?,
                None => self.add(&library)?,
            }
        }
        Ok(())
    }

    /// Refuses a program that would not start.
    fn check_libraries(&self, program: &Path) -> Result<()> {
        let Some(loader) = &self.loader else {
            return Ok(());
        };
        let complaint = show(
            ask(loader, [Path::new("--list"), program])?
                .stderr
                .trim_ascii(),
        );
        if complaint.contains("cannot open shared object file") {
            return Err(Error::new(complaint).hint(
                "a tool gets no LD_LIBRARY_PATH; install the library where it is found without",
            ));
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Digest> {
        for (name, location) in std::mem::take(&mut self.commands) {
            let command = Path::new("/usr/bin").join(&name);
            if location
                .parent()
                .and_then(|directory| directory.canonicalize().ok())
                != Some("/usr/bin".into())
                || location.file_name() != Some(&name)
            {
                self.tree.remove(command.as_os_str().as_bytes());
                self.add_link(&command, &location)?;
            }
        }
        let identity = [
            (
                "/etc/passwd",
                format!("{USER}:x:{USER_ID}:{USER_ID}::/tmp:/bin/sh\n"),
            ),
            ("/etc/group", format!("{USER}:x:{USER_ID}:\n")),
            ("/etc/hosts", format!("127.0.0.1 localhost {HOST}\n")),
        ];
        for (path, text) in identity {
            self.add_text(Path::new(path), FileKind::Plain, text.as_bytes())?;
        }
        self.tree.finish(self.store)
    }
}

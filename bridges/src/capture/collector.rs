//! Gathers the host's files into a directory that can serve as a sandbox's root.
//!
//! Programs find their parts by absolute paths, often through links. So each file keeps its own
//! path, and every link on the way to it is taken too. A *real* path here is one with no link in
//! it.

use std::collections::{BTreeMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use vesta_store::text::show_path;
use vesta_store::{Context, Digest, Error, FileKind, Node, Result, Store, TreeBuilder};

use super::Machine;
use super::dependencies::{Dependencies, DynamicLinker};
use crate::sandbox::{HOST, USER, USER_ID};

/// Nothing is captured at these paths. A sandbox mounts its own over them or, for `/sys`, has none.
const RESERVED_DIRECTORIES: [&str; 5] = ["/build", "/dev", "/proc", "/sys", "/tmp"];

/// The directory in which a tool finds each captured program by name.
const COMMAND_DIRECTORY: &str = "/usr/bin";

/// Where a toolchain goes that is installed in one of those. Compilers find their parts from where
/// their drivers lie.
const MOVED_PREFIX: &str = "/opt/toolchain";

/// The locale that every C library has besides `C`, under both of the names that it may have.
const UTF8_LOCALE: [&str; 2] = ["/usr/lib/locale/C.utf8", "/usr/lib/locale/C.UTF-8"];

/// How many links one path may lead through. It is Linux's own limit, and ends a cycle.
const MAX_LINKS: usize = 40;

#[derive(Clone)]
pub(super) struct Collector<'a> {
    store: &'a Store,
    machine: &'a Machine,
    linker: Option<DynamicLinker>,
    tree: TreeBuilder,
    /// The files, links and whole directories that have been added, by their real paths.
    added: HashSet<PathBuf>,
    /// The names that a tool must find on its `PATH`, each with where its program lies in `tree`.
    commands: BTreeMap<OsString, PathBuf>,
    /// A directory of the host that lies at [`MOVED_PREFIX`] in `tree`.
    moved: Option<PathBuf>,
}

impl<'a> Collector<'a> {
    pub(super) fn new(store: &'a Store, machine: &'a Machine) -> Result<Self> {
        let mut collector = Collector {
            store,
            machine,
            linker: DynamicLinker::find()?,
            tree: TreeBuilder::default(),
            added: HashSet::new(),
            commands: BTreeMap::new(),
            moved: None,
        };
        // On most systems some of these are links, through which programs expect to be reached.
        for directory in ["/bin", "/usr/bin", "/lib"] {
            collector.add_way_to(Path::new(directory))?;
        }
        Ok(collector)
    }

    /// If the compiler `PREFIX/bin/driver` cannot keep its path, moves all of `PREFIX`.
    pub(super) fn move_prefix_of(&mut self, driver: &Path) {
        let real = driver.canonicalize().unwrap_or_default();
        let prefix = real
            .parent()
            .filter(|bin| bin.ends_with("bin"))
            .and_then(Path::parent);
        self.moved = prefix
            .filter(|prefix| self.is_reserved(prefix) && prefix.join("lib").is_dir())
            .map(Into::into);
    }

    fn is_reserved(&self, path: &Path) -> bool {
        let is_moved = self
            .moved
            .as_ref()
            .is_some_and(|moved| path.starts_with(moved));
        !is_moved
            && RESERVED_DIRECTORIES
                .iter()
                .any(|reserved| path.starts_with(reserved))
    }

    /// Where the host's `path` lies in the captured directory.
    fn place(&self, path: &Path) -> PathBuf {
        match self
            .moved
            .as_ref()
            .and_then(|moved| path.strip_prefix(moved).ok())
        {
            Some(below) => Path::new(MOVED_PREFIX).join(below),
            None => path.into(),
        }
    }

    /// Adds what the C library loads when asked to: its converters for `iconv`, and a UTF-8 locale.
    pub(super) fn add_c_library_data(&mut self) -> Result<()> {
        let libraries = self.added.iter().filter(|path| path.ends_with("libc.so.6"));
        let mut directories: Vec<_> = libraries
            .map(|library| library.with_file_name("gconv"))
            .collect();
        if directories.is_empty() {
            return Ok(());
        }
        directories.extend(UTF8_LOCALE.map(PathBuf::from));
        directories
            .iter()
            .try_for_each(|directory| self.add_self_contained(directory))
    }

    /// Like [`Collector::add`], for a directory whose files need nothing from outside it. To ask
    /// the linker about each would take long, and fails for those of another processor.
    pub(super) fn add_self_contained(&mut self, directory: &Path) -> Result<()> {
        let linker = self.linker.take();
        let added = self.add(directory);
        self.linker = linker;
        added
    }

    /// Adds a program. A tool finds it on its `PATH` as `name`, unless another has that name.
    pub(super) fn add_program(&mut self, path: &Path, name: &OsStr) -> Result<()> {
        let real = path.canonicalize().at("read", path)?;
        let location;
        if self.is_reserved(&real) {
            // It cannot keep its path, so it is moved.
            location = Path::new(COMMAND_DIRECTORY).join(name);
            self.add_file(&real, &location)?;
        } else {
            location = if self.is_reserved(path) { &real } else { path }.to_owned();
            self.add(&location)?;
        }
        if let Some(linker) = &self.linker {
            linker.check(&real)?;
        }
        self.commands.entry(name.to_owned()).or_insert(location);
        Ok(())
    }

    /// Lets the command `name` go by `alias` too, unless another has that name.
    pub(super) fn add_alias(&mut self, alias: &str, name: &str) {
        self.commands
            .entry(alias.into())
            .or_insert_with(|| Path::new(COMMAND_DIRECTORY).join(name));
    }

    /// Adds a path that the user named. Unlike [`Collector::add`], it fails if that cannot be done.
    pub(super) fn add_requested(&mut self, path: &Path) -> Result<()> {
        let real = path.canonicalize().at("read", path)?;
        let is_root = real.parent().is_none();
        if self.is_reserved(path) || self.is_reserved(&real) || is_root {
            let path = show_path(path);
            let message = format!("{path} cannot be captured: a sandbox has its own");
            return Err(Error::new(message).hint(
                "capture it from another place, or advance it as a package and give it to the \
                 tool in `files`",
            ));
        }
        self.add(path)
    }

    /// Adds the file or the whole directory at `path`, if there is one, with what it needs.
    pub(super) fn add(&mut self, path: &Path) -> Result<()> {
        self.add_except(path, &|_| false)
    }

    /// Like [`Collector::add`], but a directory comes without what is in it.
    pub(super) fn add_one(&mut self, path: &Path) -> Result<()> {
        match self.add_way_to(path)? {
            Some(real) if real.is_file() => self.add(&real),
            _ => Ok(()),
        }
    }

    /// The real paths of what has been added so far.
    pub(super) fn added(&self) -> Vec<PathBuf> {
        self.added.iter().cloned().collect()
    }

    /// Like [`Collector::add`], but leaves out the directory's own entries that are `unwanted`.
    pub(super) fn add_except(
        &mut self,
        path: &Path,
        unwanted: &dyn Fn(&[u8]) -> bool,
    ) -> Result<()> {
        let Some(real) = self.add_way_to(path)? else {
            return Ok(());
        };
        // The repository may lie inside a captured directory, and must not take itself in.
        if real == self.store.root() || !self.added.insert(real.clone()) {
            return Ok(());
        }
        if !real.is_dir() {
            return self.add_file(&real, &real);
        }
        for entry in fs::read_dir(&real).at("read", &real)? {
            let entry = entry.at("read", &real)?;
            let path = entry.path();
            if leads_up_from(&path, &real) {
                // Its target would bring in all that lies beside this directory.
                self.add_way_to(&path)?;
            } else if !unwanted(entry.file_name().as_bytes()) {
                self.add(&path)?;
            }
        }
        Ok(())
    }

    /// Resolves `path` as the kernel does, and adds each directory and link that it passes.
    ///
    /// Returns the real path, or `None` if there is nothing there that can be captured.
    fn add_way_to(&mut self, path: &Path) -> Result<Option<PathBuf>> {
        let mut real = PathBuf::from("/");
        let mut remaining = reversed_components(path);
        let mut links = 0;
        while let Some(step) = remaining.pop() {
            match step.components().next() {
                Some(Component::ParentDir) => _ = real.pop(),
                Some(Component::CurDir) => {}
                // Pushing the root component starts again from `/`.
                _ => real.push(step),
            }
            if self
                .moved
                .as_ref()
                .is_some_and(|moved| moved.starts_with(&real) && *moved != real)
            {
                continue;
            }
            if self.is_reserved(&real) || links >= MAX_LINKS {
                return Ok(None);
            }
            let Ok(found) = real.symlink_metadata() else {
                return Ok(None);
            };
            if found.is_dir() {
                self.tree
                    .directory(self.place(&real).as_os_str().as_bytes());
            } else if found.is_symlink() {
                let target = fs::read_link(&real).at("read", &real)?;
                if self.added.insert(real.clone()) {
                    self.add_link(&real, &target)?;
                }
                real.pop();
                remaining.extend(reversed_components(&target));
                links += 1;
            }
        }
        Ok(Some(real))
    }

    /// Adds a link. An absolute target is made relative, so that the link stays within the captured
    /// directory wherever that is shown.
    fn add_link(&mut self, location: &Path, target: &Path) -> Result<()> {
        let mut relative = PathBuf::new();
        match self.place(target).strip_prefix("/") {
            Ok(from_root) => {
                // There is one step up for each ancestor but the link itself and the root.
                for _ in self.place(location).ancestors().skip(2) {
                    relative.push("..");
                }
                relative.push(".");
                relative.push(from_root);
            }
            Err(_) => relative.push(target),
        }
        let normalised: PathBuf = relative.components().collect();
        self.add_contents(location, FileKind::Link, normalised.as_os_str().as_bytes())
    }

    /// Adds a file that does not come from the host.
    pub(super) fn add_contents(
        &mut self,
        location: &Path,
        kind: FileKind,
        contents: &[u8],
    ) -> Result<()> {
        let file = Node::File(kind, self.store.put_bytes(contents)?);
        self.tree
            .add(self.place(location).as_os_str().as_bytes(), file);
        Ok(())
    }

    /// Adds the host's file `real` at `location`, and then what the file needs.
    fn add_file(&mut self, real: &Path, location: &Path) -> Result<()> {
        let metadata = real.symlink_metadata().at("read", real)?;
        let file = self.store.put_file(real, &metadata)?;
        self.tree
            .add(self.place(location).as_os_str().as_bytes(), file);

        match Dependencies::of(real)? {
            Dependencies::Nothing => {}
            Dependencies::SharedLibraries => self.add_libraries_of(real)?,
            Dependencies::Interpreter { path, through_env } => {
                if matches!(file, Node::File(FileKind::Executable, _)) {
                    self.add_interpreter(&path, through_env.as_deref())?;
                }
            }
            Dependencies::Files(paths) => {
                for path in paths {
                    self.add(&path)?;
                }
            }
        }
        Ok(())
    }

    fn add_interpreter(&mut self, path: &Path, through_env: Option<&OsStr>) -> Result<()> {
        self.add(path)?;
        if let Some(name) = through_env
            && let Some(program) = self.machine.find_without_shims(name)
            // The command would take the place of an interpreter that another script names there.
            && !self.added.contains(&Path::new(COMMAND_DIRECTORY).join(name))
            && !self.commands.contains_key(name)
            && !self.added.contains(&program)
        {
            self.add_program(&program, name)?;
        }
        Ok(())
    }

    fn add_libraries_of(&mut self, program: &Path) -> Result<()> {
        let Some(linker) = &self.linker else {
            return Ok(());
        };
        let libraries = linker.libraries_of(program)?;
        // The cache lists every library on the machine, so it would make the captured directory
        // differ between machines. It is taken only if there is no other way.
        if libraries.need_cache {
            self.add(Path::new("/etc/ld.so.cache"))?;
        }
        for library in libraries.paths {
            match library.file_name() {
                // It cannot keep its path, so it goes where the linker always looks.
                Some(name) if self.is_reserved(&library) => {
                    let real = library.canonicalize().at("read", &library)?;
                    self.add_file(&real, &Path::new("/usr/lib").join(name))?;
                }
                _ => self.add(&library)?,
            }
        }
        Ok(())
    }

    /// Puts each command on the `PATH`, describes the sandbox's user and host, and stores it all.
    pub(super) fn finish(mut self) -> Result<Digest> {
        for (name, location) in std::mem::take(&mut self.commands) {
            if !is_command_location(&location, &name) {
                let command = Path::new(COMMAND_DIRECTORY).join(&name);
                self.tree.remove(command.as_os_str().as_bytes());
                self.add_link(&command, &location)?;
            }
        }
        let passwd = format!("{USER}:x:{USER_ID}:{USER_ID}::/tmp:/bin/sh\n");
        let group = format!("{USER}:x:{USER_ID}:\n");
        let hosts = format!("127.0.0.1 localhost {HOST}\n");
        for (path, text) in [
            ("/etc/passwd", passwd),
            ("/etc/group", group),
            ("/etc/hosts", hosts),
        ] {
            self.add_contents(Path::new(path), FileKind::Plain, text.as_bytes())?;
        }
        self.tree.finish(self.store)
    }
}

/// Whether a program at `location` is found as the command `name` without any further link.
fn is_command_location(location: &Path, name: &OsStr) -> bool {
    let directory = location.parent().and_then(|path| path.canonicalize().ok());
    directory.as_deref() == Some(Path::new(COMMAND_DIRECTORY)) && location.file_name() == Some(name)
}

/// Whether `entry` leads to the real path `directory`, or to a directory above that.
pub(super) fn leads_up_from(entry: &Path, directory: &Path) -> bool {
    entry
        .canonicalize()
        .is_ok_and(|target| directory.starts_with(target))
}

/// The components of `path` as a stack, with the first on top.
fn reversed_components(path: &Path) -> Vec<PathBuf> {
    let components = path.components().rev();
    components.map(|step| PathBuf::from(&step)).collect()
}

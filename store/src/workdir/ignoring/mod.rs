//! Decides which files of a working directory stay out of snapshots.
//!
//! A version should hold what git would. For each entry, the first of these that applies decides:
//!
//! 1. `.git`, `.vesta` and `vesta-out` stay out.
//! 2. A `.vestaignore` names it, and the nearest such file has its way. But what a base version
//!    holds against its own `.vestaignore` stays in, so that checking out and advancing loses
//!    nothing.
//! 3. It stays in if git tracks it, if a base version has it, or if it is one of the
//!    [`kept_files`].
//! 4. git's rules ignore it. They come from each `.gitignore`, and from the [`surroundings`].
//!
//! An ignored directory is entered only if something in it may stay in.

pub(crate) mod asking_git;
pub(crate) mod git_checkout;
pub(crate) mod kept_files;
pub(crate) mod rules;
pub(super) mod stored;
pub(crate) mod surroundings;
pub(crate) mod wildcard;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use self::asking_git::GitEnvironment;
use self::git_checkout::GitCheckout;
use self::rules::{EntryType, Rule, Rules, read_ignore_file};
use self::surroundings::Surroundings;
use self::wildcard::Case;
use crate::{Digest, Node, Result, Store};

const NEVER_VERSIONED: [&[u8]; 3] = [b".git", b".vesta", b"vesta-out"];

const GIT_IGNORE: &str = ".gitignore";
const VESTA_IGNORE: &str = ".vestaignore";
pub(super) const IGNORE_FILES: [&str; 2] = [GIT_IGNORE, VESTA_IGNORE];

/// Whether an entry called `name` is left out at any depth, whatever the ignore files say.
pub fn is_never_versioned(name: &[u8]) -> bool {
    NEVER_VERSIONED.contains(&name)
}

/// A line of an ignore file.
#[derive(Clone)]
pub struct RuleLocation {
    pub file: PathBuf,
    pub line: usize,
}

impl RuleLocation {
    fn of(rules: &Rules, rule: &Rule) -> RuleLocation {
        RuleLocation {
            file: rules.file.clone(),
            line: rule.line,
        }
    }

    /// Whether it is in a `.vestaignore`, and not one of git's rules.
    pub fn is_vestas(&self) -> bool {
        self.file.ends_with(VESTA_IGNORE)
    }
}

/// What becomes of one entry of a directory.
pub(super) enum Decision {
    Keep,
    /// It is an ignored directory, but something in it may stay in.
    Search(RuleLocation),
    LeaveOut(RuleLocation),
}

/// All that decides about a working directory, apart from the ignore files in it.
pub(crate) struct IgnoreContext<'a> {
    pub store: &'a Store,
    pub user: &'a GitEnvironment,
    /// The directories of the versions that the working directory comes from.
    pub bases: Vec<Digest>,
    pub surroundings: Option<Surroundings>,
}

/// What is ignored in one directory. It is linked to the same for the directory above.
pub(super) struct Ignores<'a> {
    context: &'a IgnoreContext<'a>,
    directory: &'a Path,
    vesta_rules: Rules,
    git_rules: Rules,
    /// They are there if this directory is the top of a checkout within the working directory.
    inner_surroundings: Option<Surroundings>,
    /// For each base, the directory that it has here, with the rules of its `.vestaignore`.
    bases: Vec<Option<(Digest, OnceLock<Rules>)>>,
    /// The rule that ignores this directory itself.
    ignored_by: Option<RuleLocation>,
    above: Option<&'a Ignores<'a>>,
}

impl<'a> Ignores<'a> {
    pub(super) fn at_top(context: &'a IgnoreContext, directory: &'a Path) -> Result<Self> {
        let surroundings = context.surroundings.as_ref();
        let top = Ignores {
            context,
            directory,
            vesta_rules: Rules::default(),
            git_rules: Rules::default(),
            inner_surroundings: None,
            bases: context
                .bases
                .iter()
                .map(|&tree| Some((tree, OnceLock::new())))
                .collect(),
            ignored_by: surroundings.and_then(|outside| outside.ignored_by.clone()),
            above: None,
        };
        top.with_own_rules()
    }

    /// Steps into the subdirectory whose whole path is `directory`. `ignored_by` is the rule of its
    /// [`Decision::Search`], if it had one.
    pub(super) fn below(
        &'a self,
        directory: &'a Path,
        ignored_by: Option<RuleLocation>,
    ) -> Result<Ignores<'a>> {
        let context = self.context;
        let name = directory.file_name().unwrap_or_default().as_bytes();
        let in_base = |base| {
            Some((
                self.entry_in_base(base, name)?.as_directory()?,
                OnceLock::new(),
            ))
        };
        let below = Ignores {
            context,
            directory,
            vesta_rules: Rules::default(),
            git_rules: Rules::default(),
            inner_surroundings: Surroundings::of_inner(context.store, directory, context.user)?,
            bases: (0..self.bases.len()).map(in_base).collect(),
            ignored_by,
            above: Some(self),
        };
        below.with_own_rules()
    }

    fn with_own_rules(mut self) -> Result<Self> {
        let read = |name, case| -> Result<Rules> {
            let file = self.directory.join(name);
            let contents = read_ignore_file(&file)?;
            Ok(Rules::parse(file, self.directory, &contents, case))
        };
        let git_rules = match self.checkout() {
            // git does not follow a link here.
            Some(_) if self.directory.join(GIT_IGNORE).is_symlink() => Rules::default(),
            Some(checkout) => read(GIT_IGNORE, checkout.case)?,
            None => read(GIT_IGNORE, Case::Matters)?,
        };
        self.vesta_rules = read(VESTA_IGNORE, Case::Matters)?;
        self.git_rules = git_rules;
        Ok(self)
    }

    /// How many levels this directory lies below the top.
    pub(super) fn depth(&self) -> usize {
        self.levels().count() - 1
    }

    /// The hash of its surroundings, if this is the top of a checkout within the working directory.
    pub(super) fn inner_checkout(&self) -> Option<Digest> {
        Some(self.inner_surroundings.as_ref()?.digest)
    }

    /// Whether a base has an empty directory `name` here.
    pub(super) fn base_has_empty(&self, name: &[u8]) -> bool {
        let store = self.context.store;
        (0..self.bases.len())
            .filter_map(|base| self.entry_in_base(base, name)?.as_directory())
            .any(|tree| store.tree(tree).is_ok_and(|tree| tree.entries().is_empty()))
    }

    /// Decides about this directory's entry `name`, by the second and later rules above.
    pub(super) fn decide(&self, name: &[u8], entry_type: EntryType) -> Decision {
        let path = self.directory.join(OsStr::from_bytes(name));
        let is_in_base = |base: &usize| {
            let node = self.entry_in_base(*base, name);
            node.is_some_and(|node| node.is_directory() == (entry_type == EntryType::Directory))
        };
        let mut bases_with_it = (0..self.bases.len()).filter(is_in_base);
        let in_spite_of = |rule, stays| match (stays, entry_type) {
            (false, _) => Decision::LeaveOut(rule),
            (true, EntryType::Directory) => Decision::Search(rule),
            (true, EntryType::Other) => Decision::Keep,
        };

        if let Some(rule) = self.ignored_by.as_ref().filter(|rule| rule.is_vestas()) {
            return in_spite_of(rule.clone(), bases_with_it.next().is_some());
        }
        let vesta_rules = || self.levels().map(|level| &level.vesta_rules);
        match first_match(vesta_rules(), &path, entry_type) {
            Some((rules, rule)) if !rule.keeps => {
                let stays = bases_with_it.any(|base| self.base_ignores(base, &path, entry_type));
                return in_spite_of(RuleLocation::of(rules, rule), stays);
            }
            // A bare name does not reach into ignored directories, or all would have to be read.
            Some((_, rule)) if rule.is_anchored || self.ignored_by.is_none() => {
                return Decision::Keep;
            }
            _ => {}
        }

        let Some(rule) = self.git_rule_against(&path, entry_type) else {
            return Decision::Keep;
        };
        let checkout = self.checkout();
        if checkout.is_some_and(|checkout| checkout.tracks(&path))
            && (entry_type == EntryType::Other || path.join(".git").exists())
        {
            return Decision::Keep;
        }
        let stays = bases_with_it.next().is_some()
            || entry_type == EntryType::Directory
                && (checkout.is_some_and(|checkout| checkout.tracks_something_below(&path))
                    || vesta_rules().any(|rules| rules.keep_something_below(&path)));
        in_spite_of(rule, stays)
    }

    /// Finds the rule that leaves out what lies at the relative `path`.
    pub(super) fn rule_against(&self, path: &Path) -> Result<Option<RuleLocation>> {
        let mut names = path.iter();
        let Some(name) = names.next() else {
            return Ok(None);
        };
        let whole = self.directory.join(name);
        let entry_type = match whole.symlink_metadata() {
            Ok(metadata) if metadata.is_dir() => EntryType::Directory,
            Ok(_) => EntryType::Other,
            Err(_) => return Ok(None),
        };
        let ignored_by = match self.decide(name.as_bytes(), entry_type) {
            Decision::LeaveOut(rule) => return Ok(Some(rule)),
            Decision::Keep if entry_type == EntryType::Other => return Ok(None),
            Decision::Keep => None,
            Decision::Search(rule) => Some(rule),
        };
        self.below(&whole, ignored_by)?
            .rule_against(names.as_path())
    }

    /// This directory, and then each one above it.
    fn levels(&self) -> impl Iterator<Item = &Ignores<'a>> {
        std::iter::successors(Some(self), |level| level.above)
    }

    fn surroundings(&self) -> Option<&Surroundings> {
        match self.above {
            Some(_) => self.inner_surroundings.as_ref(),
            None => self.context.surroundings.as_ref(),
        }
    }

    /// The nearest checkout around this directory.
    fn checkout(&self) -> Option<&GitCheckout> {
        Some(&self.levels().find_map(Ignores::surroundings)?.checkout)
    }

    /// The rules of an outer checkout also reach into an inner one. They cannot take out what that
    /// one tracks, and they may well be what keeps a private file out.
    fn git_rule_against(&self, path: &Path, entry_type: EntryType) -> Option<RuleLocation> {
        if self.ignored_by.is_some() {
            return self.ignored_by.clone();
        }
        let all_rules = self.levels().flat_map(|level| {
            let outside = level
                .surroundings()
                .into_iter()
                .flat_map(|outside| &outside.rules);
            std::iter::once(&level.git_rules).chain(outside)
        });
        let (rules, rule) = first_match(all_rules, path, entry_type)?;
        (!rule.keeps).then(|| RuleLocation::of(rules, rule))
    }

    /// Whether the `.vestaignore` files of the base with the index `base` ignore `path`.
    fn base_ignores(&self, base: usize, path: &Path, entry_type: EntryType) -> bool {
        let all_rules = self.levels().filter_map(|level| {
            let (tree, rules) = level.bases[base].as_ref()?;
            let read = || Rules::stored(self.context.store, *tree, VESTA_IGNORE, level.directory);
            Some(rules.get_or_init(|| read().unwrap_or_default()))
        });
        first_match(all_rules, path, entry_type).is_some_and(|(_, rule)| !rule.keeps)
    }

    fn entry_in_base(&self, base: usize, name: &[u8]) -> Option<Node> {
        let (tree, _) = self.bases[base].as_ref()?;
        self.context.store.tree(*tree).ok()?.get(name)
    }
}

/// The rule that decides about `path`, from the first file that has one.
fn first_match<'a>(
    mut files: impl Iterator<Item = &'a Rules>,
    path: &Path,
    entry_type: EntryType,
) -> Option<(&'a Rules, &'a Rule)> {
    files.find_map(|rules| Some((rules, rules.last_match(path, entry_type)?)))
}

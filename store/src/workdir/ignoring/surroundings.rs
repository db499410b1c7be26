//! What a git checkout says about one of its directories from outside that directory.
//!
//! For the top of a working directory, that is every `.gitignore` between it and the checkout's
//! top, the exclude files, and the index. For a checkout within the working directory, such as a
//! submodule, it is the last two.

use std::path::Path;

use super::asking_git::GitEnvironment;
use super::git_checkout::GitCheckout;
use super::rules::{EntryType, Rules, read_ignore_file};
use super::{GIT_IGNORE, RuleLocation};
use crate::{Digest, Fingerprint, Result, Store};

pub(crate) struct Surroundings {
    pub(super) checkout: GitCheckout,
    /// The first of these that says anything about a path decides.
    pub(super) rules: Vec<Rules>,
    /// The rule that ignores the directory itself, so that only what is tracked in it counts.
    pub(super) ignored_by: Option<RuleLocation>,
    /// A hash of all that the others were made from.
    pub digest: Digest,
}

impl Surroundings {
    /// Returns `None` if `directory` is in no checkout.
    pub(crate) fn of_top(
        store: &Store,
        directory: &Path,
        user: &GitEnvironment,
    ) -> Result<Option<Surroundings>> {
        let checkout = store.git_checkouts.around(directory, user);
        checkout
            .map(|checkout| Self::read(checkout, directory))
            .transpose()
    }

    /// Returns `None` unless `directory` is the top of a checkout.
    pub(crate) fn of_inner(
        store: &Store,
        directory: &Path,
        user: &GitEnvironment,
    ) -> Result<Option<Surroundings>> {
        let checkout = store.git_checkouts.at(directory, user);
        checkout
            .map(|checkout| Self::read(checkout, directory))
            .transpose()
    }

    fn read(checkout: GitCheckout, directory: &Path) -> Result<Surroundings> {
        let top = &checkout.top;
        let is_inside = |path: &&Path| path.starts_with(top);
        let mut files = Vec::new();
        for above in directory.ancestors().skip(1).take_while(is_inside) {
            let file = above.join(GIT_IGNORE);
            if !file.is_symlink() {
                files.push((file, above));
            }
        }
        files.extend(
            checkout
                .exclude_files
                .iter()
                .map(|file| (file.clone(), &**top)),
        );

        let mut fingerprint = Fingerprint::new("the surroundings of a directory");
        fingerprint.digest(checkout.tracked.digest);
        fingerprint.bytes([checkout.case as u8]);
        let mut rules = Vec::new();
        for (file, base) in files {
            let contents = read_ignore_file(&file)?;
            fingerprint.bytes(base.as_os_str().as_encoded_bytes());
            fingerprint.bytes(&contents);
            rules.push(Rules::parse(file, base, &contents, checkout.case));
        }

        let mut path_up = directory.ancestors().take_while(|path| path != top);
        let mut ignored_by = path_up.find_map(|path| rule_against(&rules, path));
        if ignored_by.is_some() && !checkout.tracks_something_below(directory) {
            // git has nothing to do with this directory, as with one below a home directory that
            // ignores `*`. Leaving all of it out would help nobody, but a rule for `.env` still
            // does.
            let others = |rules: Rules| rules.without_rules_against(directory);
            rules = rules.into_iter().map(others).collect();
            ignored_by = None;
        }
        Ok(Surroundings {
            digest: fingerprint.finish(),
            checkout,
            rules,
            ignored_by,
        })
    }
}

fn rule_against(rules: &[Rules], directory: &Path) -> Option<RuleLocation> {
    let applying = rules.iter().filter(|rules| rules.applies_to(directory));
    let (rules, rule) = super::first_match(applying, directory, EntryType::Directory)?;
    (!rule.keeps).then(|| RuleLocation::of(rules, rule))
}

//! Random systems of models, and random edits to them, for testing the caches against no cache.
//!
//! A system is a root model, a library and a few small files. Its text is not stored, but is
//! written anew from its seed. Each *choice*, such as the form of one expression, has an id that
//! depends on its position, and draws on a random generator of its own. An edit reseeds a few
//! choices. So it changes a small part of the text and leaves the rest, as a person's edit would.
//!
//! `vocabulary` has the names and types that the models use, `files` lays out a whole system, and
//! `expressions` writes its expressions. `shrinking` reduces a failing history to a small one.

mod expressions;
mod files;
mod shrinking;
mod vocabulary;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use fastrand::Rng;

use self::files::{LIBRARY, ROOT, render};
pub use self::shrinking::HistoryShrinker;
use self::vocabulary::{DATA_FILES, RESULTS};

/// The first choices of a system are the contents and the mode of each data file, and then two
/// about the top of the models.
const FIRST_CHOICES: usize = DATA_FILES.len() * 2 + 2;
/// A round figure for how many choices reach into the root model's own definitions.
const EARLY_CHOICES: usize = 60;

/// Identifies a choice by its position in a system.
type ChoiceId = u64;

/// One state of a system.
#[derive(Clone)]
pub struct System {
    seed: u64,
    /// How many times as deep and as wide as usual its expressions are.
    scale: usize,
    /// The expression that gives a tool run its `tools`.
    tools: &'static str,
    /// The IMPORT section that `tools` needs, which may be empty.
    imports: &'static str,
    /// How often each choice has been made anew.
    edits: BTreeMap<ChoiceId, u64>,
    /// The expressions that shrinking has replaced with constants.
    pruned: BTreeSet<ChoiceId>,
    /// The part of the result that is wanted, if not all.
    pub target: Option<&'static str>,
}

impl System {
    /// The first state of the system `seed`. The pair is the expression that gives a tool run its
    /// `tools`, and the IMPORT section that this needs.
    pub fn new(seed: u64, (tools, imports): (&'static str, &'static str)) -> System {
        System {
            seed,
            scale: 1,
            tools,
            imports,
            edits: BTreeMap::new(),
            pruned: BTreeSet::new(),
            target: None,
        }
    }

    /// The system of the same seed with expressions that are `scale` times as deep and as wide.
    pub fn scaled(self, scale: usize) -> System {
        System { scale, ..self }
    }

    /// This state, then `count` more. Each is a small edit of the one before it or, one time in
    /// six, of any earlier one. Going back makes the caches meet their older entries again.
    pub fn history(self, count: usize) -> Vec<System> {
        let mut rng = Rng::with_seed(self.seed);
        let mut states = vec![self];
        for _ in 0..count {
            let base = if rng.u8(..6) == 0 {
                rng.usize(..states.len())
            } else {
                states.len() - 1
            };
            states.push(states[base].edited(&mut rng));
        }
        states
    }

    /// This state with one to three choices made anew, and with a new target.
    fn edited(&self, rng: &mut Rng) -> System {
        let choices = render(self).choices;
        let mut next = self.clone();
        for _ in 0..rng.usize(1..4) {
            // The early choices are favoured, since a result depends on them most often.
            let among = [FIRST_CHOICES, EARLY_CHOICES, choices.len()][rng.usize(..3)];
            let choice = choices[rng.usize(..among.min(choices.len()))];
            *next.edits.entry(choice).or_default() += 1;
        }
        // Two times in three the index is past the end, and the whole result is wanted.
        let target = RESULTS.get(rng.usize(..RESULTS.len() * 3));
        next.target = target.map(|(name, _)| *name);
        next
    }

    /// Makes `directory` hold this state, and nothing else.
    pub fn write(&self, directory: &Path) {
        let _ = fs::remove_dir_all(directory);
        fs::create_dir_all(directory.join("d/d")).unwrap();
        fs::create_dir_all(directory.join("lib")).unwrap();
        for (path, file) in render(self).files {
            let path = directory.join(path);
            fs::write(&path, file.text).unwrap();
            fs::set_permissions(&path, fs::Permissions::from_mode(file.mode)).unwrap();
        }
    }

    /// The paths of the data files that this state has.
    pub fn data_files(&self) -> Vec<&'static str> {
        let paths = render(self).files.into_keys();
        paths.filter(|path| DATA_FILES.contains(path)).collect()
    }

    /// The text of both models, for a failed test to show.
    pub fn models(&self) -> String {
        let files = render(self).files;
        format!("{}\n{}", files[ROOT].text, files[LIBRARY].text)
    }
}

/// Shows all that is needed to repeat a build by hand.
impl fmt::Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\n--- seed {}, target {:?}", self.seed, self.target)?;
        for (path, file) in render(self).files {
            if DATA_FILES.contains(&path) {
                writeln!(f, "{path} has mode {:o} and {:?}", file.mode, file.text)?;
            }
        }
        f.write_str(&self.models())
    }
}

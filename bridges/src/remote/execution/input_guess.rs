//! Guesses at a tool's `/build`, checks the guess against what the tool saw, and learns from it.
//!
//! A guess starts from the values that happen to be evaluated, which the evaluator supplies without
//! any promise. On top of that goes what is known for certain, which grows with each wrong guess.

use std::collections::{BTreeMap, HashSet};

use vesta_evaluator::{Input, Interrupted, Job, ToolCall};
use vesta_store::{Digest, Node, Observation, Result, Store, join_path, split_path};

use crate::run::observations::{self, DIRECTORY, PathQuestion};

/// What is known for certain about `/build`, or about a directory below it.
#[derive(Default)]
pub(super) struct KnownDirectory {
    /// What each name is known to be. `None` means that it is known to be absent.
    entries: BTreeMap<Vec<u8>, Option<Input>>,
    /// What is known about the insides of those that are directories.
    below: BTreeMap<Vec<u8>, KnownDirectory>,
    /// Whether every name that `entries` lacks is absent.
    is_complete: bool,
}

impl KnownDirectory {
    fn directory_at(&mut self, path: &[u8]) -> &mut KnownDirectory {
        let mut directory = self;
        for name in path.split(|&byte| byte == b'/') {
            if !name.is_empty() {
                directory = directory.below.entry(name.into()).or_default();
            }
        }
        directory
    }

    fn note(&mut self, path: &[u8], found: Option<Input>) {
        let (parent, name) = split_path(path);
        self.directory_at(parent).entries.insert(name.into(), found);
    }

    /// Learns what it can about `path`, and about the way there, without starting any tool.
    pub(super) fn probe(&mut self, job: &mut Job, path: &[u8]) {
        observations::probe(job, path, |path, found| self.note(path, found));
    }

    /// Stores the best guess at `/build` that can be made so far.
    pub(super) fn make_guess(&self, store: &Store, call: &ToolCall, job: &Job) -> Result<Digest> {
        let evaluated = store.tree(job.guess_inputs()?)?;
        // The toolchain is mostly in scope too, and no worker should have to lay it out twice.
        let without_tools = evaluated
            .entries()
            .iter()
            .filter(|(_, node)| *node != Node::Directory(call.tools))
            .cloned()
            .collect();
        self.correct(store, Some(store.put_tree(&without_tools)?))
    }

    /// The directory `guess`, or an empty one, changed so that it agrees with all that is known.
    fn correct(&self, store: &Store, guess: Option<Digest>) -> Result<Digest> {
        let mut entries = BTreeMap::new();
        if let Some(guess) = guess {
            entries = store.tree(guess)?.entries().iter().cloned().collect();
        }
        if self.is_complete {
            entries.retain(|name, _| self.entries.contains_key(name));
        }
        for (name, found) in &self.entries {
            let guessed = entries.remove(name).and_then(Node::as_directory);
            let node = match *found {
                None => continue,
                Some(Input::File(kind, blob)) => Node::File(kind, blob),
                Some(Input::Directory) => Node::Directory(match (self.below.get(name), guessed) {
                    (Some(known), _) => known.correct(store, guessed)?,
                    (None, Some(guessed)) => guessed,
                    (None, None) => store.put_tree(&BTreeMap::new())?,
                }),
            };
            entries.insert(name.clone(), node);
        }
        store.put_tree(&entries)
    }

    /// Returns the run's observations, if `guess` gave the right answer to each of its `questions`.
    /// Otherwise it learns enough for the next guess to get further, and returns `None`.
    ///
    /// Up to the first wrong answer, the tool asked just what it would have asked here. So those
    /// inputs are evaluated in earnest, even if that runs other tools.
    pub(super) fn check_guess(
        &mut self,
        store: &Store,
        job: &mut Job,
        guess: Digest,
        questions: &[Vec<u8>],
    ) -> Result<Option<Vec<Observation>>, Interrupted> {
        let mut observations = Vec::new();
        let mut input_directories = HashSet::from([b"".as_slice()]);
        for (index, encoded) in questions.iter().enumerate() {
            let question = PathQuestion::decode(encoded);
            let directory = match question {
                PathQuestion::LookUp(path) | PathQuestion::StandIn(path) => split_path(path).0,
                PathQuestion::List(path) => path,
            };
            // What lies in a directory that the tool made itself is no input.
            if !input_directories.contains(directory) {
                continue;
            }

            if let PathQuestion::LookUp(path) = question {
                self.note(path, job.look_up(path)?);
            }
            let answer = question.ask(job)?;
            let guessed = question.ask_tree(store, guess);
            if !guessed.is_ok_and(|guessed| guessed == answer) {
                if let PathQuestion::List(path) = question {
                    self.learn_listing(job, path, &answer)?;
                }
                self.probe_lookups(job, &questions[index + 1..]);
                return Ok(None);
            }

            if let PathQuestion::LookUp(path) = question
                && answer == DIRECTORY
            {
                input_directories.insert(path);
            }
            observations.push(Observation {
                question: encoded.clone(),
                answer,
            });
        }
        Ok(Some(observations))
    }

    /// Learns every entry of the directory at `path`, whose true listing is `answer`.
    fn learn_listing(
        &mut self,
        job: &mut Job,
        path: &[u8],
        answer: &[u8],
    ) -> Result<(), Interrupted> {
        for name in observations::listed_names(answer) {
            let entry = join_path(path, name);
            self.note(&entry, job.look_up(&entry)?);
        }
        self.directory_at(path).is_complete = true;
        Ok(())
    }

    /// Learns from the questions that followed a wrong answer. Given the right one, the tool might
    /// not have asked them, so they must start no tool.
    fn probe_lookups(&mut self, job: &mut Job, questions: &[Vec<u8>]) {
        for question in questions {
            if let PathQuestion::LookUp(path) = PathQuestion::decode(question) {
                self.probe(job, path);
            }
        }
    }
}

//! Runs a tool on a worker, which cannot ask for a lazy input.
//!
//! So the worker gets a guess at `/build`, and a tracer that reports what the tool looked at. The result counts only
//! if the guess was right in each of those places. Otherwise the guess is mended, and sent again.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::Ordering::Relaxed;

use vesta_evaluator::{Input, Interrupted, Job, ToolCall};
use vesta_store::text::show;
use vesta_store::{
    Digest, Fingerprint, Node, Observation, Result, Store, codec, join_path, split_path,
};

use super::directories::Output;
use super::{Caching, Farm};
use crate::remote::connection::{Fault, Reply};
use crate::run::ObservedRun;
use crate::run::observations::{self, DIRECTORY, PathQuestion};
use crate::sandbox::environment;

/// Each wrong guess may have cost a whole run of the tool.
const MAX_GUESSES: usize = 6;
const REPORT: &str = "report";

/// What is known for sure of one directory.
#[derive(Default)]
struct Facts {
    entries: BTreeMap<Vec<u8>, Option<Input>>,
    directories: BTreeMap<Vec<u8>, Facts>,
    /// Whether `entries` has all the names.
    is_whole: bool,
}

impl Facts {
    fn of_directory(&mut self, path: &[u8]) -> &mut Facts {
        path.split(|&b| b == b'/')
            .filter(|name| !name.is_empty())
            .fold(self, |facts, name| {
                facts.directories.entry(name.into()).or_default()
            })
    }

    fn note(&mut self, path: &[u8], found: Option<Input>) {
        let (directory, name) = split_path(path);
        self.of_directory(directory)
            .entries
            .insert(name.into(), found);
    }

    /// Learns what it can of `path`, and of the way there, without starting any tool.
    fn probe(&mut self, job: &mut Job, path: &[u8]) {
        observations::probe(job, path, |path, found| self.note(path, found));
    }

    /// `guess`, with these facts in place.
    fn mend(&self, store: &Store, guess: Option<Digest>) -> Result<Digest> {
        let mut entries: BTreeMap<_, _> = guess
            .map(|guess| store.tree(guess))
            .transpose()?
            .iter()
            .flat_map(|tree| tree.entries())
            .cloned()
            .collect();
        entries.retain(|name, _| !self.is_whole || self.entries.contains_key(name));
        for (name, found) in &self.entries {
            let guessed = entries.remove(name).and_then(Node::as_directory);
            let node = match (*found, self.directories.get(name), guessed) {
                (None, ..) => continue,
                (Some(Input::File(kind, blob)), ..) => Node::File(kind, blob),
                (Some(Input::Directory), None, Some(guessed)) => Node::Directory(guessed),
                (Some(Input::Directory), below, _) => {
                    Node::Directory(below.unwrap_or(&Facts::default()).mend(store, guessed)?)
                }
            };
            entries.insert(name.clone(), node);
        }
        store.put_tree(&entries)
    }
}

/// What the tracer says of a run.
struct Report {
    questions: Vec<Vec<u8>>,
    /// Whether the tool succeeded, and did nothing that may go otherwise here.
    is_good: bool,
}

impl Farm {
    /// `None` if the tool must run here: it failed, or the server did, or no guess was right.
    /// `earlier` has the paths that its last run looked up.
    pub(crate) fn run(
        &self,
        call: &ToolCall,
        job: &mut Job,
        earlier: &[Vec<u8>],
    ) -> Result<Option<ObservedRun>, Interrupted> {
        job.check_wanted()?;
        let mut facts = Facts::default();
        observations::paths_in_command(call)
            .chain(earlier.iter().map(|path| &path[..]))
            .for_each(|path| facts.probe(job, path));
        for _ in 0..MAX_GUESSES {
            job.check_wanted()?;
            job.start();
            let caching = Caching {
                reads: call.use_cache,
                writes: call.use_cache && !self.is_read_only,
            };
            let sent = self.guess(call, job, &facts).map_err(Fault::from);
            let Some((sent, (report, output))) = self.or_here(
                sent.and_then(|sent| Ok((sent, job.wait(|_| self.run_in(call, sent, caching))?))),
            ) else {
                break;
            };
            match self.compare(job, sent, &report.questions, &mut facts)? {
                Some(observations) if report.is_good => {
                    return Ok(self.or_here(job.wait(|_| self.accept(output, observations))));
                }
                Some(_) => break,
                None => {}
            }
        }
        Ok(None)
    }

    fn or_here<T>(&self, reply: Reply<T>) -> Option<T> {
        match &reply {
            Err(Fault::Local(error)) => tracing::info!(%error, "a tool cannot be sent away"),
            Err(fault) => self.give_up(&fault.to_string()),
            Ok(_) => {}
        }
        reply.ok()
    }

    fn guess(&self, call: &ToolCall, job: &Job, facts: &Facts) -> Result<Digest> {
        // The toolchain is mostly in scope too, and no worker should have to lay it out twice.
        let glimpse = self.store.tree(job.glimpse()?)?;
        let rest = glimpse
            .entries()
            .iter()
            .filter(|(_, node)| *node != Node::Directory(call.tools))
            .cloned()
            .collect();
        facts.mend(&self.store, Some(self.store.put_tree(&rest)?))
    }

    /// The worker's root directory, and the name that its report must have.
    fn root(&self, call: &ToolCall, build: Digest) -> Result<(Digest, String)> {
        let (store, env) = (&*self.store, environment(call));
        let id = Fingerprint::new("action")
            .bytes(codec::encode(&(
                &call.command,
                &env,
                call.stdin,
                call.tools,
                build,
            )))
            .finish()
            .to_string();
        let words = |words: &mut dyn Iterator<Item = &Vec<u8>>| {
            store.put_bytes(
                &words
                    .flat_map(|word| word.iter().chain(&[0]))
                    .copied()
                    .collect::<Vec<_>>(),
            )
        };
        let own = [
            ("command", words(&mut call.command.iter())?.into()),
            (
                "env",
                words(&mut env.iter().flat_map(|(name, value)| [name, value]))?.into(),
            ),
            ("id", store.put_bytes(id.as_bytes())?.into()),
            ("stdin", call.stdin.into()),
            ("tracer", self.tracer),
        ];
        let (own, empty) = (
            store.put_tree(&own.map(|(name, node)| (name.into(), node)).into())?,
            store.put_tree(&BTreeMap::new())?,
        );
        let mut root: BTreeMap<_, _> = store
            .tree(self.portable(call.tools)?)?
            .entries()
            .iter()
            .cloned()
            .collect();
        let added = [
            (".vesta", own),
            ("build", build),
            ("dev", empty),
            ("proc", empty),
            ("tmp", empty),
        ];
        root.extend(added.map(|(name, tree)| (name.into(), Node::Directory(tree))));
        Ok((store.put_tree(&root)?, id))
    }

    fn run_in(&self, call: &ToolCall, build: Digest, caching: Caching) -> Reply<(Report, Output)> {
        let (root, id) = self.root(call, build)?;
        let output = self.execute(root, caching, call.timeout)?;
        let bytes = self
            .storage
            .download_bytes(output.address_of(REPORT).ok_or_else(|| {
                Fault::Remote(tonic::Code::Aborted, "the tracer left no report".into())
            })?)?;
        let mut records = bytes.split(|&b| b == 0);
        records
            .next()
            .filter(|first| *first == id.as_bytes())
            .ok_or_else(|| self.storage.wrong_bytes())?;
        let (mut questions, mut succeeded, mut is_sure) = (Vec::new(), false, true);
        for record in records {
            match record {
                [b'#', why @ ..] => {
                    return Err(Fault::Remote(tonic::Code::Unimplemented, show(why)));
                }
                [b'!', why @ ..] => {
                    tracing::info!(why = show(why), "a tool must run here");
                    is_sure = false;
                }
                [b'=', status @ ..] => succeeded = status == b"0",
                [] => {}
                question => questions.push(question.to_vec()),
            }
        }
        Ok((
            Report {
                questions,
                is_good: succeeded && is_sure,
            },
            output,
        ))
    }

    /// The run's observations, if `sent` gave each question the right answer. Otherwise it adds to the facts.
    fn compare(
        &self,
        job: &mut Job,
        sent: Digest,
        questions: &[Vec<u8>],
        facts: &mut Facts,
    ) -> Result<Option<Vec<Observation>>, Interrupted> {
        let (mut observations, mut directories) = (Vec::new(), HashSet::from([&b""[..]]));
        for (number, encoded) in questions.iter().enumerate() {
            let question = PathQuestion::decode(encoded);
            let answer = match question {
                PathQuestion::LookUp(path) if directories.contains(split_path(path).0) => {
                    facts.note(path, job.look_up(path)?);
                    let answer = question.ask(job)?;
                    directories.extend((answer == DIRECTORY).then_some(path));
                    answer
                }
                PathQuestion::List(path) if directories.contains(path) => question.ask(job)?,
                // It lies in a directory that the tool made.
                _ => continue,
            };
            if question
                .ask_tree(&self.store, sent)
                .is_ok_and(|guessed| guessed == answer)
            {
                observations.push(Observation {
                    question: encoded.clone(),
                    answer,
                });
                continue;
            }
            if let PathQuestion::List(path) = question {
                let names: Vec<_> = observations::listed_names(&answer)
                    .map(|name| join_path(path, name))
                    .collect();
                names
                    .iter()
                    .try_for_each(|path| job.look_up(path).map(|found| facts.note(path, found)))?;
                facts.of_directory(path).is_whole = true;
            }
            // With the right answer the tool might not have asked the rest, so those must start no tool.
            for later in &questions[number + 1..] {
                if let PathQuestion::LookUp(path) = PathQuestion::decode(later) {
                    facts.probe(job, path);
                }
            }
            return Ok(None);
        }
        Ok(Some(observations))
    }

    fn accept(&self, output: Output, observations: Vec<Observation>) -> Reply<ObservedRun> {
        let out = self
            .store
            .tree(output.store(&self.storage, &self.store, REPORT)?)?;
        let stream = |name: &[u8]| {
            out.get(name)
                .and_then(Node::contents)
                .ok_or_else(|| self.storage.wrong_bytes())
        };
        // Some servers leave empty directories out.
        let files = out
            .get(b"files")
            .and_then(Node::as_directory)
            .map_or_else(|| self.store.put_tree(&BTreeMap::new()), Ok)?;
        let ran = ObservedRun {
            status: 0,
            timed_out: false,
            stdout: stream(b"stdout")?,
            stderr: stream(b"stderr")?,
            files,
            observations,
        };
        self.tools_run.fetch_add(1, Relaxed);
        Ok(ran)
    }
}

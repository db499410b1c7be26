//! Answers an editor's questions about a model that it has open. It starts no tool.
//!
//! Nothing is kept from one question to the next. Each comes with the text of all open models, and
//! `project.rs` finds the sources around the one in question. The caches make that cheap.
//! `copies.rs` makes files of the repository that an editor can open without the mount.

mod copies;
mod project;

use std::path::{Path, PathBuf};
use std::time::Duration;

use vesta_evaluator::internal::{
    Analysis, COMPLETION_MARK, Completions, Definition, Draft, Hover, OutlineItem, Problem,
    Severity, Site, Surroundings,
};
use vesta_evaluator::{Failure, Goal, MAIN_MODEL, Place, Reporter, Resolver, Session, lay_out};
use vesta_store::internal::directories_above;
use vesta_store::text::decode;
use vesta_store::{Result, join_path};

use self::project::Project;
use crate::Invocation;
use crate::evaluation::options_to_visit_every_call;
use crate::input::goal_for;
use crate::models::model_files;

/// How long the search for a function's callers may take, and then the answer. A person waits for
/// a completion while they type, and is more patient for the rest. The figures are round.
const PATIENCE_WHILE_TYPING: Duration = Duration::from_millis(300);
const PATIENCE: Duration = Duration::from_secs(1);
const PATIENCE_FOR_REFERENCES: Duration = Duration::from_secs(10);

/// The package whose defaults a library is most likely built with.
const USUAL_ENVIRONMENT: &str = "std/c/latest";

/// A model as the editor has it.
pub struct Document {
    /// The absolute path, unless it has never been saved.
    pub path: Option<PathBuf>,
    /// It has `\n` line ends.
    pub text: String,
}

/// A file that an editor can open, and perhaps a stretch of it.
pub struct FilePosition {
    /// `None` stands for the document itself.
    pub path: Option<PathBuf>,
    pub site: Option<Site>,
}

/// A document, with the sources around it. Offsets are those in its text.
pub struct OpenModel<'a> {
    invocation: &'a Invocation<'a>,
    text: &'a str,
    project: Project,
}

impl<'a> OpenModel<'a> {
    /// The `others` are what else the editor has open. Their unsaved texts count too.
    pub fn new(
        invocation: &'a Invocation<'a>,
        document: &'a Document,
        others: &[Document],
    ) -> Result<OpenModel<'a>> {
        Ok(OpenModel {
            invocation,
            text: &document.text,
            project: Project::around(invocation, document, others)?,
        })
    }

    /// Puts positions into words, from the top of the project.
    pub fn reporter(&self) -> Reporter<'a> {
        self.project.sources.plain_reporter(self.invocation)
    }

    /// A model of a version has none, since it cannot be changed.
    pub fn problems(&self) -> Vec<Problem> {
        if self.project.is_stored {
            return Vec::new();
        }
        let store = self.invocation.store;
        let draft = match self.draft(&mut self.project.resolver(store), self.text.into()) {
            Ok(draft) => draft,
            Err(failure) => return vec![Problem::of_whole(Severity::Error, failure.to_error())],
        };
        let mut problems = draft.problems(store, &self.reporter());
        if let Some(error) = &self.project.why_unread {
            let count = problems.len();
            problems.retain(|problem| !draft.is_directory_entry(&problem.range));
            if problems.len() < count {
                problems.insert(0, Problem::of_whole(Severity::Warning, error.clone()));
            }
        }
        problems
    }

    pub fn outline(&self) -> Result<Vec<OutlineItem>> {
        let mut resolver = self.project.resolver(self.invocation.store);
        let draft = self.draft(&mut resolver, self.text.into());
        Ok(draft.map_err(|failure| failure.to_error())?.outline())
    }

    /// The text in the standard layout. It fails if the model does not parse.
    pub fn formatted(&self) -> Result<String, Failure> {
        let resolver = self.project.resolver(self.invocation.store);
        lay_out(resolver.place(&self.project.path), self.text.as_bytes())
    }

    pub fn hover(&self, offset: usize) -> Result<Option<Hover>> {
        self.analyse(self.text.into(), None, PATIENCE, |analysis| {
            analysis.hover(offset)
        })
    }

    pub fn completions(&self, offset: usize) -> Result<Completions> {
        let (before, after) = self.text.split_at(offset);
        let marked = [before, COMPLETION_MARK, after].concat();
        self.analyse(marked, None, PATIENCE_WHILE_TYPING, |analysis| {
            analysis.completions(offset)
        })
    }

    pub fn definitions(&self, offset: usize) -> Result<Vec<FilePosition>> {
        let store = self.invocation.store;
        let mut positions = Vec::new();
        let find = |analysis: Analysis| analysis.definitions(offset);
        for definition in self.analyse(self.text.into(), None, PATIENCE, find)? {
            let (place, contents) = match definition {
                Definition::Site(site) => {
                    positions.push(self.position_of(site)?);
                    continue;
                }
                Definition::Entry(place, contents) => (place, contents),
                Definition::File(path, contents) => {
                    let mut locations = self.reporter().locations;
                    locations.add_imports(&self.imports());
                    match locations.source_of(&path, contents, &[&self.place()]) {
                        Some(place) => (place.clone(), contents),
                        None => continue,
                    }
                }
            };
            let path = Some(self.file_at(&place, || store.read(contents))?);
            positions.push(FilePosition { path, site: None });
        }
        Ok(positions)
    }

    /// The uses of the name at `offset` in all models of the project.
    pub fn references(&self, offset: usize, with_definition: bool) -> Result<Vec<FilePosition>> {
        let find = |analysis: Analysis| analysis.references(offset);
        let found = self.analyse(
            self.text.into(),
            Some(offset),
            PATIENCE_FOR_REFERENCES,
            find,
        )?;
        let wanted = found
            .into_iter()
            .filter(|(_, is_definition)| with_definition || !is_definition);
        wanted.map(|(site, _)| self.position_of(site)).collect()
    }

    pub fn position_of(&self, site: Site) -> Result<FilePosition> {
        let path = match *site.place() == self.place() {
            true => None,
            false => Some(self.file_at(site.place(), || Ok(site.model_text().into()))?),
        };
        let site = Some(site);
        Ok(FilePosition { path, site })
    }

    fn file_at(&self, place: &Place, read: impl FnOnce() -> Result<Vec<u8>>) -> Result<PathBuf> {
        let top = self.project.top.as_deref().unwrap_or(Path::new("/"));
        copies::file_at(self.invocation, top, place, read)
    }

    fn place(&self) -> Place {
        self.project
            .resolver(self.invocation.store)
            .place(&self.project.path)
    }

    fn draft(&self, resolver: &mut Resolver, text: String) -> Result<Draft, Failure> {
        Draft::new(resolver, &self.project.path, text)
    }

    fn imports(&self) -> vesta_store::Imports {
        let mut resolver = self.project.resolver(self.invocation.store);
        let _ = self.draft(&mut resolver, self.text.into());
        resolver.imports().clone()
    }

    /// Has `ask` analyse `text` in place of the document. With `namesakes_of`, the analysis also
    /// covers the project's other models that may have the name at that offset.
    fn analyse<T>(
        &self,
        text: String,
        namesakes_of: Option<usize>,
        patience: Duration,
        ask: impl FnOnce(Analysis) -> T,
    ) -> Result<T> {
        let Invocation { engine, store, .. } = self.invocation;
        let mut resolver = self.project.resolver(store);
        let draft = self.draft(&mut resolver, text);
        let mut drafts = vec![draft.map_err(|failure| failure.to_error())?];
        if let Some(name) = namesakes_of.and_then(|offset| drafts[0].name_at(offset)) {
            let name = String::from_utf8_lossy(name).into_owned();
            for (path, text) in model_files(store, self.project.tree)? {
                if path != self.project.path
                    && text.size <= Draft::MAX_BYTES
                    && let text = decode(&store.read(text)?).text
                    && text.contains(&name)
                {
                    drafts.extend(Draft::new(&mut resolver, &path, text));
                }
            }
        }
        for draft in &mut drafts {
            draft.replace_saved(&mut resolver);
        }
        let surroundings = Surroundings {
            main_models: self.main_models(&mut resolver),
            usual_environment: self.usual_environment(),
        };
        let tools = engine
            .tool_runner
            .for_build(self.project.sources.package.clone(), None);
        let session = Session::new(engine.store.clone(), tools, options_to_visit_every_call());
        session.limit_memory(crate::settings::memory_limits(store).0);
        Ok(ask(Analysis {
            session,
            drafts: &drafts,
            surroundings: &surroundings,
            patience,
        }))
    }

    /// The `build.ves` of each directory above the model, and that of the project which uses it.
    fn main_models(&self, resolver: &mut Resolver) -> Vec<Goal> {
        let directories = std::iter::once(&b""[..]).chain(directories_above(&self.project.path));
        let paths = directories.map(|directory| join_path(directory, MAIN_MODEL.as_bytes()));
        let goals =
            paths.filter_map(|path| goal_for(resolver.model(&path), resolver.place(&path)).ok());
        self.project.user.clone().into_iter().chain(goals).collect()
    }

    fn usual_environment(&self) -> Option<Goal> {
        let store = self.invocation.store;
        let (version, _) = store.version_named(USUAL_ENVIRONMENT).ok()?;
        let mut resolver = Resolver::of_version(store, &version);
        let path = MAIN_MODEL.as_bytes();
        goal_for(resolver.model(path), resolver.place(path)).ok()
    }
}

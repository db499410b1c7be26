//! Finds what is wrong with a draft, and the edits that mend some of it.

use std::collections::HashSet;
use std::ops::Range;

use vesta_store::{Section, Store};

use super::Draft;
use crate::check::{UnboundName, check_draft};
use crate::diagnostics::failure::{Failure, Site};
use crate::diagnostics::report::Reporter;
use crate::load::resolve::written_import;
use crate::syntax::ast::HeaderEntry;
use crate::syntax::{LineIndex, Span};
use crate::values::Name;
use crate::values::print::quote_name;

#[derive(Clone, Copy, PartialEq)]
pub enum Severity {
    /// `vesta check` would refuse the model.
    Error,
    Warning,
    /// Nothing is wrong, but something could be better.
    Note,
}

pub struct Problem {
    pub range: Range<usize>,
    pub severity: Severity,
    pub message: String,
    pub hint: Option<String>,
    /// Another place that explains it, with a few words on what is there.
    pub related: Option<(Site, &'static str)>,
    pub fix: Option<Fix>,
}

/// Replaces one stretch of the draft.
pub struct Fix {
    pub title: String,
    pub range: Range<usize>,
    pub text: String,
}

impl Problem {
    /// A problem of the whole model, which is shown at its start.
    pub fn of_whole(severity: Severity, error: vesta_store::Error) -> Problem {
        Problem {
            hint: error.hint,
            ..Problem::new(Span::new(0..0), severity, error.message)
        }
    }

    fn new(span: Span, severity: Severity, message: String) -> Problem {
        Problem {
            range: span.range(),
            severity,
            message,
            hint: None,
            related: None,
            fix: None,
        }
    }
}

impl Draft {
    /// All its problems, in the order of the text. `reporter` finds the hints about missing files.
    pub fn problems(&self, store: &Store, reporter: &Reporter) -> Vec<Problem> {
        let at_own_site = |failure: &Failure, severity| {
            let site = failure.0.site.as_ref()?;
            (site.place() == self.place())
                .then(|| self.problem(reporter, failure, site.span, severity))
        };
        let mut found = Vec::new();
        for (entry, resolved) in self.entries() {
            let failure = resolved.as_ref().err();
            let problem = |failure| self.problem(reporter, failure, entry.span, Severity::Error);
            found.extend(self.with_newer_version(store, entry, failure.map(problem)));
        }
        let findings = check_draft(store, self);
        for (entry, failure) in &findings.faulty_entries {
            found.push(self.problem(reporter, failure, entry.span, Severity::Error));
        }
        let errors = findings.errors.iter();
        found.extend(errors.filter_map(|error| at_own_site(error, Severity::Error)));
        let warnings = findings.warnings.iter();
        found.extend(warnings.filter_map(|warning| at_own_site(warning, Severity::Warning)));
        self.add_unbound(store, findings.unbound, &mut found);

        // What the parser has guessed at makes a poor ground for further complaints.
        let syntax_errors = self.syntax_errors.iter();
        let mut problems: Vec<_> = syntax_errors
            .filter_map(|error| at_own_site(error, Severity::Error))
            .collect();
        let lines = LineIndex::of(self.text());
        let line_of = |problem: &Problem| lines.line_of(problem.range.start);
        let broken_lines: HashSet<_> = problems.iter().map(line_of).collect();
        found.retain(|problem| !broken_lines.contains(&line_of(problem)));
        problems.append(&mut found);
        problems.sort_by_key(|problem| problem.range.start);
        problems
    }

    /// Shows `failure` at `span`. If it has arisen in another model, that is the related place.
    fn problem(
        &self,
        reporter: &Reporter,
        failure: &Failure,
        span: Span,
        severity: Severity,
    ) -> Problem {
        let mut problem = Problem::new(span, severity, failure.message().into());
        problem.hint = reporter.hint(&failure.0, &[]);
        problem.related = (failure.0.declared.clone()).map(|site| (site, "declared here"));
        if let Some(site) = &failure.0.site
            && site.place() != self.place()
        {
            problem.message = format!("{}: {}", reporter.position(site), problem.message);
            problem.related = Some((site.clone(), "the error is here"));
        }
        problem
    }

    /// Adds a fix to the `problem` of an import that has a newer version, or makes a note of that.
    fn with_newer_version(
        &self,
        store: &Store,
        entry: &HeaderEntry,
        problem: Option<Problem>,
    ) -> Option<Problem> {
        let newer = written_import(store, entry, &self.source).and_then(|import| {
            let newest = store.latest(&import.package).ok()??;
            // As for `vesta update`, a version that lacks the imported path is no improvement.
            store.node_at(newest.tree, import.below.as_bytes()).ok()??;
            let is_newer = import.number.is_none_or(|own| own < newest.name.number);
            is_newer.then_some((import.range, newest.name))
        });
        let Some((range, newest)) = newer else {
            return problem;
        };
        let note = || Problem::new(entry.span, Severity::Note, format!("{newest} is newer"));
        let mut problem = problem.unwrap_or_else(note);
        problem.fix = Some(Fix {
            title: format!("Import {newest}"),
            range,
            text: newest.number.to_string(),
        });
        Some(problem)
    }

    fn add_unbound(&self, store: &Store, unbound: Vec<UnboundName>, found: &mut Vec<Problem>) {
        let mut seen = HashSet::new();
        for UnboundName {
            name,
            span,
            is_certain,
            hint,
        } in unbound
        {
            // A caller's `lib` may well be named like a directory here, but hardly its `main.c`.
            let may_be_file = is_certain || name.contains(&b'.');
            let lies_beside = may_be_file && self.node_beside(store, &name).is_some();
            if !(is_certain || lies_beside) || !seen.insert(span.start) {
                continue;
            }
            let mut problem =
                Problem::new(span, Severity::Warning, format!("`{name}` is not bound"));
            problem.hint = hint;
            if lies_beside {
                problem.message =
                    format!("`{name}` lies beside the model, but is not in DIRECTORY");
                problem.hint = None;
                problem.fix = Some(self.adding_to_directory(&name));
            }
            // In a function with annotations, the checker has reported it already.
            match found.iter_mut().find(|other| other.range == problem.range) {
                Some(error) => error.fix = problem.fix,
                None => found.push(problem),
            }
        }
    }

    fn adding_to_directory(&self, name: &Name) -> Fix {
        let name = quote_name(name);
        let entries = self.model.entries.iter();
        let last = entries
            .rev()
            .find(|entry| entry.section == Section::Directory);
        let Span { start, end } = self.first_token;
        let (at, text) = match (last, &self.text()[self.first_token.range()]) {
            (Some(last), _) if last.using.is_none() => (last.span.end, format!(", {name}")),
            (Some(last), _) => (last.span.start, format!("{name}, ")),
            (None, "DIRECTORY") => (end, format!(" {name}")),
            (None, "IMPORT" | "IN") => (start, format!("DIRECTORY {name}\n")),
            (None, _) => (start, format!("DIRECTORY {name}\nIN ")),
        };
        Fix {
            title: format!("Add {name} to DIRECTORY"),
            range: at as usize..at as usize,
            text,
        }
    }
}

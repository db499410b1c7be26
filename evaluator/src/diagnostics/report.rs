//! Puts failures and tools' warnings into words, for a terminal or as JSON.
//!
//! A report has the message, the line of the model at fault, the calls that led there and a hint.
//! If a tool failed, its command and its output come last. Models, file names and tools may hold
//! any bytes, so control characters are made visible before they reach a terminal.

use std::fmt::Write;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};
use regex::bytes::Regex;
use vesta_store::Blob;
use vesta_store::text::{show, show_lines};

use crate::diagnostics::failure::{Details, Failure, Site};
use crate::diagnostics::locations::{Locations, excerpt, mentioned_paths};
use crate::diagnostics::missing;
use crate::eval::session::NameUse;
use crate::syntax::Place;
use crate::tools::ToolOutput;

/// How many calls a report lists, so that a deep recursion still fits on a screen. Of a longer
/// chain, half of this is shown from each end.
const MAX_CALLS_SHOWN: usize = 12;

/// How much of a line is quoted from the fault on. It is a few screen widths: more than a line that
/// is written by hand, while a generated model may be one line of megabytes.
const MAX_CONTEXT_BYTES: usize = 400;

/// How much of a tool's command is shown. It is about one screen, which holds a compiler's options
/// but not the thousands of objects that a link may name.
const MAX_COMMAND_BYTES: usize = 4000;

/// The C1 control characters. The snippet renderer shows C0 controls as pictures, but passes these
/// on to the terminal.
const C1_CONTROLS: RangeInclusive<char> = '\u{80}'..='\u{9f}';

/// What is shown for a C1 control. It has the same length in UTF-8, so that spans stay right.
const C1_REPLACEMENT: &str = "¤";

/// Writes the reports for one build.
pub struct Reporter<'a> {
    pub locations: Locations<'a>,
    /// Whether to colour reports with a terminal's escape sequences.
    pub colour: bool,
}

/// A step on the way to a failure: the site of the failure itself, or a call that led to it.
struct TraceStep {
    site: Site,
    /// The function that was called at `site`. The failure's own site has none.
    callee: Option<String>,
}

impl Reporter<'_> {
    /// The whole report of `failure`, as an error.
    pub fn failure(&self, failure: &Failure) -> String {
        self.render(Level::ERROR, &failure.0)
    }

    /// The whole report of a `failure` that stops nothing, as a warning.
    pub fn harmless(&self, failure: &Failure) -> String {
        self.render(Level::WARNING, &failure.0)
    }

    /// What a tool printed without failing, with its paths changed to ones that an editor can open.
    pub fn warning(&self, output: &ToolOutput) -> String {
        self.tool_output(output, &[])
    }

    /// What a tool printed on `streams`, with its paths left as they were.
    pub fn streams(&self, streams: &[Blob]) -> String {
        self.warning(&ToolOutput {
            label: String::new(),
            streams: streams.into(),
            files: Default::default(),
        })
    }

    /// The position where a name was used and, if it is known, the one where it was bound.
    pub fn name_use(&self, name_use: &NameUse) -> (String, Option<String>) {
        let used = self.position(&name_use.used);
        let bound = name_use.bound.site.as_ref();
        (used, bound.map(|site| self.position(site)))
    }

    /// The positions of the computed bindings through which a name came to its use.
    #[doc(hidden)]
    pub fn way_of_name(&self, name_use: &NameUse) -> Vec<String> {
        let through = name_use.bound.through.iter();
        let own = through.filter(|site| !site.is_standard());
        own.map(|site| self.position(site)).collect()
    }

    /// The facts of `failure` for programs: those of [`Reporter::failure`], without the calls.
    pub fn failure_json(&self, failure: &Failure) -> serde_json::Value {
        let details = &failure.0;
        let trace = trace(details);
        let models = models_in(&trace);
        serde_json::json!({
            "message": details.message,
            "hint": self.hint(details, &models),
            "position": trace.first().map(|step| self.position(&step.site)),
            "declared": details.declared.as_ref().map(|site| self.position(site)),
            "output": details.output.as_ref().map(|output| self.tool_output(output, &models)),
        })
    }

    fn render(&self, level: Level<'static>, details: &Details) -> String {
        let trace = trace(details);
        let models = models_in(&trace);

        let mut group = Group::with_title(level.primary_title(escape_controls(&details.message)));
        if let Some(first) = trace.first() {
            group = group.element(self.snippet(&first.site, AnnotationKind::Primary, None));
        }
        if let Some(declared) = &details.declared {
            let label = Some("declared here");
            group = group.element(self.snippet(declared, AnnotationKind::Context, label));
        }
        for note in self.call_notes(trace.get(1..).unwrap_or_default()) {
            group = group.element(Level::NOTE.message(escape_controls(&note)));
        }
        if let Some(hint) = self.hint(details, &models) {
            let level = Level::HELP.with_name("hint");
            group = group.element(level.message(escape_controls(&hint)));
        }

        let renderer = if self.colour {
            Renderer::styled()
        } else {
            Renderer::plain()
        };
        let mut text = renderer.render(&[group]) + "\n";
        if let Some(output) = &details.output {
            write_command(&mut text, &output.label);
            text += &self.tool_output(output, &models);
        }
        text
    }

    /// Quotes the line on which `site` starts, and underlines as much of the site as is on it.
    fn snippet<'a>(
        &self,
        site: &'a Site,
        kind: AnnotationKind,
        label: Option<&'a str>,
    ) -> Snippet<'a, Annotation<'a>> {
        let text = &site.source.text;
        let span = site.span.range();
        let line_start = match text[..span.start].rfind('\n') {
            Some(newline) => newline + 1,
            None => 0,
        };
        let line_end = match text[span.start..].find('\n') {
            Some(length) => span.start + length,
            None => text.len(),
        };
        let shown_end = text.floor_char_boundary(line_end.min(span.start + MAX_CONTEXT_BYTES));
        let underlined = span.start - line_start..span.end.min(shown_end) - line_start;

        let line = &text[line_start..shown_end];
        let (line_number, _) = site.source.line_and_column(site.span);
        Snippet::source(line.replace(|c| C1_CONTROLS.contains(&c), C1_REPLACEMENT))
            .line_start(line_number)
            .path(self.path(&site.source.place))
            .annotation(kind.span(underlined).label(label))
    }

    /// A line for each of `calls`, but for the middle of a long chain.
    fn call_notes(&self, calls: &[TraceStep]) -> Vec<String> {
        let describe = |call: &TraceStep| {
            let callee = call.callee.as_deref().unwrap_or_default();
            format!("in {callee}, called at {}", self.position(&call.site))
        };
        if calls.len() <= MAX_CALLS_SHOWN {
            return calls.iter().map(describe).collect();
        }
        let half = MAX_CALLS_SHOWN / 2;
        let mut notes: Vec<_> = calls[..half].iter().map(describe).collect();
        notes.push(format!("… {} more calls …", calls.len() - MAX_CALLS_SHOWN));
        notes.extend(calls[calls.len() - half..].iter().map(describe));
        notes
    }

    /// The best hint for a failure that passed through `models`. A file that was left out
    /// is a surer cause than whatever the failure's own hint guessed.
    pub(crate) fn hint(&self, details: &Details, models: &[&Place]) -> Option<String> {
        missing::hint(&self.locations, details, models)
            .or_else(|| details.hint.clone())
            .or_else(|| missing_input_hint(details))
    }

    /// The hint for a test that has failed, if it looked for something that is sure to be missing.
    #[doc(hidden)]
    pub fn hint_for_test(&self, failure: &Failure) -> Option<String> {
        let details = &failure.0;
        let trace = trace(details);
        missing::hint(&self.locations, details, &models_in(&trace)).or_else(|| details.hint.clone())
    }

    /// What a tool printed, with the paths in it located. Of equal source files, the one beside a
    /// model in `near` is preferred.
    fn tool_output(&self, output: &ToolOutput, near: &[&Place]) -> String {
        let mut text = Vec::new();
        for stream in output.streams.iter().filter(|stream| stream.size > 0) {
            // A report must not fail. If the output cannot be read, the reason takes its place.
            let printed = match excerpt(self.locations.store(), *stream) {
                Ok(printed) => printed,
                Err(error) => error.message.into_bytes(),
            };
            let lines = printed.strip_suffix(b"\n").unwrap_or(&printed);
            for line in lines.split(|&b| b == b'\n') {
                self.write_located(&mut text, line, output, near);
                text.push(b'\n');
            }
        }
        show_lines(&text)
    }

    /// Appends a `line` of a tool's output to `text`. The first path in it that can be located is
    /// replaced by the path to open.
    fn write_located(&self, text: &mut Vec<u8>, line: &[u8], output: &ToolOutput, near: &[&Place]) {
        // A linker names each input by where `std/c` has put it, and each source by its UID.
        static LINKERS_PREFIX: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"(?-u)/vesta/uid/drv-[0-9a-f]{64}/(\./)?|\B\.in/([0-9]+[/+])?")
                .expect("it is valid")
        });
        let line = &LINKERS_PREFIX.replace_all(line, b"")[..];
        for (range, path) in mentioned_paths(line) {
            // An object or an archive is of no use in an editor, and its name says more.
            if !path.ends_with(b".o")
                && !path.ends_with(b".a")
                && let Some(contents) = output.files.get(&path)
                && let Some(located) = self.locations.locate(&path, *contents, near)
            {
                text.extend_from_slice(&line[..range.start]);
                text.extend_from_slice(&located);
                text.extend_from_slice(&line[range.end..]);
                return;
            }
        }
        text.extend_from_slice(line);
    }

    /// The start of `site`, as `file:line:column`.
    #[doc(hidden)]
    pub fn position(&self, site: &Site) -> String {
        let (line, column) = site.source.line_and_column(site.span);
        format!("{}:{line}:{column}", self.path(&site.source.place))
    }

    fn path(&self, place: &Place) -> String {
        show(&self.locations.path_of(place))
    }
}

/// The site of a failure and then the calls that led to it, innermost first.
///
/// The trace starts in the user's own model, because the inside of a standard one tells them
/// little. If every step is in a standard model, all are kept.
fn trace(details: &Details) -> Vec<TraceStep> {
    let mut trace = Vec::new();
    if let Some(site) = &details.site {
        trace.push(TraceStep {
            site: site.clone(),
            callee: None,
        });
    }
    if let Some(frame) = &details.frame {
        trace.extend(frame.callers().map(|caller| TraceStep {
            site: caller.env.site(caller.span),
            callee: Some(caller.callee_name()),
        }));
    }
    if let Some(first_own) = trace.iter().position(|step| !step.site.is_standard()) {
        trace.drain(..first_own);
    }
    trace
}

/// The model of each step.
fn models_in(trace: &[TraceStep]) -> Vec<&Place> {
    trace.iter().map(|step| &step.site.source.place).collect()
}

/// The hint for a tool that failed after looking for files that it was not given. A compiler tries
/// a header in each directory of its search path, so the shortest path is shown.
fn missing_input_hint(details: &Details) -> Option<String> {
    let is_of_tool = details.output.is_some();
    if !is_of_tool {
        return None;
    }
    let path = show(details.missing.iter().min_by_key(|path| path.len())?);
    Some(format!(
        "the tool looked for {path}, which the model does not give it; name that in DIRECTORY or \
         IMPORT, and for a header in a subdirectory see C-Includes"
    ))
}

/// Appends the line that shows a tool's `command` to `text`.
fn write_command(text: &mut String, command: &str) {
    let end = command.floor_char_boundary(MAX_COMMAND_BYTES);
    let ellipsis = if end < command.len() { " …" } else { "" };
    // Writing to a string cannot fail.
    let _ = writeln!(text, "$ {}{ellipsis}", &command[..end]);
}

/// Makes the control characters in `message` visible, except for its line breaks.
fn escape_controls(message: &str) -> String {
    let lines = message.split('\n').map(|line| show(line.as_bytes()));
    lines.collect::<Vec<_>>().join("\n")
}

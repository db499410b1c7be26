//! Puts failures and warnings into words.

use std::fmt::Write;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use vesta_store::text::{show, show_lines};

use crate::diagnostics::failure::{Details, Failure, Site};
use crate::diagnostics::locations::{Locations, excerpt, mentioned_paths};
use crate::eval::session::NameUse;
use crate::syntax::{Place, Root};
use crate::tools::ToolOutput;
use crate::values::print::{quote_name, quote_text};

/// Of a longer chain of calls, half of this is shown from each end.
const MAX_CALLS_SHOWN: usize = 12;
/// Beyond this distance from a fault, its line is cut short.
const MAX_CONTEXT_BYTES: usize = 400;
const MAX_COMMAND_BYTES: usize = 4000;

pub struct Reporter<'a> {
    pub locations: Locations<'a>,
    pub colour: bool,
}

/// A step in the chain that led to a failure: where, and which function was called there.
struct Link {
    site: Site,
    callee: Option<String>,
}

fn is_standard(site: &Site) -> bool {
    matches!(&site.source.place.root, Root::Version(version) if version.package.as_str().starts_with("std/"))
}

/// Whatever a message quotes, none of its control characters reaches the terminal.
fn tamed(message: &str) -> String {
    message
        .split('\n')
        .map(|line| show(line.as_bytes()))
        .collect::<Vec<_>>()
        .join("\n")
}

/// Innermost first. It starts in the user's own model: the inside of a standard one tells them little.
fn chain(details: &Details) -> Vec<Link> {
    let callers = details.frame.iter().flat_map(|frame| frame.callers());
    let calls = callers.map(|caller| Link {
        site: caller.env.site(caller.span),
        callee: Some(caller.callee_name()),
    });
    let mut chain: Vec<_> = details
        .site
        .iter()
        .map(|site| Link {
            site: site.clone(),
            callee: None,
        })
        .chain(calls)
        .collect();
    chain.drain(
        ..chain
            .iter()
            .position(|link| !is_standard(&link.site))
            .unwrap_or(0),
    );
    chain
}

impl Reporter<'_> {
    /// The message, the source line, the calls and a hint; and last, any tool's output.
    pub fn failure(&self, failure: &Failure) -> String {
        self.render(Level::ERROR, &failure.0)
    }

    /// The same, for a fault that stops nothing.
    pub fn harmless(&self, failure: &Failure) -> String {
        self.render(Level::WARNING, &failure.0)
    }

    pub fn warning(&self, output: &ToolOutput) -> String {
        self.tool_output(output, &[])
    }

    /// What a tool printed, with its paths as they were.
    pub fn streams(&self, streams: &[vesta_store::Blob]) -> String {
        self.warning(&ToolOutput {
            label: String::new(),
            streams: streams.into(),
            files: Default::default(),
        })
    }

    /// Where the name was used, and where it was bound.
    pub fn name_use(&self, name_use: &NameUse) -> (String, Option<String>) {
        (
            self.position(&name_use.used),
            name_use.bound.as_ref().map(|site| self.position(site)),
        )
    }

    /// The same facts as [`Reporter::failure`] gives, for programs.
    pub fn failure_json(&self, Failure(details): &Failure) -> serde_json::Value {
        let chain = chain(details);
        let models: Vec<_> = chain.iter().map(|link| &link.site.source.place).collect();
        serde_json::json!({
            "message": details.message,
            "hint": self.hint(details, &models),
            "position": chain.first().map(|link| self.position(&link.site)),
            "declared": details.declared.as_ref().map(|site| self.position(site)),
            "output": details.output.as_ref().map(|output| self.tool_output(output, &models)),
        })
    }

    /// As `file:line:column`.
    fn position(&self, site: &Site) -> String {
        let (line, column) = site.source.line_and_column(site.span);
        format!(
            "{}:{line}:{column}",
            show(&self.locations.path_of(&site.source.place))
        )
    }

    fn render(&self, level: Level<'static>, details: &Details) -> String {
        let chain = chain(details);
        let models: Vec<_> = chain.iter().map(|link| &link.site.source.place).collect();
        let mut group = Group::with_title(level.primary_title(tamed(&details.message)));
        if let Some(first) = chain.first() {
            group = group.element(self.snippet(&first.site, AnnotationKind::Primary, None));
        }
        if let Some(declared) = &details.declared {
            group = group.element(self.snippet(
                declared,
                AnnotationKind::Context,
                Some("declared here"),
            ));
        }
        for note in self.calls(chain.get(1..).unwrap_or_default()) {
            group = group.element(Level::NOTE.message(tamed(&note)));
        }
        if let Some(hint) = self.hint(details, &models) {
            group = group.element(Level::HELP.with_name("hint").message(tamed(&hint)));
        }
        let renderer = if self.colour {
            Renderer::styled()
        } else {
            Renderer::plain()
        };
        let mut text = renderer.render(&[group]) + "\n";
        if let Some(output) = &details.output {
            let end = output.label.floor_char_boundary(MAX_COMMAND_BYTES);
            let _ = writeln!(
                text,
                "$ {}{}",
                &output.label[..end],
                if end < output.label.len() { " …" } else { "" }
            );
            text += &self.tool_output(output, &models);
        }
        text
    }

    fn snippet<'a>(
        &self,
        site: &'a Site,
        kind: AnnotationKind,
        label: Option<&'a str>,
    ) -> Snippet<'a, annotate_snippets::Annotation<'a>> {
        let (text, start) = (&site.source.text, site.span.start as usize);
        let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end = text[start..]
            .find('\n')
            .map_or(text.len(), |length| start + length);
        let line_end = text.floor_char_boundary(line_end.min(start + MAX_CONTEXT_BYTES));
        let marked = start - line_start..(site.span.end as usize).min(line_end) - line_start;
        // The renderer shows C0 controls as pictures, but passes C1 controls on. These take as many bytes.
        let line = text[line_start..line_end].replace(|c| ('\u{80}'..='\u{9f}').contains(&c), "¤");
        Snippet::source(line)
            .line_start(site.source.line_and_column(site.span).0)
            .path(show(&self.locations.path_of(&site.source.place)))
            .annotation(kind.span(marked).label(label))
    }

    fn calls(&self, chain: &[Link]) -> Vec<String> {
        let describe = |link: &Link| {
            format!(
                "in {}, called at {}",
                link.callee.as_deref().unwrap_or_default(),
                self.position(&link.site)
            )
        };
        if chain.len() <= MAX_CALLS_SHOWN {
            return chain.iter().map(describe).collect();
        }
        let (first, last) = (
            &chain[..MAX_CALLS_SHOWN / 2],
            &chain[chain.len() - MAX_CALLS_SHOWN / 2..],
        );
        let gap = format!("… {} more calls …", chain.len() - MAX_CALLS_SHOWN);
        first
            .iter()
            .map(describe)
            .chain([gap])
            .chain(last.iter().map(describe))
            .collect()
    }

    fn hint(&self, details: &Details, models: &[&Place]) -> Option<String> {
        for model in models.iter().take(MAX_CALLS_SHOWN) {
            if let Some(path) = details
                .missing
                .iter()
                .find(|path| self.locations.lies_beside(model, path))
            {
                let entry = if path.contains(&b'/') {
                    quote_text(path)
                } else {
                    quote_name(path)
                };
                let model = show(&self.locations.path_of(model));
                return Some(format!(
                    "{entry} lies beside {model} but is not in its DIRECTORY; add it there"
                ));
            }
        }
        let unseen = details
            .missing
            .iter()
            .min_by_key(|path| path.len())
            .filter(|_| details.output.is_some());
        details.hint.clone().or(unseen.map(|path| {
            format!(
                "the tool looked for {}, which the model does not give it; name that in DIRECTORY or IMPORT, and \
                 for a header in a subdirectory see C-Includes",
                show(path)
            )
        }))
    }

    fn tool_output(&self, output: &ToolOutput, near: &[&Place]) -> String {
        let mut text = Vec::new();
        for stream in output.streams.iter().filter(|stream| stream.size > 0) {
            let printed = excerpt(self.locations.store(), *stream)
                .unwrap_or_else(|error| error.message.into_bytes());
            for line in printed
                .strip_suffix(b"\n")
                .unwrap_or(&printed)
                .split(|&b| b == b'\n')
            {
                let located = mentioned_paths(line).find_map(|(range, path)| {
                    Some((
                        range,
                        self.locations
                            .locate(&path, *output.files.get(&path)?, near)?,
                    ))
                });
                let (range, path) = located.unwrap_or_default();
                text.extend([&line[..range.start], &path, &line[range.end..], b"\n"].concat());
            }
        }
        show_lines(&text)
    }
}

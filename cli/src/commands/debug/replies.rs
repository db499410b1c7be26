//! What the debugger prints, as text or as JSON.

use serde_json::{Value as Json, json};
use vesta::protocol;
use vesta_evaluator::internal::{
    LineIndex, NameStep, NameStepKind, ScopeNames, Site, StackFrame, StopReason,
};
use vesta_evaluator::{Failure, Reporter};
use vesta_store::Error;
use vesta_store::text::{show, show_lines};

use crate::connection::ClientConnection;
use crate::output::failures::failures_json;

/// How many lines `list` shows on each side of the position.
const LISTED_LINES: usize = 5;
/// How much of a line is shown. A generated model may be one line of megabytes.
const MAX_LINE_BYTES: usize = 200;
/// How much of an expression a sentence quotes.
const MAX_QUOTED_BYTES: usize = 50;
/// How many frames `backtrace` shows from each end of a longer chain, and around the chosen one.
const FRAMES_SHOWN: usize = 20;

pub(super) struct Replies<'a> {
    pub client: &'a ClientConnection,
    pub reporter: &'a Reporter<'a>,
}

impl Replies<'_> {
    pub(super) fn stopped(&self, reason: &StopReason, frames: &[StackFrame], selected: usize) {
        let frame = &frames[selected];
        let at = self.describe(frame);
        let mut lines = Vec::new();
        let (kind, detail, heading) = match reason {
            StopReason::Stepped => ("step", Json::Null, format!("at {at}")),
            StopReason::Breakpoint => ("breakpoint", Json::Null, format!("breakpoint at {at}")),
            StopReason::Finished(value) => ("finish", json!(value), format!("finished {at}")),
            StopReason::Failed(failure) => {
                self.client.say(self.reporter.failure(failure));
                let detail = self.reporter.failure_json(failure);
                ("failure", detail, format!("failed at {at}"))
            }
            StopReason::NeedsTool(label) => ("tool", json!(label), format!("a tool at {at}")),
        };
        lines.push(heading);
        lines.extend(numbered_lines(&frame.site, 0));
        match reason {
            StopReason::Finished(value) => lines.push(format!("= {value}")),
            StopReason::NeedsTool(label) => lines.extend([
                format!("not in the cache: {}", shortened(label, MAX_LINE_BYTES)),
                "`run` runs it, and `run all` every tool; `continue` goes on without tools".into(),
            ]),
            _ => {}
        }
        let json = json!({
            "stopped": kind,
            "detail": detail,
            "frame": self.frame_json(frame, selected),
        });
        self.client.report(json, lines);
    }

    pub(super) fn frame(&self, frame: &StackFrame, number: usize) {
        let mut lines = vec![format!("#{number} {}", self.describe(frame))];
        lines.extend(numbered_lines(&frame.site, 0));
        let json = json!({"frame": self.frame_json(frame, number)});
        self.client.report(json, lines);
    }

    pub(super) fn backtrace(&self, frames: &[StackFrame], selected: usize) {
        let is_shown = |number: usize| {
            let ends = [0, selected, frames.len() - 1];
            ends.iter().any(|end| end.abs_diff(number) < FRAMES_SHOWN)
        };
        let (mut lines, mut listed) = (Vec::new(), Vec::new());
        for (number, frame) in frames.iter().enumerate() {
            if is_shown(number) {
                let mark = if number == selected { '>' } else { ' ' };
                lines.push(format!("{mark} #{number} {}", self.describe(frame)));
                listed.push(self.frame_json(frame, number));
            } else if is_shown(number - 1) {
                lines.push("  …".into());
            }
        }
        self.client.report(json!({"frames": listed}), lines);
    }

    pub(super) fn listing(&self, site: &Site) {
        let lines = numbered_lines(site, LISTED_LINES);
        self.client.report(json!({"lines": lines}), lines.clone());
    }

    pub(super) fn breakpoints(&self, sites: &[Site]) {
        let positions: Vec<_> = sites
            .iter()
            .map(|site| self.reporter.position(site))
            .collect();
        let mut lines: Vec<_> = positions
            .iter()
            .map(|at| format!("will stop at {at}"))
            .collect();
        if lines.is_empty() {
            lines.push("there are no breakpoints".into());
        }
        self.client.report(json!({"breakpoints": positions}), lines);
    }

    pub(super) fn value(&self, value: &str) {
        self.client.report(json!({"value": value}), [value.into()]);
    }

    pub(super) fn names(&self, names: &ScopeNames) {
        let mut lines = vec![names.own.join(", ")];
        if !names.from_caller.is_empty() {
            lines.push(format!("from the caller: {}", names.from_caller.join(", ")));
        }
        let json = json!({"names": names.own, "from_caller": names.from_caller});
        self.client.report(json, lines);
    }

    pub(super) fn trail(&self, steps: &[NameStep]) {
        let (mut lines, mut listed) = (Vec::new(), Vec::new());
        for NameStep { name, kind, site } in steps {
            let position = site.as_ref().map(|site| self.reporter.position(site));
            let text = site.as_ref().map(quoted).unwrap_or_default();
            let (word, sentence) = match kind {
                NameStepKind::Bound if site.is_some() => ("bound", "is bound".into()),
                NameStepKind::Bound => ("computed", "is from a directory, or was computed".into()),
                NameStepKind::BroughtIn => ("brought_in", format!("is brought in by {text}")),
                NameStepKind::BuiltIn => ("built_in", "is a built-in".into()),
                NameStepKind::FromCaller => ("from_caller", format!("is from the scope of {text}")),
                NameStepKind::Formal => ("formal", "is a formal".into()),
                NameStepKind::Given => ("given", format!("is given by {text}")),
                NameStepKind::Default => ("default", format!("has its default, {text},")),
            };
            let at = position.as_ref().map(|at| format!(" at {at}"));
            lines.push(format!("`{name}` {sentence}{}", at.unwrap_or_default()));
            listed.push(json!({"name": name, "kind": word, "position": position}));
        }
        self.client.report(json!({"steps": listed}), lines);
    }

    pub(super) fn failure(&self, failure: &Failure) {
        self.client.say(self.reporter.failure(failure));
        let errors = failures_json(self.reporter, std::slice::from_ref(failure));
        self.client.report_json(json!({"errors": errors}));
    }

    pub(super) fn error(&self, Error { message, hint }: &Error) {
        let colour = self.client.terminal.takes_colour;
        self.client
            .say(protocol::complaint(message, hint.as_deref(), colour));
        let errors = json!([{"message": message, "hint": hint}]);
        self.client.report_json(json!({"errors": errors}));
    }

    fn describe(&self, frame: &StackFrame) -> String {
        let position = self.reporter.position(&frame.site);
        match &frame.function {
            Some(function) => format!("{position}, in {}", show(function.as_bytes())),
            None => position,
        }
    }

    fn frame_json(&self, frame: &StackFrame, number: usize) -> Json {
        json!({
            "number": number,
            "position": self.reporter.position(&frame.site),
            "function": frame.function.as_ref().map(|name| name.trim_matches('`')),
        })
    }
}

/// The line on which `site` starts, with `context` lines on each side.
fn numbered_lines(site: &Site, context: usize) -> Vec<String> {
    let text = site.model_text();
    let index = LineIndex::of(text);
    let here = index.line_of(site.range().start);
    let last = index.line_of(text.trim_end().len()).max(here);
    let lines = here.saturating_sub(context)..=last.min(here + context);
    let numbered = lines.map(|line| {
        let mark = if line == here && context > 0 {
            '>'
        } else {
            ' '
        };
        let shown = shortened(&text[index.range_of(line)], MAX_LINE_BYTES);
        format!("{mark}{:4} | {shown}", line + 1)
            .trim_end()
            .to_owned()
    });
    numbered.collect()
}

fn quoted(site: &Site) -> String {
    format!(
        "`{}`",
        shortened(&site.model_text()[site.range()], MAX_QUOTED_BYTES)
    )
}

/// The start of the first line of `text`, fit for a terminal.
fn shortened(text: &str, limit: usize) -> String {
    let line = text.lines().next().unwrap_or_default();
    let start = &line[..line.floor_char_boundary(limit)];
    let ellipsis = if start.len() < text.len() { "…" } else { "" };
    show_lines(start.as_bytes()) + ellipsis
}

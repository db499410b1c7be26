//! `vesta lsp --answer`: answers one request of the Language Server Protocol, for the client's half
//! of `vesta lsp`. [`vesta::editor`] describes how the two work together.
//!
//! `positions.rs` converts between the protocol's positions and the engine's, and `hover.rs` writes
//! the text of a hover.

mod hover;
mod positions;

use std::collections::HashMap;

use gen_lsp_types as lsp;
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};
use vesta::editor::{DIAGNOSTICS, OpenDocument, Question};
use vesta_engine::Invocation;
use vesta_engine::internal::{Document, FilePosition, OpenModel};
use vesta_evaluator::internal::{CompletionKind, OutlineItem, OutlineKind, Problem, Severity};
use vesta_store::{Error, Result};

use self::positions::{Positions, path_of, uri_of};
use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};

pub(super) fn answer(invocation: &Invocation, client: &ClientConnection) -> CommandResult {
    let mut input = Vec::new();
    client.read_input(|piece| {
        input.extend_from_slice(piece);
        Ok(())
    })?;
    let question: Question = serde_json::from_slice(&input).map_err(not_understood)?;
    let documents: Vec<_> = question.documents.iter().map(document).collect();
    let Some((document, others)) = documents.split_first() else {
        return Err(Error::new("no document is open").into());
    };
    let answerer = Answerer {
        model: OpenModel::new(invocation, document, others)?,
        question: &question,
        text: &document.text,
        positions: Positions::of(&document.text),
        has_crlf: question.documents[0].text.contains("\r\n"),
    };
    client.print_shown(answerer.answer()?.to_string().as_bytes());
    Ok(Exit::SUCCESS)
}

/// The protocol takes each of the three kinds of line end for one, so positions stay the same.
fn document(OpenDocument { uri, text }: &OpenDocument) -> Document {
    Document {
        path: path_of(uri),
        text: text.replace("\r\n", "\n").replace('\r', "\n"),
    }
}

fn not_understood(cause: serde_json::Error) -> Error {
    Error::new(format!("the editor's request is not understood: {cause}"))
}

struct Answerer<'a> {
    model: OpenModel<'a>,
    question: &'a Question,
    text: &'a str,
    positions: Positions<'a>,
    /// Whether the editor's text has such line ends, which `text` has lost.
    has_crlf: bool,
}

impl Answerer<'_> {
    fn answer(&self) -> Result<Json> {
        Ok(match self.question.method.as_str() {
            DIAGNOSTICS => {
                let problems = self.model.problems();
                let diagnostics = problems.iter().map(|problem| self.diagnostic(problem));
                json!(diagnostics.collect::<Result<Vec<_>>>()?)
            }
            "textDocument/hover" => json!(self.hover()?),
            "textDocument/completion" => json!(self.completions()?),
            "textDocument/definition" => {
                json!(self.locations(self.model.definitions(self.cursor()?)?))
            }
            "textDocument/references" => {
                let with_definition = self.question.params["context"]["includeDeclaration"] == true;
                json!(self.locations(self.model.references(self.cursor()?, with_definition)?))
            }
            "textDocument/documentSymbol" => json!(self.symbols(&self.model.outline()?)),
            "textDocument/formatting" => json!(self.formatting()?),
            "textDocument/codeAction" => json!(self.fixes()?),
            other => return Err(Error::new(format!("{other} is not offered"))),
        })
    }

    fn params<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(&self.question.params).map_err(not_understood)
    }

    fn cursor(&self) -> Result<usize> {
        let params: lsp::TextDocumentPositionParams = self.params()?;
        Ok(self.positions.offset_of(params.position))
    }

    fn uri(&self) -> lsp::Uri {
        lsp::Uri(self.question.documents[0].uri.clone())
    }

    fn locations(&self, positions: Vec<FilePosition>) -> Vec<lsp::Location> {
        // References come model by model, and each model's lines are indexed once.
        let same_file =
            positions.chunk_by(|a, b| a.path == b.path && a.site.is_some() == b.site.is_some());
        let mut locations = Vec::new();
        for group in same_file {
            let uri = group[0].path.as_deref().map_or_else(|| self.uri(), uri_of);
            let lines = Positions::of(group[0].site.as_ref().map_or("", |site| site.model_text()));
            for FilePosition { site, .. } in group {
                let range = lines.range_of(site.as_ref().map_or(0..0, |site| site.range()));
                locations.push(lsp::Location::new(uri.clone(), range));
            }
        }
        locations
    }

    fn diagnostic(&self, problem: &Problem) -> Result<lsp::Diagnostic> {
        let mut related = None;
        if let Some((site, message)) = &problem.related {
            let locations = self.locations(vec![self.model.position_of(site.clone())?]);
            let explain =
                |location| lsp::DiagnosticRelatedInformation::new(location, (*message).into());
            related = Some(locations.into_iter().map(explain).collect());
        }
        let hint = problem.hint.as_ref().map(|hint| format!("\nhint: {hint}"));
        Ok(lsp::Diagnostic {
            range: self.positions.range_of(problem.range.clone()),
            severity: Some(match problem.severity {
                Severity::Error => lsp::DiagnosticSeverity::Error,
                Severity::Warning => lsp::DiagnosticSeverity::Warning,
                Severity::Note => lsp::DiagnosticSeverity::Hint,
            }),
            source: Some("vesta".into()),
            message: (problem.message.clone() + &hint.unwrap_or_default()).into(),
            related_information: related,
            ..Default::default()
        })
    }

    /// The fixes for the problems on the lines that the request names.
    fn fixes(&self) -> Result<Vec<lsp::CodeAction>> {
        let asked = self.params::<lsp::CodeActionParams>()?.range;
        let mut actions: Vec<lsp::CodeAction> = Vec::new();
        for problem in self.model.problems() {
            let range = self.positions.range_of(problem.range.clone());
            let Some(fix) = &problem.fix else { continue };
            let is_offered = actions.iter().any(|action| action.title == fix.title);
            if is_offered || range.end.line < asked.start.line || range.start.line > asked.end.line
            {
                continue;
            }
            let edit = self.edit(fix.range.clone(), &fix.text);
            actions.push(lsp::CodeAction {
                title: fix.title.clone(),
                kind: Some(lsp::CodeActionKind::QuickFix),
                diagnostics: Some(vec![self.diagnostic(&problem)?]),
                edit: Some(lsp::WorkspaceEdit {
                    changes: Some(HashMap::from([(self.uri(), vec![edit])])),
                    ..Default::default()
                }),
                ..Default::default()
            });
        }
        Ok(actions)
    }

    /// An edit whose lines end as the document's do.
    fn edit(&self, range: std::ops::Range<usize>, text: &str) -> lsp::TextEdit {
        let text = match self.has_crlf {
            true => text.replace('\n', "\r\n"),
            false => text.into(),
        };
        lsp::TextEdit::new(self.positions.range_of(range), text)
    }

    /// One edit, which leaves the lines at both ends that are laid out already, so that the editor
    /// keeps its cursor. A model that does not parse is left alone: its diagnostics say why, and an
    /// editor that formats on saving should not complain again.
    fn formatting(&self) -> Result<Vec<lsp::TextEdit>> {
        let Ok(new) = self.model.formatted() else {
            return Ok(Vec::new());
        };
        let unmarked = self.text.trim_start_matches('\u{feff}');
        if new == unmarked {
            return Ok(Vec::new());
        }
        let same_bytes = |pairs: &mut dyn Iterator<Item = (&str, &str)>| -> usize {
            pairs
                .take_while(|(old, new)| old == new)
                .map(|(line, _)| line.len())
                .sum()
        };
        let start = same_bytes(
            &mut unmarked
                .split_inclusive('\n')
                .zip(new.split_inclusive('\n')),
        );
        let (old, new) = (&unmarked[start..], &new[start..]);
        let end = same_bytes(
            &mut old
                .split_inclusive('\n')
                .rev()
                .zip(new.split_inclusive('\n').rev()),
        );
        let range = self.text.len() - old.len()..self.text.len() - end;
        Ok(vec![self.edit(range, &new[..new.len() - end])])
    }

    fn hover(&self) -> Result<Option<lsp::Hover>> {
        Ok(self.model.hover(self.cursor()?)?.map(|found| {
            let contents =
                hover::text(&found, &self.model.reporter(), self.question.takes_markdown);
            lsp::Hover::new(contents.into(), Some(self.positions.range_of(found.range)))
        }))
    }

    fn completions(&self) -> Result<lsp::CompletionList> {
        let found = self.model.completions(self.cursor()?)?;
        let items = found.items.into_iter().enumerate().map(|(rank, item)| {
            let text = item.text.as_ref().unwrap_or(&item.label);
            lsp::CompletionItem {
                kind: Some(match item.kind {
                    CompletionKind::Formal => lsp::CompletionItemKind::Property,
                    CompletionKind::Field => lsp::CompletionItemKind::Field,
                    CompletionKind::Variable => lsp::CompletionItemKind::Variable,
                    CompletionKind::Version | CompletionKind::Package => {
                        lsp::CompletionItemKind::Module
                    }
                    CompletionKind::Directory => lsp::CompletionItemKind::Folder,
                    CompletionKind::File => lsp::CompletionItemKind::File,
                    CompletionKind::BuiltIn => lsp::CompletionItemKind::Function,
                    CompletionKind::Keyword => lsp::CompletionItemKind::Keyword,
                }),
                sort_text: Some(format!("{rank:07}")),
                text_edit: Some(self.edit(found.range.clone(), text).into()),
                label: item.label,
                ..Default::default()
            }
        });
        let items = items.collect();
        Ok(lsp::CompletionList {
            items,
            ..Default::default()
        })
    }

    fn symbols(&self, items: &[OutlineItem]) -> Vec<lsp::DocumentSymbol> {
        let symbol = |item: &OutlineItem| {
            let kind = match item.kind {
                OutlineKind::Source => lsp::SymbolKind::File,
                OutlineKind::Import => lsp::SymbolKind::Package,
                OutlineKind::Function => lsp::SymbolKind::Function,
                OutlineKind::Binding => lsp::SymbolKind::Namespace,
                OutlineKind::Type => lsp::SymbolKind::Interface,
                OutlineKind::Value => lsp::SymbolKind::Variable,
            };
            let range = self.positions.range_of(item.range.clone());
            let name_range = self.positions.range_of(item.name_range.clone());
            let children = Some(self.symbols(&item.children));
            lsp::DocumentSymbol::new(
                item.name.clone(),
                None,
                kind,
                None,
                None,
                range,
                name_range,
                children,
            )
        };
        items.iter().map(symbol).collect()
    }
}

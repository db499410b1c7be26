//! `vesta lsp`, the language server, on standard input and output.
//!
//! This half keeps the editor's session and its open documents. `server.rs` passes each request to
//! the repository's server, as [`vesta::editor`] describes.
//!
//! Messages are handled one at a time. Diagnostics are worked out only when no message is waiting,
//! so a burst of keystrokes costs one check and not one each.

mod server;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use gen_lsp_types::{
    DidChangeTextDocumentParams, DidOpenTextDocumentParams, TextDocumentContentChangeEvent,
};
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, RequestId, Response};
use serde_json::{Value as Json, json};
use vesta::editor::{DIAGNOSTICS, OpenDocument, Question};
use vesta::protocol::FAILURE;

use crate::error::ClientError;

/// The requests that the server answers, each with the capability that announces it.
const REQUESTS: [(&str, &str); 7] = [
    ("textDocument/hover", "hoverProvider"),
    ("textDocument/completion", "completionProvider"),
    ("textDocument/definition", "definitionProvider"),
    ("textDocument/references", "referencesProvider"),
    ("textDocument/documentSymbol", "documentSymbolProvider"),
    ("textDocument/formatting", "documentFormattingProvider"),
    ("textDocument/codeAction", "codeActionProvider"),
];

/// The protocol's numbers for sending whole texts, for a warning, and for watching a file's
/// creation and deletion.
const FULL_TEXTS: u8 = 1;
const WARNING: u8 = 2;
const CREATED_OR_DELETED: u8 = 5;

/// Serves the editor until it says to exit. Returns the exit status.
pub(crate) fn run(repository: &Path, directory: &Path) -> Result<u8, ClientError> {
    let (connection, threads) = Connection::stdio();
    let refused = |cause: String| {
        let hint = "an editor starts this command; docs/editors.md says how to set one up";
        ClientError::new(
            format!("the input is not the Language Server Protocol: {cause}"),
            hint,
        )
    };
    let outcome = initialise(&connection).map(|capabilities| {
        let mut session = EditorSession {
            connection: &connection,
            repository,
            directory,
            capabilities,
            documents: BTreeMap::new(),
            unchecked: VecDeque::new(),
            last_warning: None,
        };
        session.serve()
    });
    drop(connection);
    match outcome {
        // The editor may keep the input open, so its reader is not waited for.
        Err(error) if !error.channel_is_disconnected() => Err(refused(error.to_string())),
        _ => {
            threads.join().map_err(|cause| refused(cause.to_string()))?;
            Ok(outcome.unwrap_or(FAILURE))
        }
    }
}

/// Returns the editor's capabilities.
fn initialise(connection: &Connection) -> Result<Json, lsp_server::ProtocolError> {
    let (id, mut params) = connection.initialize_start()?;
    let mut capabilities = json!({
        "textDocumentSync": {"openClose": true, "change": FULL_TEXTS, "save": true},
    });
    for (_, capability) in REQUESTS {
        capabilities[capability] = true.into();
    }
    capabilities["completionProvider"] = json!({"triggerCharacters": ["$", "\"", "/"]});
    let about = json!({"name": "vesta", "version": env!("CARGO_PKG_VERSION")});
    connection.initialize_finish(
        id,
        json!({"capabilities": capabilities, "serverInfo": about}),
    )?;
    Ok(params
        .get_mut("capabilities")
        .map(Json::take)
        .unwrap_or_default())
}

struct EditorSession<'a> {
    connection: &'a Connection,
    repository: &'a Path,
    directory: &'a Path,
    capabilities: Json,
    /// The version and the text of each open document, by its URI.
    documents: BTreeMap<String, (i32, String)>,
    /// The documents whose diagnostics may be out of date, most urgent first.
    unchecked: VecDeque<String>,
    last_warning: Option<String>,
}

impl EditorSession<'_> {
    /// Returns the exit status, which the protocol wants to be 1 unless a shutdown was requested.
    fn serve(&mut self) -> u8 {
        self.watch_files();
        let receiver = &self.connection.receiver;
        let mut waiting = VecDeque::new();
        let mut is_shut_down = false;
        loop {
            waiting.extend(receiver.try_iter());
            let message = match waiting.pop_front() {
                Some(message) => message,
                None if let Some(uri) = self.unchecked.pop_front() => {
                    self.check(&uri);
                    continue;
                }
                None if let Ok(message) = receiver.recv() => message,
                None => break,
            };
            match message {
                Message::Request(Request { id, .. }) if is_shut_down => {
                    self.send(refusal(
                        id,
                        ErrorCode::InvalidRequest,
                        "it has been shut down",
                    ));
                }
                Message::Request(request) if request.method == "shutdown" => {
                    is_shut_down = true;
                    self.unchecked.clear();
                    self.send(Response::new_ok(request.id, ()));
                }
                Message::Request(Request { id, .. }) if is_cancelled(&id, &waiting) => {
                    self.send(refusal(id, ErrorCode::RequestCanceled, "it was cancelled"));
                }
                Message::Request(request) => self.send(self.answer(request)),
                Message::Notification(notification) if notification.method == "exit" => break,
                Message::Notification(notification) => self.take_note(notification),
                Message::Response(_) => {}
            }
        }
        if is_shut_down { 0 } else { FAILURE }
    }

    fn send(&self, message: impl Into<Message>) {
        // If the editor has gone, the end of its messages follows.
        let _ = self.connection.sender.send(message.into());
    }

    /// Asks to hear of files that come and go, since a DIRECTORY may name them.
    fn watch_files(&self) {
        if self.capabilities["workspace"]["didChangeWatchedFiles"]["dynamicRegistration"] == true {
            let watchers = json!([
                {"globPattern": "**/*.ves"},
                {"globPattern": "**/*", "kind": CREATED_OR_DELETED},
            ]);
            let registration = json!({
                "id": "files",
                "method": "workspace/didChangeWatchedFiles",
                "registerOptions": {"watchers": watchers},
            });
            let params = json!({"registrations": [registration]});
            self.send(Request::new(
                0.into(),
                "client/registerCapability".into(),
                params,
            ));
        }
    }

    fn take_note(&mut self, Notification { method, params }: Notification) {
        let uri = uri_in(&params).to_owned();
        match method.as_str() {
            "textDocument/didOpen" => {
                let Ok(DidOpenTextDocumentParams { text_document }) =
                    serde_json::from_value(params)
                else {
                    return;
                };
                self.documents
                    .insert(uri.clone(), (text_document.version, text_document.text));
            }
            "textDocument/didChange" => {
                let change = serde_json::from_value::<DidChangeTextDocumentParams>(params);
                if let Ok(mut change) = change
                    && let Some(
                        TextDocumentContentChangeEvent::TextDocumentContentChangeWholeDocument(
                            whole,
                        ),
                    ) = change.content_changes.pop()
                {
                    self.documents
                        .insert(uri.clone(), (change.text_document.version, whole.text));
                }
            }
            "textDocument/didClose" => {
                self.documents.remove(&uri);
                self.publish(json!({"uri": uri, "diagnostics": []}));
            }
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => {}
            _ => return,
        }
        // Any open model may name the one that has changed.
        self.unchecked = self.documents.keys().cloned().collect();
        self.unchecked
            .make_contiguous()
            .sort_by_key(|other| *other != uri);
    }

    fn answer(&self, Request { id, method, params }: Request) -> Response {
        if !REQUESTS.iter().any(|(known, _)| *known == method) {
            return refusal(
                id,
                ErrorCode::MethodNotFound,
                &format!("{method} is not offered"),
            );
        }
        if !self.documents.contains_key(uri_in(&params)) {
            return refusal(id, ErrorCode::InvalidParams, "the document is not open");
        }
        match self.ask(&method, params) {
            Ok(result) => Response::new_ok(id, result),
            Err(message) => refusal(id, ErrorCode::RequestFailed, &message),
        }
    }

    fn check(&mut self, uri: &str) {
        match self.ask(DIAGNOSTICS, json!({"textDocument": {"uri": uri}})) {
            Ok(diagnostics) => {
                let (version, _) = self.documents[uri];
                self.publish(json!({"uri": uri, "version": version, "diagnostics": diagnostics}));
                self.last_warning = None;
            }
            // Whatever is wrong with the repository is said once, and not for each keystroke.
            Err(message) if self.last_warning.as_ref() == Some(&message) => {}
            Err(message) => {
                let params = json!({"type": WARNING, "message": format!("vesta: {message}")});
                self.send(Notification::new("window/showMessage".into(), params));
                self.last_warning = Some(message);
            }
        }
    }

    fn publish(&self, params: Json) {
        self.send(Notification::new(
            "textDocument/publishDiagnostics".into(),
            params,
        ));
    }

    fn ask(&self, method: &str, params: Json) -> Result<Json, String> {
        let document = |(uri, (_, text)): (&String, &(i32, String))| OpenDocument {
            uri: uri.clone(),
            text: text.clone(),
        };
        let mut documents: Vec<_> = self.documents.iter().map(document).collect();
        documents.sort_by_key(|document| document.uri != uri_in(&params));
        let formats = self.capabilities["textDocument"]["hover"]["contentFormat"].as_array();
        let question = Question {
            method: method.into(),
            params,
            documents,
            takes_markdown: formats.is_some_and(|formats| formats.contains(&"markdown".into())),
        };
        server::ask(self.repository, self.directory, &question)
    }
}

fn uri_in(params: &Json) -> &str {
    params["textDocument"]["uri"].as_str().unwrap_or_default()
}

fn refusal(id: RequestId, code: ErrorCode, message: &str) -> Response {
    Response::new_err(id, code as i32, message.into())
}

fn is_cancelled(id: &RequestId, waiting: &VecDeque<Message>) -> bool {
    waiting.iter().any(|message| {
        matches!(message, Message::Notification(Notification { method, params })
            if method == "$/cancelRequest" && params["id"] == json!(id))
    })
}

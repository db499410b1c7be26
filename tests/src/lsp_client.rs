//! A small client of the Language Server Protocol, with which tests and the benchmark type into
//! `vesta lsp`.

use std::collections::HashMap;
use std::io::BufReader;
use std::process::{Child, ChildStdin, ChildStdout, Stdio};

use lsp_server::{Message, Notification, Request};
use serde_json::{Value as Json, json};

use crate::World;

pub struct LspClient<'a> {
    world: &'a World,
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// The last number that a request or a document's version has had.
    counter: i32,
    /// What was last published for each URI.
    published: HashMap<String, Json>,
    open: Vec<String>,
}

impl<'a> LspClient<'a> {
    pub fn start(world: &'a World) -> LspClient<'a> {
        let mut command = world.command("vesta");
        command
            .arg("lsp")
            .stdin(Stdio::piped())
            .stderr(Stdio::inherit());
        let mut process = command.spawn().unwrap();
        let mut client = LspClient {
            world,
            input: process.stdin.take().unwrap(),
            output: BufReader::new(process.stdout.take().unwrap()),
            process,
            counter: 0,
            published: HashMap::new(),
            open: Vec::new(),
        };
        let capabilities = json!({"textDocument": {"hover": {"contentFormat": ["markdown"]}}});
        client
            .request("initialize", json!({"capabilities": capabilities}))
            .unwrap();
        client.notify("initialized", json!({}));
        client
    }

    /// `path` is relative to the world, or absolute, and has nothing that a URI must escape.
    pub fn uri(&self, path: &str) -> String {
        format!("file://{}", self.world.path(path).display())
    }

    /// Opens or changes a document, and returns its diagnostics. The file is not written.
    pub fn set_text(&mut self, path: &str, text: &str) -> Vec<Json> {
        self.counter += 1;
        let (uri, version) = (self.uri(path), self.counter);
        if self.open.contains(&uri) {
            let document = json!({"uri": uri, "version": version});
            let params = json!({"textDocument": document, "contentChanges": [{"text": text}]});
            self.notify("textDocument/didChange", params);
        } else {
            let document =
                json!({"uri": uri, "version": version, "languageId": "vesta", "text": text});
            self.notify("textDocument/didOpen", json!({"textDocument": document}));
            self.open.push(uri);
        }
        self.diagnostics_when(path, |published| published["version"] == version)
    }

    /// Waits until what has been published for `path` meets `condition`, and returns its diagnostics.
    pub fn diagnostics_when(&mut self, path: &str, condition: impl Fn(&Json) -> bool) -> Vec<Json> {
        let uri = self.uri(path);
        while !self.published.get(&uri).is_some_and(&condition) {
            self.receive();
        }
        self.published[&uri]["diagnostics"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// Returns the result, or the error's message.
    pub fn request(&mut self, method: &str, params: Json) -> Result<Json, String> {
        self.counter += 1;
        let request = Request::new(self.counter.into(), method.into(), params);
        Message::from(request).write(&mut self.input).unwrap();
        loop {
            if let Some(result) = self.receive() {
                return result;
            }
        }
    }

    pub fn notify(&mut self, method: &str, params: Json) {
        let notification = Notification::new(method.into(), params);
        Message::from(notification).write(&mut self.input).unwrap();
    }

    /// Ends the session as an editor should, and returns the exit status.
    pub fn shut_down(mut self) -> Option<i32> {
        self.request("shutdown", Json::Null).unwrap();
        self.notify("exit", Json::Null);
        self.process.wait().unwrap().code()
    }

    /// Takes one message, and returns it if it is a response.
    fn receive(&mut self) -> Option<Result<Json, String>> {
        match Message::read(&mut self.output)
            .unwrap()
            .expect("the server has ended")
        {
            Message::Response(response) => {
                Some(response.response_result.map_err(|error| error.message))
            }
            Message::Notification(Notification { method, params }) => {
                assert_eq!(method, "textDocument/publishDiagnostics", "{params}");
                self.published
                    .insert(params["uri"].as_str().unwrap().into(), params);
                None
            }
            Message::Request(request) => panic!("the server asks for {}", request.method),
        }
    }
}

impl Drop for LspClient<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

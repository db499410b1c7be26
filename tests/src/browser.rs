//! Headless Chromium, driven through ChromeDriver, and the `vesta browse` that it looks at.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::unistd::geteuid;
use serde_json::{Value as Json, json};

use crate::World;

/// How long a page may take to show what a test waits for. Only a failing test waits that long.
const TIMEOUT: Duration = Duration::from_secs(60);

/// WebDriver's codes for keys that are no characters.
pub const TAB: char = '\u{e004}';
pub const ENTER: char = '\u{e007}';
pub const RIGHT: char = '\u{e014}';
pub const DOWN: char = '\u{e015}';

/// A running `vesta browse`. Dropping it ends that.
pub struct Pages {
    pub url: String,
    pub process: Child,
}

impl Pages {
    pub fn start(world: &World) -> Pages {
        let mut process = world.command("vesta").arg("browse").spawn().unwrap();
        let mut url = String::new();
        BufReader::new(process.stdout.as_mut().unwrap())
            .read_line(&mut url)
            .unwrap();
        let url = url.trim().into();
        Pages { url, process }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub struct Browser {
    driver: Child,
    agent: ureq::Agent,
    /// The address of the driver's session.
    session: String,
}

impl Browser {
    /// Its profile lies in `world`.
    pub fn start(world: &World) -> Browser {
        let mut command = Command::new("chromedriver");
        command
            .arg("--port=0")
            .env("HOME", world.path("browser"))
            .env("TMPDIR", world.path(""));
        let mut driver = command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(driver.stdout.as_mut().unwrap())
            .lines()
            .map(Result::unwrap);
        let port = lines
            .find_map(|line| Some(line.split_once("successfully on port ")?.1.replace('.', "")));
        let settings = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None);
        let mut browser = Browser {
            driver,
            agent: settings.build().into(),
            session: format!("http://127.0.0.1:{}/session", port.unwrap()),
        };
        let mut arguments = vec![
            "--headless",
            "--window-size=1400,1000",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--disable-component-update",
            "--no-proxy-server",
        ];
        // Chromium refuses to run as root with its sandbox.
        arguments.extend(geteuid().is_root().then_some("--no-sandbox"));
        let wanted = json!({"goog:chromeOptions": {"args": arguments}, "goog:loggingPrefs": {"browser": "ALL"}});
        let started = browser.post("", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: Json) -> Json {
        let request = self.agent.post(format!("{}{path}", self.session));
        let mut response = request.send(body.to_string()).unwrap();
        let mut reply: Json = serde_json::from_reader(response.body_mut().as_reader()).unwrap();
        assert!(
            response.status().is_success(),
            "{path} {body}: {}",
            reply["value"]["message"]
        );
        reply["value"].take()
    }

    /// Loads `url` anew, even if only its part after `#` differs.
    pub fn open(&self, url: &str) {
        self.post("/url", json!({"url": "about:blank"}));
        self.post("/url", json!({"url": url}));
    }

    /// Runs the body of a function in the page, and returns its result. A promise is waited for.
    #[track_caller]
    pub fn run(&self, script: &str, arguments: &[&str]) -> Json {
        self.post(
            "/execute/sync",
            json!({"script": script, "args": arguments}),
        )
    }

    /// The text of each element that `selector` matches, with single spaces for any white space.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let script = r"return [...document.querySelectorAll(arguments[0])]
            .map((element) => (element.innerText ?? element.textContent).replace(/\s+/g, ' ').trim())";
        serde_json::from_value(self.run(script, &[selector])).unwrap()
    }

    /// Waits until an element that `selector` matches has `text` in it, and returns its whole text.
    #[track_caller]
    pub fn wait_for(&self, selector: &str, text: &str) -> String {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            if let Some(found) = self
                .texts(selector)
                .into_iter()
                .find(|found| found.contains(text))
            {
                return found;
            }
            assert!(
                Instant::now() < deadline,
                "no {selector} has `{text}` in: {:?}",
                self.texts("body")
            );
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Clicks with the mouse on the first element that `selector` matches, and that has `text`.
    #[track_caller]
    pub fn click(&self, selector: &str, text: &str) {
        self.wait_for(selector, text);
        let script = "return [...document.querySelectorAll(arguments[0])]
            .find((element) => (element.innerText ?? element.textContent).includes(arguments[1]))";
        let element = self.run(script, &[selector, text]);
        let id = element
            .as_object()
            .unwrap()
            .values()
            .next()
            .unwrap()
            .as_str()
            .unwrap();
        self.post(&format!("/element/{id}/click"), json!({}));
        self.wait_for_view();
    }

    /// Presses each of `keys` in whatever has the focus.
    pub fn press(&self, keys: &str) {
        let stroke =
            |key: char| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        let strokes: Vec<_> = keys.chars().flat_map(stroke).collect();
        self.post(
            "/actions",
            json!({"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]}),
        );
        self.wait_for_view();
    }

    /// Waits until the view that an action may have asked for has taken the old one's place.
    fn wait_for_view(&self) {
        let script = "return (async () => {
            do await new Promise((resume) => requestAnimationFrame(() => setTimeout(resume)));
            while (document.querySelector('main[aria-busy]'));
        })()";
        self.run(script, &[]);
    }

    /// Makes the system's setting `light` or `dark`.
    pub fn prefer(&self, scheme: &str) {
        let features = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
        self.post(
            "/goog/cdp/execute",
            json!({"cmd": "Emulation.setEmulatedMedia", "params": features}),
        );
    }

    /// What has been written to the console since this was last called, such as errors of scripts.
    pub fn console(&self) -> Vec<String> {
        let entries = self.post("/se/log", json!({"type": "browser"}));
        entries
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| entry["message"].to_string())
            .collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.session).call();
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}

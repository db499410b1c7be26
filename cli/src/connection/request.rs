//! Reads a client's request: its command line, its directory, its variables and its terminal.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::{self, BufReader};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use clap::Parser;
use vesta::arguments::{Arguments, Command, RemoteArgs};
use vesta::protocol::{self, Tag};
use vesta_engine::User;
use vesta_engine::importing::without_credentials;
use vesta_engine::settings::Setting;

pub(crate) struct ClientRequest {
    pub command: Command,
    pub wants_json: bool,
    /// The value of `--repo`.
    pub named_repository: Option<PathBuf>,
    pub user: User,
    pub terminal: ClientTerminal,
}

/// What the client's standard streams are connected to.
#[derive(Clone, Copy)]
pub(crate) struct ClientTerminal {
    /// Whether standard error is a terminal, on which progress can be shown.
    pub is_interactive: bool,
    pub takes_colour: bool,
    pub output_is_terminal: bool,
    /// Whether results on standard output are to be in colour.
    pub output_takes_colour: bool,
    /// The rows and the columns of the terminal, if the user types into one.
    pub window: Option<(u16, u16)>,
}

impl ClientRequest {
    pub(crate) fn read(socket: &UnixStream) -> io::Result<ClientRequest> {
        let mut words = Vec::new();
        let mut directory = PathBuf::new();
        let mut variables = HashMap::new();
        let mut frames = BufReader::new(socket);
        let terminal = loop {
            match protocol::receive(&mut frames)? {
                (Tag::Argument, word) => words.push(OsString::from_vec(word)),
                (Tag::Directory, path) => directory = OsString::from_vec(path).into(),
                (Tag::Variable, assignment) => {
                    let (name, value) = split_assignment(&assignment)?;
                    variables.insert(name, value);
                }
                (Tag::Run, description) => break ClientTerminal::parse(&description),
                _ => return Err(io::ErrorKind::InvalidData.into()),
            }
        };
        // An editor asks at every keystroke, which would drown the log.
        if words.get(1).is_none_or(|command| command != "lsp") {
            log_command(&words, &directory);
        }
        // The client has parsed the same words with the same code, so this does not fail.
        let arguments = Arguments::try_parse_from(words).map_err(io::Error::other)?;

        let mut user = User::new(directory);
        user.variables = variables;
        user.wants_colour = terminal.takes_colour;
        let no_options = RemoteArgs::default();
        let remote = match arguments.command.evaluation() {
            Some(evaluation) => &evaluation.remote,
            None => &no_options,
        };
        user.no_remote = remote.no_remote;
        user.remote_settings = remote_settings(remote, &user);
        Ok(ClientRequest {
            command: arguments.command,
            wants_json: arguments.json,
            named_repository: arguments.repo,
            user,
            terminal,
        })
    }
}

impl ClientTerminal {
    /// [`Tag::Run`] gives the format.
    fn parse(description: &[u8]) -> ClientTerminal {
        let words = str::from_utf8(description).unwrap_or_default().split(' ');
        let mut numbers = words.filter_map(|word| word.parse().ok());
        ClientTerminal {
            is_interactive: description.contains(&b't'),
            takes_colour: description.contains(&b'c'),
            output_is_terminal: description.contains(&b'o'),
            output_takes_colour: description.contains(&b'k'),
            window: numbers.next().zip(numbers.next()),
        }
    }
}

/// Splits `NAME=VALUE`.
fn split_assignment(assignment: &[u8]) -> io::Result<(String, OsString)> {
    let Some(equals) = assignment.iter().position(|&byte| byte == b'=') else {
        return Err(io::ErrorKind::InvalidData.into());
    };
    let name = String::from_utf8_lossy(&assignment[..equals]).into_owned();
    Ok((name, OsString::from_vec(assignment[equals + 1..].to_vec())))
}

/// Logs the command line as far as the first word about remote servers, which may lead to a token.
/// A URL is logged without its password.
fn log_command(words: &[OsString], directory: &Path) {
    let is_harmless = |word: &&OsString| {
        !word
            .to_string_lossy()
            .trim_start_matches('-')
            .starts_with("remote-")
    };
    let harmless = words.iter().skip(1).take_while(is_harmless);
    let logged: Vec<_> = harmless
        .map(|word| without_credentials(&word.to_string_lossy()))
        .collect();
    tracing::info!(command = ?logged, ?directory);
}

/// The options for remote servers that the user gave, as the settings that they override.
fn remote_settings(options: &RemoteArgs, user: &User) -> Vec<(Setting, String)> {
    let mut headers = options.remote_header.clone();
    if let Some(header) = user.variable("VESTA_REMOTE_HEADER") {
        headers.push(header.to_string_lossy().into());
    }
    let read_only = options.remote_read_only.then(|| "true".to_owned());
    let values = [
        (Setting::RemoteCache, &options.remote_cache),
        (Setting::RemoteExec, &options.remote_exec),
        (Setting::RemoteReadOnly, &read_only),
        (Setting::RemoteHeader, &one_a_line(&headers)),
        (Setting::RemoteInstance, &options.remote_instance),
        (
            Setting::RemotePlatform,
            &one_a_line(&options.remote_platform),
        ),
        (Setting::RemoteJobs, &options.remote_jobs),
        (Setting::RemoteTimeout, &options.remote_timeout),
        (Setting::TlsCertificate, &options.tls_certificate),
        (
            Setting::TlsClientCertificate,
            &options.tls_client_certificate,
        ),
        (Setting::TlsClientKey, &options.tls_client_key),
    ];
    let mut given = Vec::new();
    for (setting, value) in values {
        if let Some(value) = value {
            given.push((setting, value.clone()));
        }
    }
    given
}

/// The values of a repeated option as a setting holds them. `None` if all are blank.
fn one_a_line(values: &[String]) -> Option<String> {
    match values.join("\n").trim() {
        "" => None,
        lines => Some(lines.to_owned()),
    }
}

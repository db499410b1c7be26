//! `vesta doctor`: tries what Vesta needs of the machine, and says how to mend each fault.

use std::fs::File;

use nix::sys::statfs::{self, statfs};
use serde_json::json;
use vesta::protocol::FAILURE;
use vesta_bridges::STANDARD_C;
use vesta_evaluator::{Caching, Options};
use vesta_store::{Context, Error, Result, Store};

use crate::connection::Client;
use crate::output::wording::size;
use crate::server::Server;
use crate::server::evaluation::{Evaluator, options};
use crate::server::subject::Subject;

const LOW_SPACE_BYTES: u64 = 256 << 20;
const PROGRAM: &str = r##"LET env$default() IN bridge("tool")$Run{
  command = ("./p"), tools = C-Tools,
  files = { p = C$Prog(C$Compile(file("p.c", "#include <stdio.h>\nint main(void) { printf(\"%s\", __VERSION__); }"))) }
}$stdout"##;

pub(super) fn run(server: &Server, client: &Client) -> u8 {
    let sandbox = server
        .toolbox
        .check_sandbox()
        .map(|()| "namespaces and the tools' filesystem work".to_owned());
    let compiler = match &sandbox {
        Ok(_) => compiler(server, client),
        Err(_) => Err(Error::new("it cannot be tried without the sandbox").hint("mend that first")),
    };
    let checks = [
        ("fuse", fuse(client)),
        ("sandbox", sandbox),
        ("compiler", compiler),
        ("disk", disk(&server.store)),
    ];
    let (mut lines, mut described) = (Vec::new(), Vec::new());
    for (name, outcome) in &checks {
        let (message, fix) = outcome
            .as_ref()
            .map_or_else(|e| (&e.message, e.hint.as_ref()), |found| (found, None));
        lines.push(format!(
            "{:<7}{name:<10}{message}",
            if outcome.is_ok() { "ok" } else { "FAULT" }
        ));
        lines.extend(fix.map(|fix| format!("{:<7}{:<10}{fix}", "", "fix:")));
        described
            .push(json!({"name": name, "ok": outcome.is_ok(), "message": message, "fix": fix}));
    }
    let is_well = checks.iter().all(|(_, outcome)| outcome.is_ok());
    client.report(json!({"ok": is_well, "checks": described}), lines);
    if is_well { 0 } else { FAILURE }
}

fn fuse(client: &Client) -> Result<String> {
    let device = File::options()
        .read(true)
        .write(true)
        .open("/dev/fuse")
        .doing("open /dev/fuse");
    device.map_err(|error| error.hint(vesta_bridges::ALLOW_FUSE))?;
    let has_helper = std::env::split_paths(&client.machine().search_path)
        .any(|path| path.join("fusermount3").exists());
    if !has_helper && !nix::unistd::geteuid().is_root() {
        return Err(
            Error::new("`vesta mount` needs fusermount3, which is missing")
                .hint("sudo apt-get install fuse3"),
        );
    }
    Ok("/dev/fuse can be used".into())
}

fn compiler(server: &Server, client: &Client) -> Result<String> {
    let name = server
        .store
        .version_named(&format!("{STANDARD_C}/latest"))?
        .0
        .name;
    let subject = Subject::of_expression(
        server,
        client,
        format!("IMPORT env = \"{name}\" IN {PROGRAM}").as_bytes(),
    )?;
    let options = Options {
        caching: Caching::None,
        ..options(&Default::default())
    };
    let tools = server.toolbox.for_build(String::new(), None);
    match (Evaluator { server, client, subject: &subject, reporter: None }).evaluate_with(tools, options)?.result {
        Ok(version) => Ok(format!(
            "{name} builds and runs a program, with version {}",
            version.to_model_text(&server.store, true)?
        )),
        Err(failures) => {
            Err(Error::new(format!("{name} fails: {}", failures.first().map_or("interrupted", |f| f.message())))
                .hint("run `vesta verify`; or install gcc and libc6-dev, and run `vesta init` to capture them"))
        }
    }
}

fn disk(store: &Store) -> Result<String> {
    let found = statfs(store.root()).at("read", store.root())?;
    let free = found.blocks_available() * found.block_size() as u64;
    let kinds = [
        (
            statfs::NFS_SUPER_MAGIC,
            "NFS, where locks and syncs are unsure",
        ),
        (statfs::TMPFS_MAGIC, "tmpfs, which a restart empties"),
    ];
    if free < LOW_SPACE_BYTES {
        return Err(Error::new(format!("only {} are free", size(free)))
            .hint("free some space: `vesta weed --max-size SIZE`; `vesta config max-size SIZE` keeps it so"));
    }
    if let Some((_, danger)) = kinds
        .iter()
        .find(|(kind, _)| *kind == found.filesystem_type())
    {
        return Err(Error::new(format!("the repository is on {danger}"))
            .hint("after `vesta stop`, move it to a local disk"));
    }
    store.keep_reserve().and_then(|()| store.sync())?;
    Ok(format!(
        "{} are free; the repository takes {}",
        size(free),
        size(store.disk_usage())
    ))
}

//! The stub: takes the place of a compiler in the sandbox of a tool that delegates, such as make.
//!
//! It asks the server to run its command, and then writes and prints what that run gave, as if it
//! had been the compiler. `wire.rs` has what the two say.

mod wire;

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::os::unix::net::{SocketAddr, UnixStream};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

use crate::wire::tag;

fn main() -> ExitCode {
    delegate().unwrap_or_else(|cause| {
        let program = env::args_os().next().unwrap_or_default();
        eprintln!("vesta: cannot run {}: {cause}", program.display());
        ExitCode::FAILURE
    })
}

fn delegate() -> io::Result<ExitCode> {
    let mut server = BufReader::new(send_command()?);
    loop {
        let record = wire::read_list(&mut server)?;
        let [tag, text] = &record[..] else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let path = Path::new("/build").join(OsStr::from_bytes(text));
        match (&tag[..], &text[..]) {
            ([tag::RUN_HERE], _) => return Err(become_real_program()?),
            ([tag::DIRECTORY], _) => fs::create_dir_all(path)?,
            ([tag::STDOUT], _) => wire::copy_word(&mut server, &mut io::stdout())?,
            ([tag::STDERR], _) => wire::copy_word(&mut server, &mut io::stderr())?,
            ([tag::STATUS], [status]) => return Ok(ExitCode::from(*status)),
            ([kind], _) => write_file(&mut server, *kind, &path)?,
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
}

fn send_command() -> io::Result<UnixStream> {
    let directory = env::current_dir()?.into_os_string().into_vec();
    let words: Vec<_> = env::args_os().map(OsString::into_vec).collect();
    let variables = env::vars_os().flat_map(<[OsString; 2]>::from);
    let variables: Vec<_> = variables.map(OsString::into_vec).collect();
    let mut request = Vec::new();
    for list in [&[directory][..], &words, &variables] {
        wire::write_list(&mut request, list)?;
    }
    let mut server = UnixStream::connect_addr(&SocketAddr::from_abstract_name(wire::ADDRESS)?)?;
    server.write_all(&request)?;
    Ok(server)
}

/// Returns only if that fails. The first word stays, since a compiler goes by it.
fn become_real_program() -> io::Result<io::Error> {
    let mut real = env::current_exe()?.into_os_string();
    real.push(wire::REAL_SUFFIX);
    let mut words = env::args_os();
    let name = words.next().unwrap_or_default();
    Ok(Command::new(real).arg0(name).args(words).exec())
}

fn write_file(server: &mut impl Read, kind: u8, path: &Path) -> io::Result<()> {
    // As for a linker, a program that is running can be replaced but not overwritten.
    let _ = fs::remove_file(path);
    let mode = match kind {
        tag::PLAIN => 0o666,
        tag::EXECUTABLE => 0o777,
        tag::LINK => {
            let mut target = Vec::new();
            wire::copy_word(server, &mut target)?;
            return symlink(OsStr::from_bytes(&target), path);
        }
        _ => return Err(io::ErrorKind::InvalidData.into()),
    };
    let mut options = File::options();
    options.write(true).create(true).truncate(true).mode(mode);
    wire::copy_word(server, &mut options.open(path)?)
}

//! Starts a real nginx, as teams put one in front of their servers.

use std::net::{TcpListener, TcpStream};

use vesta_tests::{World, server_program, wait_until};

use crate::support::Daemon;

/// Starts one in the world's directory, and returns its port. `listen` has further options for
/// that, and `server` the rest of its settings.
pub(super) fn start(world: &World, listen: &str, server: &str) -> (Daemon, u16) {
    let port = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path nginx;"))
        .concat();
    let settings = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}}
         http {{ access_log off; {temporary} server {{
           listen 127.0.0.1:{port} {listen} http2; {server} }} }}"
    );
    world.write("nginx.conf", settings);
    let nginx = Daemon(
        world
            .command(server_program("usr/sbin/nginx"))
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(world.path(""))
            .spawn()
            .unwrap(),
    );
    wait_until("nginx listens", || {
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    (nginx, port)
}

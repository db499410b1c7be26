//! Tests that `advance` refuses a file that no version can hold, and says how to leave it out.

use std::fs;
use std::os::unix::net::UnixListener;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use vesta_tests::{World, wait_until};

#[test]
fn what_cannot_be_stored_is_named_with_the_way_out() {
    // Root could read a file whatever its mode.
    let world = World::of_ordinary_user();
    world.write("p/kept", "");

    // Has the script `make` create `p/odd`, which must be refused with `words`, and removes it.
    let refused = |make: &str, words: &str| {
        world.sh(&format!("cd p && {make}")).ok();
        world
            .vesta("advance p")
            .fails(&["p/odd", words, ".vestaignore"]);
        world.sh("chmod u+rwx p/odd; rm -r p/odd").ok();
    };
    refused("mkfifo odd", "a socket, pipe or device");
    refused("touch odd && chmod 0 odd", "Permission denied");
    refused("mkdir -m 0 odd", "Permission denied");
    refused(
        &format!("mkdir -p odd/{}", "d/".repeat(300)),
        "more than 256 directories deep",
    );
    UnixListener::bind(world.path("p/odd")).unwrap();
    refused("true", "a socket, pipe or device");

    // A thread keeps a file growing. It is large, so that it grows during every attempt to read it.
    let changing = fs::File::create(world.path("p/odd")).unwrap();
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut length = 64 << 20;
            while !stop.load(Ordering::Relaxed) {
                changing.set_len(length).unwrap();
                length += 1;
                thread::sleep(Duration::from_micros(200));
            }
        });
        wait_until("the file is growing", || {
            changing.metadata().unwrap().len() > 0
        });
        let outcome = world.vesta("advance p");
        stop.store(true, Ordering::Relaxed);
        outcome.fails(&["p/odd keeps changing while it is read"]);
    });

    // The way out that the errors name works.
    assert_eq!(
        world.sh("echo odd >p/.vestaignore && vesta advance p").ok(),
        "p/1"
    );
}

//! What a shared cache and remote execution cost, in requests and bytes.

use vesta_tests::World;
use vesta_tests::casd::Casd;
use vesta_tests::synthetic::Synthetic;

use crate::measure::print_table;

/// Two sizes tell what grows with the system from what does not.
pub(crate) fn count() {
    count_for(10);
    count_for(20);
}

fn count_for(libraries: usize) {
    let casd = Casd::start();
    let mut rows = vec![
        ["", "Tools run", "Requests", "Sent", "Received"]
            .map(String::from)
            .into(),
    ];
    let mut build = |name: &str, world: &World, option: &str| {
        let report = world.build(&format!("w {option} {}", casd.url()));
        let [sent, received] = ["bytes_sent", "bytes_received"]
            .map(|bytes| format!("{} kB", report["remote"][bytes].as_u64().unwrap() / 1000));
        rows.push(vec![
            name.into(),
            report["tools_run"].to_string(),
            report["remote"]["requests"].to_string(),
            sent,
            received,
        ]);
    };
    let new_world = || {
        let (world, system) = (
            World::new(),
            Synthetic {
                libraries,
                files: 100,
            },
        );
        system.write_sources(&world.path("w"));
        system.write_models(&world.path("w"));
        world
    };
    let (first, second) = (new_world(), new_world());
    build("Built and published", &first, "--remote-cache");
    build("The same in another repository", &second, "--remote-cache");
    second.edit("w/lib5/lib5_0.c", "step = 1", "step = 2");
    build("Then with one file changed", &second, "--remote-cache");
    second.edit("w/lib5/lib5_0.c", "step = 2", "step = 3");
    build(
        "Another change, on workers that lack the toolchain",
        &second,
        "--remote-exec",
    );
    second.edit(
        &format!("w/lib{0}/lib{0}.h", libraries - 1),
        "BASE 1",
        "BASE 2",
    );
    build(
        "Then a header that 100 files read",
        &second,
        "--remote-exec",
    );
    print_table(
        &format!("Sharing {libraries} libraries of 100 files"),
        &rows,
    );
}

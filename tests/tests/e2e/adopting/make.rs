//! Tests what is special to make: it runs whole each time, and its compilers are cached singly.

use vesta_tests::World;

use super::sample::Sample;

/// Rules that a compiler's stub must not get in the way of.
const MORE_RULES: &str = "
piped:
\techo 'int main(void) { return 3; }' | $(CC) -xc - -o $@
\t! $(CC) -c gone.c 2>/dev/null
replaced:
\trm include/base.h && ! $(CC) -E -Iinclude src/main.c >/dev/null 2>&1
\trm -r src && mkdir src && echo 'int main(void) { return 4; }' >src/new.c
\t! $(CC) -c src/part0.c 2>/dev/null && $(CC) src/new.c -o $@
peeks:
\tln -s /etc/shadow link.c && ! $(CC) -E link.c && touch $@
check: sum
\ttest $$(./sum) = 21
install: sum
\tmkdir -p /usr/local/bin && cp sum /usr/local/bin
";

#[test]
fn each_compile_is_a_run_of_its_own() {
    let world = World::empty();
    Sample::new("make").write(&world, "w");
    world.write("w/Makefile", world.read("w/Makefile") + MORE_RULES);
    // The project comes with a file that it ignores, and its pattern matches the model too.
    world.write("w/.gitignore", "build*\n*.txt\n");
    world.vesta("adopt w").ok();
    assert!(world.read("w/vesta.lock").ends_with("\nsource table.txt\n"));

    // What the user's own make left among the sources is not taken for current.
    world.sh("make -C w && sed -i s/6/7/ w/src/part1.c").ok();
    assert_eq!(world.vesta("run --in w sum").ok(), "22");
    world.sh("cd w && rm src/*.o sum libparts.so table.h").ok();
    world.build("w");

    world.edit("w/src/part1.c", "7", "6");
    assert_eq!(
        world.tools_for("w"),
        [
            "compile src/part1.c",
            "link libparts.so",
            "link sum",
            "make in w"
        ]
    );
    assert_eq!(world.sh("mv w/vesta-out moved && moved/sum").ok(), "21");
    assert_eq!(
        world.vesta("test w --json").json()["tests"][0]["name"],
        "check"
    );
    assert_eq!(
        world
            .vesta("compile-commands w -o commands.json --json")
            .json()["commands"],
        3
    );
    world
        .vesta("build w --check-reproducible")
        .says(&["the same result twice"])
        .ok();

    assert_eq!(world.vesta("run --in w piped").status, Some(3));
    assert_eq!(world.vesta("run --in w replaced").status, Some(4));
    world
        .vesta("build w -t peeks")
        .says(&["link.c: No such file"])
        .ok();
    world
        .vesta("build w -t install")
        .fails(&["the target `installed` has that tree"]);
    world
        .sh("vesta build w -t installed && test -x w/vesta-out/installed/bin/sum")
        .ok();

    // It is the compile that is reported, and whose sandbox opens.
    world.edit("w/src/part1.c", "return", "retorn");
    world
        .vesta("build w")
        .fails(&["`compile src/part1.c` failed", "\nw/src/part1.c:1:"]);
    let shell = world.vesta_with(&["shell"], b"eval \"$COMMAND\"");
    shell.fails(&["the sandbox of `compile src/part1.c`"]);
}

#[test]
#[ignore = "slow: it runs autoreconf several times"]
fn a_script_that_comes_with_the_project_is_made_again_once_its_inputs_change() {
    let world = World::empty();
    let mut sample = Sample::new("configure");
    sample.write(&world, "w");
    world
        .sh("cd w && autoreconf -i && rm -r autom4te.cache && vesta adopt")
        .ok();
    let runs_autoreconf = || world.tools_for("w").contains(&"autoreconf w".into());
    assert!(!runs_autoreconf());

    sample.option = 40;
    sample.write(&world, "w");
    assert!(runs_autoreconf());
    assert_eq!(world.sh("w/vesta-out/sum").ok(), sample.sum());
    world
        .vesta("build w --check-reproducible")
        .says(&["the same result twice"])
        .ok();
}

#[test]
#[ignore = "slow: it captures a second compiler"]
fn another_compiler_is_one_line_away_and_does_not_see_the_date() {
    let world = World::empty();
    let source = "#include <stdio.h>\nint main(void) { printf(\"%d %s\", __clang__, __DATE__); }\n";
    let rules = "CFLAGS = -Wall -Werror\ndate: date.o empty.o\n%.o: %.s\n\t$(CC) $(CFLAGS) -c $<\n";
    world.write_all(
        "w",
        &[("date.c", source), ("empty.s", ""), ("Makefile", rules)],
    );
    world.vesta("adopt w").fails(&["__clang__"]);

    world.edit("w/build.ves", "compiler = \"cc\"", "compiler = \"clang\"");
    world.vesta("build w").fails(&["run `vesta adopt` again"]);
    world.vesta("adopt w").ok();
    assert_eq!(world.vesta("run --in w date").ok(), "1 Jan  1 1980");
}

#[test]
fn a_compile_that_names_no_output_gets_a_fixed_random_seed() {
    let world = World::empty();
    world.write("w/a.c", "int b(void);\nint main(void) { return b(); }\n");
    world.write("w/b.c", "int b(void) { return 7; }\n");
    let rules =
        "p:\n\t$(CC) -flto -c a.c\n\t$(CC) -flto -c b.c -ob.o\n\t$(CC) -flto a.o b.o -o p\n";
    world.write("w/Makefile", rules);
    world.vesta("adopt w").ok();
    world.vesta("build w --check-reproducible").ok();
    assert_eq!(world.sh("w/vesta-out/p").status, Some(7));
}

//! Running a model's tests, mending one that fails, and running them again.

use insta::assert_snapshot;
use vesta_tests::World;

use crate::support::transcript;

const MODEL: &str = r#"DIRECTORY sum.c
IMPORT env = "std/c/1"
IN LET { env$default(); sum = C$Prog(C$Compile(sum.c)) } IN {
  tests = { small = C$Test(sum, ("1", "2", "3")), twins = C$Test(sum, ("2", "2", "5")) }
}
"#;

/// A program that checks whether its first two arguments add up to the third.
const SUM: &str = r#"#include <stdio.h>
#include <stdlib.h>
int main(int count, char **words) {
    int sum = atoi(words[1]) + atoi(words[2]);
    printf("the sum is %d\n", sum);
    return sum != atoi(words[3]);
}
"#;

#[test]
fn a_failure_shows_its_output_and_a_pass_is_cached() {
    let world = World::new();
    world.write_all("w", &[("build.ves", MODEL), ("sum.c", SUM)]);
    let commands = [
        "vesta test w -j 1",
        "sed -i s/5/4/ w/build.ves",
        "vesta test w -j 1",
    ];
    assert_snapshot!(transcript(&world, &commands), @r"
    $ vesta test w -j 1
    pass  small ([time])
    FAIL  twins ([time])

    --- twins failed with status 1
    the sum is 4

    2 tests: 1 passed (0 from the cache), 1 failed, [time]
    [status 1]
    $ sed -i s/5/4/ w/build.ves
    $ vesta test w -j 1
    pass  small (cached)
    pass  twins ([time])
    2 tests: 2 passed (1 from the cache), 0 failed, [time]
    ");
}

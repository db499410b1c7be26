//! Has programs that know filesystems judge the mount: mtree, fio, rsync, tar, du, df and getfattr.

use vesta_tests::World;

use crate::support::model;

/// The same files as a source, as a part of a result, as a tool's output, and put together by a model.
const COPIES: [&str; 5] = [
    "mnt/src/t/1/tree",
    "mnt/out/t/1/same",
    "mnt/build/t/1/same",
    "mnt/build/t/1/made",
    "mnt/build/t/1/lazy",
];

/// Each block that fio writes has a checksum, with which it can be read in any order and any way.
const FIO: &str =
    "fio --name=check --size=3m --bs=12k --verify=crc32c --verify_state_save=0 --output=fio.log";

fn with_tree() -> World {
    let body = "{ same = tree, made = sh(\"cp -a tree copy\", { tree = tree })$files$copy, \
                lazy = map-binding(FUNCTION name, value IN value, tree) }";
    let world = World::new();
    let script = format!(
        "mkdir -p t/tree/a/b t/tree/empty && cd t/tree && echo x >a/x && echo x >a/b/x && : >none && \
         cp /bin/true 'two words' && ln -s a/x link && ln -s gone dangling && cd ../.. && \
         {FIO} --filename=t/tree/data --rw=randwrite && chmod -R u=rwX,go=rX t"
    );
    world.sh(&script).ok();
    world.write("t/build.ves", model("tree", body));
    world
        .sh("vesta advance t && vesta build t/1 && vesta mount mnt")
        .ok();
    world
}

#[test]
fn checkers_and_archivers_find_what_was_stored() {
    let world = with_tree();
    let specify = "mtree -c -p t/tree -k type,mode,size,link,sha256 | sed -E '/type=dir/s/size=[0-9]+//' >spec";
    world.sh(specify).ok();
    let entries = world.sh("find t/tree | wc -l").ok().to_owned();
    let bytes =
        world.sh("find t/tree ! -type d -printf '%s\\n' | awk '{ n += $1 } END { print n }'");
    for copy in COPIES {
        let run = |script: &str| world.sh(&format!("D={copy}; {script}")).ok().to_owned();
        assert_eq!(run("mtree -p $D -f spec"), "", "{copy}");
        for engine in ["psync", "mmap", "vsync"] {
            run(&format!(
                "{FIO} --readonly --filename=$D/data --rw=randread --ioengine={engine}"
            ));
        }
        assert_eq!(
            run("rm -rf r && rsync -aHX $D/ r && rsync -aHXin $D/ r"),
            ""
        );
        assert_eq!(
            run("tar -cf all.tar -C $D . 2>&1 && tar -df all.tar -C $D && tar -df all.tar -C r"),
            ""
        );

        // Equal files are not hard links, and nothing is counted twice or left out.
        assert_eq!(
            run("find $D -links 1 -printf '%i\\n' | sort -u | wc -l"),
            entries
        );
        assert_eq!(run("du -sb $D | cut -f1"), bytes.ok());
        run(
            "test -r $D/none -a -x \"$D/two words\" -a -x $D/a && ! test -x $D/none && ! /bin/test -w $D/a/x",
        );
    }

    let sizes = world.sh("df --output=size mnt repo | sed 1d | uniq | wc -l && stat -f -c %l mnt");
    assert_eq!(sizes.ok(), "1\n255");
    let numbers = || {
        world
            .sh("find mnt/src/t mnt/out/t mnt/build/t/1 -printf '%i %p\\n'")
            .ok()
            .to_owned()
    };
    let before = numbers();
    world.sh("vesta stop && vesta mount mnt").ok();
    assert_eq!(numbers(), before);
}

#[test]
fn each_file_and_directory_has_a_uid_that_names_its_contents() {
    let world = with_tree();
    let uid_of = |path: &str| {
        let printed = world.sh(&format!("getfattr --only-values -n user.vesta.uid {path}"));
        printed.ok().to_owned()
    };
    for copy in COPIES {
        for path in ["", "/a", "/a/x", "/data", "/empty"].map(|path| format!("{copy}{path}")) {
            let uid = uid_of(&path);
            world
                .sh(&format!("diff -r --no-dereference {path} mnt/uid/{uid}"))
                .ok();
            assert_eq!(uid_of(&format!("mnt/uid/{uid}")), uid);
            world
                .sh(&format!("getfattr -d {path}"))
                .prints(&[&uid])
                .ok();
        }
    }
    let shown = world.vesta("show t/1 --json").json();
    assert_eq!(shown["directory"], uid_of("mnt/src/t/1"));
    assert_eq!(
        shown["results"]["made/data"],
        uid_of("mnt/build/t/1/made/data")
    );
    assert_eq!(uid_of("mnt/build/t/1"), uid_of("mnt/out/t/1"));
    for absent in ["-n user.vesta.uid mnt/src/t", "-n user.other mnt/src/t/1"] {
        world
            .sh(&format!("getfattr {absent}"))
            .fails(&["No such attribute"]);
    }
}

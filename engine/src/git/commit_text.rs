//! Puts a version's author, time and message into the form that git accepts in a commit.

use vesta_store::Version;

pub(crate) struct CommitText {
    /// `NAME <ADDRESS>`.
    pub author: String,
    /// Seconds since 1970.
    pub time: i64,
    pub message: String,
    /// What had to be changed, for the user to read.
    pub warnings: Vec<String>,
}

impl CommitText {
    pub(crate) fn of(version: &Version) -> CommitText {
        let name = &version.name;
        let mut warnings = Vec::new();
        if version.time < 0 {
            warnings.push(format!(
                "{name} is from before 1970, which git cannot say; its commit is dated 1970"
            ));
        }
        if version.message.contains('\0') {
            warnings.push(format!(
                "the message of {name} has a zero byte, which git refuses; its commit has U+FFFD \
                 there"
            ));
        }
        let mut message = version.message.replace('\0', "\u{fffd}");
        if !message.is_empty() && !message.ends_with('\n') {
            message.push('\n');
        }
        CommitText {
            author: person(&version.author),
            time: version.time.max(0),
            message,
            warnings,
        }
    }
}

/// Turns any author into `NAME <ADDRESS>`. An author who is only a name gets an empty address.
fn person(author: &str) -> String {
    let with_address = author.trim_end().strip_suffix('>');
    let (name, address) = with_address
        .and_then(|rest| rest.rsplit_once('<'))
        .unwrap_or((author, ""));
    let name = plain(name);
    let address = plain(address);
    // `git rebase` and `git am` refuse a commit whose author has no name.
    let name = [&name[..], &address, "unknown"]
        .into_iter()
        .find(|name| !name.is_empty());
    format!("{} <{address}>", name.unwrap_or_default())
}

/// Takes out the characters that would end a name or a header.
fn plain(text: &str) -> String {
    let text = text.replace(['<', '>'], "").replace(char::is_control, " ");
    text.trim().into()
}

#[cfg(test)]
mod tests {
    use vesta_store::{Fingerprint, Uid, UidKind};

    use super::*;

    #[test]
    fn an_early_time_and_a_zero_byte_are_replaced_with_a_warning() {
        let digest = Fingerprint::new("test").finish();
        let package: vesta_store::PackageName = "p".parse().unwrap();
        let kind = UidKind::Source;
        let text = CommitText::of(&Version {
            name: package.version(1),
            uid: Uid { kind, digest },
            tree: digest,
            imports: Default::default(),
            parents: Vec::new(),
            author: "root".into(),
            time: -1,
            message: "a\0b".into(),
            commit: None,
        });
        assert_eq!((text.time, text.message.as_str()), (0, "a\u{fffd}b\n"));
        assert!(text.warnings[0].contains("p/1 is from before 1970"));
        assert!(text.warnings[1].contains("has a zero byte"));
    }

    #[test]
    fn any_author_becomes_a_name_and_an_address() {
        for (author, expected) in [
            ("Ann Lee <ann@example.org>", "Ann Lee <ann@example.org>"),
            ("root", "root <>"),
            ("", "unknown <>"),
            ("<a@b>", "a@b <a@b>"),
            ("a <b> c", "a b c <>"),
            ("é\nparent 0\0 <<x>> ", "é parent 0 <x>"),
        ] {
            assert_eq!(person(author), expected);
        }
    }
}

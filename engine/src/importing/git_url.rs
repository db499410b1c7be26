//! The addresses of git repositories: URLs, the scp form `host:path`, and plain paths.

use std::fmt;

use vesta_store::text::show;

/// An address that git can fetch from. It may hold a password, which showing it leaves out.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct GitUrl(pub String);

impl GitUrl {
    /// Whether git would take `text` for more than a path. It does if a colon comes before any
    /// slash.
    pub(super) fn is_remote(text: &str) -> bool {
        let start = text.split('/').next().unwrap_or_default();
        start.find(':').is_some_and(|colon| colon > 0)
    }

    /// The path, if the repository is on this machine.
    pub(super) fn local_path(&self) -> Option<&str> {
        let path = self.0.strip_prefix("file://").unwrap_or(&self.0);
        path.starts_with('/').then_some(path)
    }

    /// Follows a submodule's URL from this one. It is relative only if it starts with `./` or
    /// `../`.
    pub(super) fn join(&self, mut url: &str) -> GitUrl {
        if !url.starts_with("./") && !url.starts_with("../") {
            return GitUrl(url.into());
        }
        let mut base = self.0.trim_end_matches('/');
        let mut separator = "/";
        loop {
            if let Some(rest) = url.strip_prefix("./") {
                url = rest;
            } else if let Some(rest) = url.strip_prefix("../") {
                url = rest;
                // Above the first directory of `host:path` there is the colon.
                if let Some(cut) = base.rfind('/').or(base.rfind(':')) {
                    separator = &base[cut..=cut];
                    base = &base[..cut];
                }
            } else {
                return GitUrl(format!("{base}{separator}{url}"));
            }
        }
    }

    /// Takes this URL's credentials out of `text`, such as a message of git's that quotes them.
    pub(super) fn remove_credentials(&self, text: &str) -> String {
        match credentials_in(&self.0) {
            Some(credentials) => text.replace(credentials, ""),
            None => text.into(),
        }
    }
}

impl fmt::Display for GitUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&show(without_credentials(&self.0).as_bytes()))
    }
}

/// Returns `text` without its `user:password@`, if it is a URL that has one. A user alone goes too,
/// since many servers take a token in that place.
pub fn without_credentials(text: &str) -> String {
    match credentials_in(text) {
        Some(credentials) => text.replacen(credentials, "", 1),
        None => text.into(),
    }
}

/// What stands between the `://` of `url` and its host, with the `@`.
fn credentials_in(url: &str) -> Option<&str> {
    let (_, rest) = url.split_once("://")?;
    let authority = rest.split('/').next()?;
    if let Some(at) = authority.rfind('@') {
        return Some(&rest[..=at]);
    }
    // A password with a slash in it makes a faulty URL, but is no less secret. It is what follows
    // a colon and is not a port.
    let (_, port) = authority.rsplit_once(':')?;
    let is_port = port.ends_with(']') || port.parse::<u16>().is_ok();
    let at = rest.rfind('@').filter(|_| !is_port)?;
    Some(&rest[..=at])
}

/// The name that `git clone` would give its directory for `address`.
pub(super) fn last_name(address: &str) -> String {
    let address = without_credentials(address);
    let address = address.trim_end_matches('/');
    let address = address.strip_suffix(".git").unwrap_or(address);
    let name = address.trim_end_matches('/').rsplit(['/', ':']).next();
    name.unwrap_or_default().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relative_url_starts_from_the_superprojects() {
        for (base, url, joined) in [
            ("https://h/a/b.git", "../c.git", "https://h/a/c.git"),
            ("https://h/a/b/", "./../../c/d", "https://h/c/d"),
            ("me@h:a/b", "./c", "me@h:a/b/c"),
            ("me@h:b", "../c", "me@h:c"),
            ("/srv/b", "../c", "/srv/c"),
            ("/srv/b", "git://h/c", "git://h/c"),
        ] {
            assert_eq!(GitUrl(base.into()).join(url).0, joined);
        }
    }

    #[test]
    fn credentials_are_never_shown() {
        for (url, shown, name) in [
            ("https://me:s3@cret@h/z.git", "https://h/z.git", "z"),
            ("https://token@h:8/z/", "https://h:8/z/", "z"),
            ("https://me:s/3@h/z", "https://h/z", "z"),
            ("https://h:8/z@2", "https://h:8/z@2", "z@2"),
            ("file:///a@b/z/.git", "file:///a@b/z/.git", "z"),
            ("git@h:z.git", "git@h:z.git", "z"),
        ] {
            assert_eq!(GitUrl(url.into()).to_string(), shown);
            assert_eq!(last_name(url), name);
        }
    }
}

//! Works with paths inside a version, which are bytes with `/` between the names.
//!
//! Only the spelling of a path counts here. That is safe for `..`, because a path in a model never
//! leads through a symbolic link.

/// The path from the top directory to `path`, which is relative to `directory`. It has no `.` or
/// `..` in it. There is none if `path` is absolute, or leads out of the top directory.
pub(crate) fn relative_to(directory: &[u8], path: &[u8]) -> Option<Vec<u8>> {
    if path.starts_with(b"/") {
        return None;
    }
    let mut names = Vec::new();
    for name in components(directory).chain(components(path)) {
        match name {
            b"." => {}
            b".." => {
                names.pop()?;
            }
            _ => names.push(name),
        }
    }
    Some(names.join(&b'/'))
}

/// How many times `path` has `..`.
pub(super) fn steps_up(path: &[u8]) -> usize {
    components(path).filter(|name| *name == b"..").count()
}

/// How many directories `path` enters on the way to the file that it names.
pub(super) fn steps_down(path: &[u8]) -> usize {
    let names = components(path).filter(|name| !matches!(*name, b"." | b".."));
    names.count().saturating_sub(1)
}

fn components(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&b| b == b'/').filter(|name| !name.is_empty())
}

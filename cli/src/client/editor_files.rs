//! `vesta editor-files`, which writes the files that teach an editor about models.
//!
//! They are built into the program, so that `cargo install` brings them too.

use std::path::{Path, PathBuf};

use vesta::arguments::Editor;

use crate::error::ClientError;
use crate::path_variable;

/// Each file's path, and its contents from that path in `editors/`.
macro_rules! files {
    ($editor:literal: $($path:literal),*) => {
        &[$(($path, include_str!(concat!("../../../editors/", $editor, "/", $path)))),*]
    };
}

type Files = &'static [(&'static str, &'static str)];

/// Vim passes over the file in Lua, so it and Neovim can share a directory.
const VIM: Files = files!("vim": "ftdetect/vesta.vim", "ftplugin/vesta.vim", "ftplugin/vesta.lua", "syntax/vesta.vim");
const VS_CODE: Files = files!("vscode": "package.json", "extension.js", "language-configuration.json", "vesta.tmLanguage.json");

/// Returns the directory that has the files.
pub(crate) fn write(editor: Editor, directory: Option<&Path>) -> Result<PathBuf, ClientError> {
    let directory = match directory {
        Some(directory) => directory.into(),
        None => usual_directory(editor)
            .ok_or_else(|| ClientError::new("there is no home directory", "name a directory"))?,
    };
    let files = match editor {
        Editor::Vim | Editor::Neovim => VIM,
        Editor::Vscode => VS_CODE,
    };
    for (path, contents) in files {
        let path = directory.join(path);
        std::fs::create_dir_all(path.parent().unwrap_or(&directory))
            .and_then(|()| std::fs::write(&path, contents))
            .map_err(|cause| ClientError::cannot(&format!("write {path:?}"), cause))?;
    }
    Ok(directory)
}

/// Vim and Neovim load a package from there by themselves.
fn usual_directory(editor: Editor) -> Option<PathBuf> {
    let data = path_variable("XDG_DATA_HOME").filter(|data| data.is_absolute());
    let data = || data.or_else(|| Some(std::env::home_dir()?.join(".local/share")));
    Some(match editor {
        Editor::Vim => std::env::home_dir()?.join(".vim/pack/vesta/start/vesta"),
        Editor::Neovim => data()?.join("nvim/site/pack/vesta/start/vesta"),
        Editor::Vscode => data()?.join("vesta-vscode"),
    })
}

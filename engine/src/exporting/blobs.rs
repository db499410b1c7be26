//! Writes files into git, undoing the conversions that an import makes.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::{self, File};
use std::rc::Rc;

use vesta_store::{Blob, Context, Digest, FileKind, Node, Result, Store, join_path};

use super::new_objects::{Hasher, Kind, NewObjects, ObjectWriter, copy_out};
use crate::git::attributes::{ATTRIBUTES_FILE, AttributeFiles, Attributes, Converted};
use crate::git::repository::GitRepository;
use crate::git::subdirectory::is_importable;

pub(super) struct BlobWriter<'a> {
    store: &'a Store,
    repository: &'a GitRepository,
    plain: ObjectWriter,
    /// The IDs of the contents that have been written as they are.
    plain_ids: HashMap<Blob, String>,
    /// The attribute files below each directory so far. A version so costs only what it changes.
    files_below: HashMap<Digest, Rc<AttributeFiles>>,
    /// The attribute files of the version that is being written.
    attribute_files: AttributeFiles,
    /// A git for each sort of converted file under those attributes.
    converters: HashMap<Converted, Hasher>,
    attributes: Option<Attributes>,
}

impl<'a> BlobWriter<'a> {
    pub(super) fn new(store: &'a Store, new_objects: &'a NewObjects) -> Result<Self> {
        Ok(BlobWriter {
            store,
            repository: new_objects.repository(),
            plain: new_objects.writer(Kind::Blob)?,
            plain_ids: HashMap::new(),
            files_below: HashMap::new(),
            attribute_files: Vec::new(),
            converters: HashMap::new(),
            attributes: None,
        })
    }

    /// From now on the attribute files in the directory `top` apply, and those in `others`.
    pub(super) fn use_attributes(&mut self, top: Digest, mut others: AttributeFiles) -> Result<()> {
        others.extend(self.attribute_files_below(top)?.iter().cloned());
        if others != self.attribute_files {
            self.converters.clear();
            self.attributes = Attributes::of(self.store, self.repository, &others)?;
            self.attribute_files = others;
        }
        Ok(())
    }

    fn attribute_files_below(&mut self, tree: Digest) -> Result<Rc<AttributeFiles>> {
        if let Some(known) = self.files_below.get(&tree) {
            return Ok(known.clone());
        }
        let mut files = Vec::new();
        for (name, node) in self.store.tree(tree)?.entries() {
            match *node {
                Node::Directory(directory) if is_importable(name) => {
                    for (path, contents) in self.attribute_files_below(directory)?.iter() {
                        files.push((join_path(name, path), *contents));
                    }
                }
                Node::File(kind, contents) if kind != FileKind::Link && name == ATTRIBUTES_FILE => {
                    files.push((name.clone(), contents));
                }
                _ => {}
            }
        }
        let files = Rc::new(files);
        self.files_below.insert(tree, files.clone());
        Ok(files)
    }

    /// Writes `contents` as they are, and returns their ID.
    pub(super) fn write_plain(&mut self, contents: Blob) -> Result<String> {
        if let Some(known) = self.plain_ids.get(&contents) {
            return Ok(known.clone());
        }
        let id = self.plain.write_stored(self.store, contents)?;
        self.plain_ids.insert(contents, id.clone());
        Ok(id)
    }

    /// Writes the file at `path` in git's form, and returns its ID. Returns `None` if git cannot
    /// convert it.
    pub(super) fn write_file(&mut self, path: &[u8], contents: Blob) -> Result<Option<String>> {
        let Some(attributes) = &mut self.attributes else {
            return self.write_plain(contents).map(Some);
        };
        let Some(converted) = attributes.conversion(path)? else {
            return self.write_plain(contents).map(Some);
        };

        // git takes a file's attributes from its path, so the file goes there for a moment. An
        // attribute file is there already, and an earlier version may have left a directory.
        let place = attributes.scratch_path(path);
        let is_there = place.is_file();
        if !is_there {
            let _ = fs::remove_dir_all(&place);
            fs::create_dir_all(place.with_file_name("")).at("write", &place)?;
            let file = File::create(&place).at("write", &place)?;
            copy_out(self.store, contents, &file, &place)?;
        }
        let converter = match self.converters.entry(converted.clone()) {
            Entry::Occupied(running) => running.into_mut(),
            Entry::Vacant(entry) => entry.insert(Hasher::start(attributes.git(&converted), &[])?),
        };
        // If the fault is not the file's, writing it as it is will fail too, and say why.
        let id = converter.store(path).ok();
        if id.is_none() {
            self.converters.remove(&converted);
        }
        if !is_there {
            fs::remove_file(&place).at("remove", &place)?;
        }
        Ok(id)
    }
}

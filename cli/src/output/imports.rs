//! A tree of imports, in JSON.

use serde_json::{Map, Value as Json, json};
use vesta_engine::explaining::{Import, ImportTree};

use super::wording::json_array;

pub(crate) fn import_tree_json(tree: &ImportTree) -> Json {
    let mut repeated = Map::new();
    for (package, versions) in &tree.repeated {
        repeated.insert(
            package.to_string(),
            json_array(versions, ToString::to_string),
        );
    }
    json!({"ok": true, "imports": imports_json(&tree.imports), "repeated": repeated})
}

fn imports_json(imports: &[Import]) -> Json {
    json_array(imports, |import| {
        // It is put in afterwards, since the macro would copy the whole subtree at each level.
        let its_imports = import.imports.as_deref().map(imports_json);
        let mut json = json!({
            "import": import.name,
            "uid": import.uid.to_string(),
            "version": import.version.as_ref().map(ToString::to_string),
            "newer": import.newer.as_ref().map(ToString::to_string),
        });
        json["imports"] = its_imports.into();
        json
    })
}

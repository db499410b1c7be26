//! Writes the text of a hover, in Markdown or plain. What comes from models stays text in both.

use gen_lsp_types::{MarkupContent, MarkupKind};
use vesta_evaluator::Reporter;
use vesta_evaluator::internal::{Hover, ValueContext};

/// The manual's page on the language, whose tables describe the built-ins.
const MANUAL: &str = include_str!("../../../../docs/language.md");

pub(super) fn text(hover: &Hover, reporter: &Reporter, is_markdown: bool) -> MarkupContent {
    let code = |text: &str| {
        if is_markdown {
            fenced(text)
        } else {
            text.to_owned()
        }
    };
    let prose = |text: &str| {
        if is_markdown {
            escaped(text)
        } else {
            text.to_owned()
        }
    };
    let mut paragraphs = vec![code(&match &hover.type_name {
        Some(type_name) => format!("{}: {type_name}", hover.name),
        None => hover.name.clone(),
    })];
    paragraphs.extend(hover.comment.as_deref().map(prose));
    if hover.is_builtin {
        paragraphs.extend(description_of_builtin(&hover.name));
    }
    for value in &hover.values {
        match &value.context {
            ValueContext::Always => {}
            ValueContext::Call(sites) => {
                let calls: Vec<_> = sites.iter().map(|site| reporter.position(site)).collect();
                paragraphs.push(prose(&format!("In the call at {}:", calls.join(", from "))));
            }
            ValueContext::UsualEnvironment => paragraphs.push("With the defaults of std/c:".into()),
        }
        paragraphs.push(code(&format!("= {}", value.text)));
    }
    let kind = match is_markdown {
        true => MarkupKind::Markdown,
        false => MarkupKind::PlainText,
    };
    MarkupContent::new(kind, paragraphs.join("\n\n"))
}

/// A block of code, whose fence is longer than any row of backquotes in it.
fn fenced(text: &str) -> String {
    let rows = text.split(|character| character != '`');
    let fence = "`".repeat(rows.map(str::len).max().unwrap_or(0).max(2) + 1);
    format!("{fence}vesta\n{text}\n{fence}")
}

/// Keeps links, images, HTML and emphasis from taking effect. A name in backquotes is still shown
/// as code, if that is sure to be harmless.
fn escaped(text: &str) -> String {
    let has_markup = text.contains(['\\', '*', '[', '<', '#', '~', '&']);
    let mut escaped = String::new();
    for character in text.chars() {
        if has_markup && "\\*[<#~&`".contains(character) {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}

/// The row of the manual that has `name` in its first column.
fn description_of_builtin(name: &str) -> Option<String> {
    let (_, tables) = MANUAL.split_once("\n## Built-ins")?;
    let spellings = [format!("`{name}("), format!("`{name}`")];
    tables.lines().find_map(|row| {
        let (calls, result) = row
            .strip_prefix("| ")?
            .strip_suffix(" |")?
            .split_once(" | ")?;
        let is_it = spellings.iter().any(|spelling| calls.contains(spelling));
        is_it.then(|| format!("{calls}: {}", without_links(result)))
    })
}

/// Turns `[words](page)` into `words`, since an editor cannot follow the manual's links.
fn without_links(text: &str) -> String {
    let mut pieces = text.split("](");
    let first = pieces.next().unwrap_or_default();
    let rest = pieces.map(|piece| piece.split_once(')').map_or(piece, |(_, after)| after));
    std::iter::once(first)
        .chain(rest)
        .collect::<String>()
        .replace('[', "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_describes_every_built_in_function() {
        let names = vesta_evaluator::builtin_names().into_iter();
        for name in names.filter(|name| name.starts_with(char::is_lowercase)) {
            let description = description_of_builtin(&name).expect(&name);
            assert!(!description.contains("]("), "{description}");
        }
    }

    #[test]
    fn a_models_text_cannot_become_markup() {
        assert_eq!(fenced("a ``` b"), "````vesta\na ``` b\n````");
        assert_eq!(escaped("see `build`"), "see `build`");
        assert_eq!(escaped("`![x](y)` <b> *.c"), r"\`!\[x](y)\` \<b> \*.c");
    }
}

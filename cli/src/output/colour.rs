//! The colours of results on standard output. They are git's, where git has one.

#[derive(Clone, Copy)]
pub(crate) enum Colour {
    Bold = 1,
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
}

/// Colours text, or leaves it plain if the output takes no colour.
#[derive(Clone, Copy)]
pub(crate) struct Painter {
    pub is_on: bool,
}

impl Painter {
    /// Any text from users in `text` must be escaped already.
    pub(crate) fn paint(self, colour: Colour, text: &str) -> String {
        if !self.is_on || text.is_empty() {
            return text.to_owned();
        }
        format!("\x1b[{}m{text}\x1b[m", colour as u8)
    }

    /// Colours a patch as `git diff` does.
    pub(crate) fn paint_patch(self, patch: &str) -> String {
        let mut painted = String::new();
        // Within hunks, `--- a` is a removed line. Each line there starts with a sign or a space, so
        // none can be taken for the start of a header.
        let mut is_in_header = true;
        for line in patch.split_terminator('\n') {
            let colour = match line.as_bytes().first() {
                Some(b'@') => {
                    is_in_header = false;
                    Some(Colour::Cyan)
                }
                Some(b'd') => {
                    is_in_header = true;
                    Some(Colour::Bold)
                }
                _ if is_in_header => Some(Colour::Bold),
                Some(b'+') => Some(Colour::Green),
                Some(b'-') => Some(Colour::Red),
                _ => None,
            };
            match colour {
                Some(colour) => painted += &self.paint(colour, line),
                None => painted += line,
            }
            painted.push('\n');
        }
        painted
    }
}

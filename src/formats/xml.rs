//! Goes through an XML document. No entity is expanded and nothing is fetched, so a file is never more than its own text.

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{FormatError, refuse, text::quoted};

/// An aECG document is about twenty elements deep.
const MAX_DEPTH: usize = 128;

/// Whether the text is XML that names this element near its start.
pub fn begins_with(text: &str, element: &str) -> bool {
    text.starts_with('<') && text[..text.floor_char_boundary(8192)].contains(element)
}

/// `path` names the elements from the root down to the one in hand.
pub trait Visitor {
    /// As error messages name it.
    const FORMAT: &str;
    /// The elements whose content is passed over.
    const SKIPPED: &[&str] = &[];

    fn open(&mut self, _path: &[String], _element: &BytesStart<'_>) {}

    /// `text` is what stood in the element, if it has no children.
    fn close(&mut self, path: &[String], text: &str) -> Result<(), FormatError>;
}

pub fn visit<V: Visitor>(document: &str, visitor: &mut V) -> Result<(), FormatError> {
    let damaged = |error: quick_xml::Error| {
        FormatError(format!(
            "The {} file's XML is damaged ({}). Export it again.",
            V::FORMAT,
            quoted(&error.to_string())
        ))
    };
    let mut reader = Reader::from_str(document);
    reader.config_mut().expand_empty_elements = true;
    let (mut path, mut text) = (Vec::<String>::new(), String::new());
    loop {
        match reader.read_event().map_err(damaged)? {
            Event::Start(element) if V::SKIPPED.contains(&element.local_name().as_ref()) => {
                reader.read_to_end(element.name()).map_err(damaged)?;
            }
            Event::Start(element) => {
                path.push(element.local_name().as_ref().into());
                if path.len() > MAX_DEPTH {
                    refuse!(
                        "The {} file's elements are nested more than {MAX_DEPTH} deep. Export it again.",
                        V::FORMAT
                    );
                }
                text.clear();
                visitor.open(&path, &element);
            }
            Event::Text(part) => text.push_str(&part),
            Event::CData(part) => text.push_str(&part),
            // A named entity leaves its mark, so that it is never taken for part of a number.
            Event::GeneralRef(name) => text.push(name.resolve_char_ref().ok().flatten().unwrap_or('&')),
            Event::End(_) => {
                visitor.close(&path, text.trim())?;
                text.clear();
                path.pop();
            }
            Event::Eof if path.is_empty() => return Ok(()),
            Event::Eof => refuse!("The {} file is cut short. Export it again.", V::FORMAT),
            _ => {}
        }
    }
}

/// The last names of a path, with empty ones above the root.
pub fn last_names<const N: usize>(path: &[String]) -> [&str; N] {
    std::array::from_fn(|at| (path.len() + at).checked_sub(N).map_or("", |at| &path[at]))
}

//! A text with fields in braces, such as `{expires}_{signature}`: how it is filled in, and read back.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Signature,
    Expires,
    Issued,
    Key,
    Client,
    Host,
    Path,
    PathAndQuery,
    Directory,
    DirectoryWithoutSlash,
}

#[derive(Clone, Debug, PartialEq)]
enum Part {
    Literal(String),
    Field(Field),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct TemplateText(Vec<Part>);

const NAMES: [(&str, Field); 10] = [
    ("signature", Field::Signature),
    ("expires", Field::Expires),
    ("issued", Field::Issued),
    ("key", Field::Key),
    ("client", Field::Client),
    ("host", Field::Host),
    ("path", Field::Path),
    ("path-and-query", Field::PathAndQuery),
    ("directory", Field::Directory),
    ("directory-without-slash", Field::DirectoryWithoutSlash),
];

impl TemplateText {
    /// A fault shows none of the text, in which a key may have been written by mistake.
    pub(super) fn parse(text: &str, is_allowed: impl Fn(Field) -> bool) -> Result<Self, String> {
        let allowed = || NAMES.iter().filter(|(_, field)| is_allowed(*field));
        let fault = || {
            let names = Vec::from_iter(allowed().map(|(name, _)| format!("{{{name}}}")));
            format!("a brace begins none of {}", names.join(", "))
        };
        let mut pieces = text.split('{');
        let mut parts = vec![Part::Literal(pieces.next().unwrap_or_default().into())];
        for piece in pieces {
            let (name, literal) = piece.split_once('}').ok_or_else(fault)?;
            let (_, field) = allowed().find(|(known, _)| *known == name).ok_or_else(fault)?;
            parts.extend([Part::Field(*field), Part::Literal(literal.into())]);
        }
        Ok(Self(parts))
    }

    pub(super) fn has(&self, field: Field) -> bool {
        self.0.contains(&Part::Field(field))
    }

    pub(super) fn fill(&self, value: impl Fn(Field) -> Vec<u8>) -> Vec<u8> {
        let filled = self.0.iter().flat_map(|part| match part {
            Part::Literal(text) => text.clone().into_bytes(),
            Part::Field(field) => value(*field),
        });
        filled.collect()
    }

    /// Hands over each field of a text that was filled in. A field without a fixed `length` ends at the
    /// next literal.
    pub(super) fn read<'t>(
        &self,
        mut text: &'t str,
        length: impl Fn(Field) -> Option<usize>,
        mut take: impl FnMut(Field, &'t str),
    ) -> Option<()> {
        for (at, part) in self.0.iter().enumerate() {
            text = match (part, self.0.get(at + 1)) {
                (Part::Literal(literal), _) => text.strip_prefix(literal)?,
                (Part::Field(field), next) => {
                    let up_to_next = || match next {
                        Some(Part::Literal(next)) if !next.is_empty() => text.find(next),
                        _ => Some(text.len()),
                    };
                    let (value, rest) =
                        text.split_at_checked(length(*field).or_else(up_to_next)?)?;
                    take(*field, value);
                    rest
                }
            };
        }
        text.is_empty().then_some(())
    }
}

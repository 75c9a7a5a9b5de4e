//! A JSON tree that borrows its strings, and a cursor that knows its own path.
//!
//! `serde_json::Value` would allocate for each of a million prefixes, hide the repeated member
//! names that I-JSON forbids, and put no bound on memory.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::Serialize;
use serde::de::{DeserializeSeed, Error, MapAccess, SeqAccess, Visitor};

use crate::encoding::decode;
use crate::quoting::quote;
use crate::{Finding, Findings, Parsed};

/// Reads any JSON document by the rules that advertisements are read by: either encoding, no
/// member name twice, and a bounded number of values.
pub fn parse_json(bytes: &[u8]) -> Result<serde_json::Value, Finding> {
    let parsed = read_document(bytes, |root, _| Ok(root.to_value()));
    parsed.map(|parsed| parsed.value).map_err(|finding| finding.citing(""))
}

/// Parses `bytes` and hands the root to `read`.
pub(crate) fn read_document<T>(
    bytes: &[u8],
    read: impl FnOnce(&Node<'_>, &mut Findings) -> Result<T, Finding>,
) -> Result<Parsed<T>, Finding> {
    let text = decode(bytes)?;
    let json = parse(&text)?;
    let mut findings = Findings::default();
    let value = read(&Node { json: &json, parent: None, section: "" }, &mut findings)?;
    Ok(Parsed::new(value, findings))
}

#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Json<'a> {
    Null,
    Bool(bool),
    Unsigned(u64),
    Number(f64),
    String(Cow<'a, str>),
    Array(Vec<Json<'a>>),
    #[serde(serialize_with = "serialise_members")]
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

/// A place in a document. It displays as its JSON path, and its findings cite its section.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    pub(crate) json: &'a Json<'a>,
    parent: Option<(&'a Node<'a>, Step<'a>)>,
    section: &'static str,
}

#[derive(Clone, Copy)]
enum Step<'a> {
    Member(&'a str),
    Index(usize),
}

impl<'a> Node<'a> {
    /// The same place, governed from here down by `section`.
    pub(crate) fn under(&self, section: &'static str) -> Self {
        Self { section, ..*self }
    }

    pub(crate) fn error(&self, message: impl Into<String>, cure: impl Into<String>) -> Finding {
        Finding::error(self, message).citing(self.section).with_cure(cure)
    }

    pub(crate) fn warning(&self, message: impl Into<String>, cure: impl Into<String>) -> Finding {
        Finding::warning(self, message).citing(self.section).with_cure(cure)
    }

    pub(crate) fn note(&self, message: impl Into<String>, cure: impl Into<String>) -> Finding {
        Finding::note(self, message).citing(self.section).with_cure(cure)
    }

    pub(crate) fn is_object(&self) -> bool {
        matches!(self.json, Json::Object(_))
    }

    pub(crate) fn is_array(&self) -> bool {
        matches!(self.json, Json::Array(_))
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = (&str, Node<'_>)> {
        let members = if let Json::Object(members) = self.json { &members[..] } else { &[] };
        members.iter().map(|(name, json)| (&**name, self.child(json, Step::Member(name))))
    }

    /// A member that is present and not `null`. Case is ignored: SVTA spells `id` as `Id`, and a
    /// `Footprints` that went unseen would grant the whole world.
    pub(crate) fn get(&self, name: &str) -> Option<Node<'_>> {
        let exact = self.members().find(|(key, _)| *key == name);
        let loose = || self.members().find(|(key, _)| key.trim().eq_ignore_ascii_case(name));
        exact.or_else(loose).map(|(_, node)| node).filter(|node| !matches!(node.json, Json::Null))
    }

    pub(crate) fn require(&self, name: &str) -> Result<Node<'_>, Finding> {
        self.expect_object()?;
        self.get(name).ok_or_else(|| {
            self.error(format!("the mandatory member \"{name}\" is missing"), "add it")
        })
    }

    pub(crate) fn expect_object(&self) -> Result<(), Finding> {
        if self.is_object() { Ok(()) } else { Err(self.mistyped("an object")) }
    }

    /// The elements of an array; anything else stands for an array that holds just itself.
    pub(crate) fn each(&self) -> impl Iterator<Item = Node<'_>> {
        let elements = if let Json::Array(elements) = self.json { &elements[..] } else { &[] };
        let lone = (!self.is_array()).then_some(*self);
        elements.iter().enumerate().map(|(at, json)| self.child(json, Step::Index(at))).chain(lone)
    }

    /// Like [`each`](Self::each), where the specification demands an array.
    pub(crate) fn list<'n>(
        &'n self,
        findings: &mut Findings,
    ) -> impl Iterator<Item = Node<'n>> + use<'n, 'a> {
        if !self.is_array() {
            findings.push(self.warning("a lone value is read as a list of one", "wrap it in [ ]"));
        }
        self.each()
    }

    /// A string, without stray spaces around it.
    pub(crate) fn string(&self) -> Result<&'a str, Finding> {
        match self.json {
            Json::String(text) => Ok(text.trim()),
            _ => Err(self.mistyped("a string")),
        }
    }

    pub(crate) fn required_string(&self, name: &str) -> Result<String, Finding> {
        Ok(self.require(name)?.string()?.to_owned())
    }

    /// The strings of a list; an element of another type costs only itself.
    pub(crate) fn strings(&self, findings: &mut Findings) -> Vec<String> {
        let elements = self.list(findings);
        elements.filter_map(|node| findings.keep(node.string()).map(str::to_owned)).collect()
    }

    /// An unsigned integer, also when it is quoted or written like `5e10`.
    pub(crate) fn unsigned(&self, findings: &mut Findings) -> Result<u64, Finding> {
        let cure = "write a whole number from 0 up, without quotes, separators or a unit";
        let number = match self.json {
            Json::Unsigned(number) => return Ok(*number),
            Json::Number(number) => *number,
            Json::String(text) => {
                let text = text.trim();
                // "1.000" is one or a thousand, depending on who typed it.
                let grouped = text.split_once('.').is_some_and(|(_, tail)| {
                    tail.len() == 3 && tail.bytes().all(|byte| byte.is_ascii_digit())
                });
                let number = text.parse::<f64>().ok().filter(|_| !grouped).ok_or_else(|| {
                    self.error(format!("{} is not a plain number", quote(text)), cure)
                })?;
                findings.push(self.warning("the number is in quotes", cure));
                if let Ok(exact) = text.parse() {
                    return Ok(exact);
                }
                number
            }
            _ => return Err(self.mistyped("an unsigned integer")),
        };
        if !(0.0..=u64::MAX as f64).contains(&number) {
            return Err(self.error(format!("{number:e} is not an unsigned integer"), cure));
        }
        if number.fract() != 0.0 {
            findings.push(self.warning(format!("{number} is rounded down"), cure));
        }
        Ok(number as u64)
    }

    pub(crate) fn optional_unsigned(
        &self,
        name: &str,
        findings: &mut Findings,
    ) -> Result<Option<u64>, Finding> {
        self.get(name).map(|node| node.unsigned(findings)).transpose()
    }

    pub(crate) fn to_value(self) -> serde_json::Value {
        serde_json::to_value(self.json).unwrap_or_default()
    }

    pub(crate) fn mistyped(&self, wanted: &str) -> Finding {
        let found = match self.json {
            Json::Null => "null",
            Json::Bool(_) => "a boolean",
            Json::Unsigned(_) | Json::Number(_) => "a number",
            Json::String(_) => "a string",
            Json::Array(_) => "an array",
            Json::Object(_) => "an object",
        };
        self.error(format!("found {found} where {wanted} belongs"), format!("write {wanted}"))
    }

    fn child<'n>(&'n self, json: &'n Json<'n>, step: Step<'n>) -> Node<'n> {
        Node { json, parent: Some((self, step)), section: self.section }
    }
}

impl fmt::Display for Node<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plain = |name: &str| {
            name.len() <= 64 && name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-')
        };
        match self.parent {
            None => f.write_str("$"),
            Some((parent, Step::Index(at))) => write!(f, "{parent}[{at}]"),
            Some((parent, Step::Member(name))) if plain(name) => write!(f, "{parent}.{name}"),
            Some((parent, Step::Member(name))) => write!(f, "{parent}[{}]", quote(name)),
        }
    }
}

fn parse(text: &str) -> Result<Json<'_>, Finding> {
    match text.trim_start().chars().next() {
        None => return Err(Finding::error("$", "the document is empty")),
        Some('<') => {
            return Err(Finding::error("$", "the document is HTML or XML, not JSON")
                .with_cure("check the URL and the credentials"));
        }
        Some(_) => {}
    }
    let mut parser = serde_json::Deserializer::from_str(text);
    let json = TreeBuilder { values: &Cell::new(0) }.deserialize(&mut parser);
    json.and_then(|json| parser.end().map(|()| json)).map_err(|error| {
        let place = format!("line {} column {}", error.line(), error.column());
        let message = error.to_string().replace(&format!(" at {place}"), "");
        let cure = if error.is_eof() { "the document is cut short" } else { "mend the JSON" };
        Finding::error(place, message).citing("RFC 8008 §5.2").with_cure(cure)
    })
}

fn serialise_members<S: serde::Serializer>(
    members: &[(Cow<'_, str>, Json<'_>)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(members.iter().map(|(name, json)| (name, json)))
}

#[derive(Clone, Copy)]
struct TreeBuilder<'c> {
    values: &'c Cell<usize>,
}

impl<'de> DeserializeSeed<'de> for TreeBuilder<'_> {
    type Value = Json<'de>;

    fn deserialize<D: serde::Deserializer<'de>>(self, input: D) -> Result<Json<'de>, D::Error> {
        if self.values.replace(self.values.get() + 1) >= MAX_VALUES {
            return Err(Error::custom(format!("the document has more than {MAX_VALUES} values")));
        }
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for TreeBuilder<'_> {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'de>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json<'de>, E> {
        Ok(Json::Bool(value))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json<'de>, E> {
        Ok(Json::Unsigned(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value as f64))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value))
    }

    fn visit_borrowed_str<E>(self, value: &'de str) -> Result<Json<'de>, E> {
        Ok(Json::String(Cow::Borrowed(value)))
    }

    fn visit_str<E>(self, value: &str) -> Result<Json<'de>, E> {
        Ok(Json::String(Cow::Owned(value.to_owned())))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Json<'de>, A::Error> {
        let mut elements = Vec::new();
        while let Some(element) = input.next_element_seed(self)? {
            elements.push(element);
        }
        Ok(Json::Array(elements))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Json<'de>, A::Error> {
        let mut members = Vec::new();
        while let Some((Json::String(name), value)) = input.next_entry_seed(self, self)? {
            members.push((name, value));
        }
        let mut names: Vec<&str> = members.iter().map(|(name, _)| &**name).collect();
        names.sort_unstable();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            let name = quote(pair[0]);
            return Err(Error::custom(format!("the object that ends here has {name} twice")));
        }
        Ok(Json::Object(members))
    }
}

/// Bounds the tree, and with it the number of prefixes in one document.
const MAX_VALUES: usize = 10_000_000;

//! The fixed `records` of a `[[zone]]`.

use cdni_fci::Endpoint;
use cdni_fci::text::quote;
use domain::base::iana::Rtype;
use serde::Deserialize;
use ucdn::internal::{Span, ensure};

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Written")]
pub(crate) struct Record {
    pub(crate) name: String,
    pub(crate) rtype: Rtype,
    /// Seconds; the zone's when absent.
    pub(crate) ttl: Option<u32>,
    /// Its data as it is sent, and as a zone file has it.
    pub(crate) wire: Vec<u8>,
    pub(crate) text: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: Endpoint,
    #[serde(rename = "type")]
    rtype: String,
    value: String,
    ttl: Option<Span>,
}

/// The data of a record, built in both forms at once.
#[derive(Default)]
struct Data(Vec<u8>, Vec<String>);

impl TryFrom<Written> for Record {
    type Error = String;

    fn try_from(Written { name, rtype, value, ttl }: Written) -> Result<Self, String> {
        let (rtype, words) = (rtype.to_ascii_uppercase(), Vec::from_iter(value.split_whitespace()));
        let data = Data::default();
        let (data, example) = match (&*rtype, &words[..]) {
            ("TXT", _) => (data.strings(&value), "any text of up to 4,000 bytes"),
            ("A", _) => (
                value
                    .trim()
                    .parse::<std::net::Ipv4Addr>()
                    .ok()
                    .map(|it| data.with(&it.octets(), it)),
                "192.0.2.1",
            ),
            ("AAAA", _) => (
                value
                    .trim()
                    .parse::<std::net::Ipv6Addr>()
                    .ok()
                    .map(|it| data.with(&it.octets(), it)),
                "2001:db8::1",
            ),
            ("CNAME" | "PTR", _) => (data.numbers_and_name(&words, 0), "host.example.net"),
            ("MX", _) => (data.numbers_and_name(&words, 1), "10 mail.example.net"),
            ("SRV", _) => (data.numbers_and_name(&words, 3), "0 5 443 host.example.net"),
            ("CAA", _) => (data.authorisation(&words), "0 issue ca.example.net"),
            _ => {
                return Err(format!(
                    "{} is none of A, AAAA, CAA, CNAME, MX, PTR, SRV and TXT",
                    quote(&rtype)
                ));
            }
        };
        let Data(wire, text) =
            data.ok_or_else(|| format!("the value of a {rtype} record is such as: {example}"))?;
        ensure(name.port().is_none() && name.address().is_none(), || {
            format!("{name} is no name of a record")
        })?;
        Ok(Self {
            name: name.host().to_owned(),
            rtype: rtype.parse().map_err(|_| "unknown type")?,
            ttl: ttl.map(|ttl| ttl.0.as_secs() as u32),
            wire,
            text: text.join(" "),
        })
    }
}

impl Data {
    fn with(mut self, wire: &[u8], text: impl ToString) -> Self {
        self.0.extend(wire);
        self.1.push(text.to_string());
        self
    }

    /// Text as it is, or strings in quotes as a zone file has them.
    fn strings(self, text: &str) -> Option<Self> {
        let strings = in_quotes(text).unwrap_or_else(|| vec![text.into()]);
        let parts =
            strings.iter().flat_map(|it| it.chunks(255).chain(it.is_empty().then_some(&it[..])));
        (text.len() <= 4000).then(|| {
            parts.fold(self, |data, part| {
                data.with(&[&[part.len() as u8], part].concat(), quoted(part))
            })
        })
    }

    fn numbers_and_name(mut self, words: &[&str], numbers: usize) -> Option<Self> {
        let (name, numbers) = words.split_last().filter(|(_, before)| before.len() == numbers)?;
        for number in numbers {
            self = self.with(&number.parse::<u16>().ok()?.to_be_bytes(), number);
        }
        let host = name
            .parse::<Endpoint>()
            .ok()
            .filter(|it| it.port().is_none() && it.address().is_none());
        let host = if *name == "." { "" } else { host.as_ref()?.host() };
        let labels = host
            .split_terminator('.')
            .flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat());
        Some(self.with(&Vec::from_iter(labels.chain([0])), format!("{host}.")))
    }

    fn authorisation(self, words: &[&str]) -> Option<Self> {
        let [flags, tag, value @ ..] = words else { return None };
        let (flags, value) = (flags.parse::<u8>().ok()?, value.join(" "));
        let is_sound = tag.len() <= 15
            && tag.bytes().all(|it| it.is_ascii_alphanumeric())
            && (1..=1000).contains(&value.len());
        let value = unquoted(&value).as_bytes();
        is_sound.then(|| {
            self.with(&[flags, tag.len() as u8], flags)
                .with(tag.as_bytes(), tag)
                .with(value, quoted(value))
        })
    }
}

fn in_quotes(text: &str) -> Option<Vec<Vec<u8>>> {
    let (mut bytes, mut strings) = (text.trim().bytes(), Vec::new());
    while let Some(opening) = bytes.find(|byte| !byte.is_ascii_whitespace()) {
        let mut string = (opening == b'"').then(Vec::new)?;
        loop {
            string.push(match bytes.next()? {
                b'"' => break,
                b'\\' => match bytes.next()? {
                    digit @ b'0'..=b'9' => {
                        str::from_utf8(&[digit, bytes.next()?, bytes.next()?]).ok()?.parse().ok()?
                    }
                    byte => byte,
                },
                byte => byte,
            });
        }
        strings.push(string);
    }
    (!strings.is_empty()).then_some(strings)
}

fn unquoted(text: &str) -> &str {
    text.strip_prefix('"')
        .and_then(|it| it.strip_suffix('"'))
        .filter(|it| !it.contains('"'))
        .unwrap_or(text)
}

fn quoted(bytes: &[u8]) -> String {
    let escaped = |&byte: &u8| match byte {
        b' '..=b'~' if !b"\"\\".contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", String::from_iter(bytes.iter().map(escaped)))
}

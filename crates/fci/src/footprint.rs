//! Footprint objects (RFC 8006 §4.2.2.2, RFC 9388, RFC 9241 §4.1, named-footprints §4).

use std::fmt;

use ipnet::IpNet;

use crate::expression::misspelt;
use crate::json::{Json, Node, read_document};
use crate::quoting::quote;
use crate::{
    Country, Expression, Finding, Findings, Parsed, Prefix, Subdivision, ValueError, parse_asn,
};

/// A set of clients. Its values are alternatives; the objects of a `footprints` list narrow
/// each other.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Footprint {
    /// The type and the values that could be read.
    pub area: Area,
    /// The data that must be used to place clients; empty leaves the choice to the uCDN.
    pub sources: Vec<FootprintSource>,
    /// Whether something could not be read, so that the dCDN may have meant more than `area`.
    pub incomplete: bool,
}

/// The type and values of a [`Footprint`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Area {
    /// `ipv4cidr`
    Ipv4(Vec<IpNet>),
    /// `ipv6cidr`
    Ipv6(Vec<IpNet>),
    /// `asn`
    Asn(Vec<u32>),
    /// `countrycode`
    Country(Vec<Country>),
    /// `subdivisioncode`
    Subdivision(Vec<Subdivision>),
    /// `footprintunion`
    Union(Vec<Footprint>),
    /// `expr`
    Expression(Vec<Expression>),
    /// `named`: the URIs of named footprints.
    Named(Vec<String>),
    /// `altopid`: names in an ALTO network map.
    AltoPid(Vec<String>),
    /// A type that is not known here, by name.
    Unknown(String),
}

/// Data that must be used to place clients in a footprint (named-footprints §4.3.3).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FootprintSource {
    /// Whether it can be fetched.
    pub kind: SourceKind,
    /// Where the feed is, or what names the private data.
    pub uri: String,
    /// What it is the source of.
    pub attributes: Vec<Attribute>,
}

/// The `footprint-source-type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SourceKind {
    /// `rfc8805`: a geofeed that the dCDN publishes.
    Geofeed,
    /// `private`: data that both sides have by other means.
    Private,
}

/// Something that geo data knows about an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Attribute {
    /// The country.
    Country,
    /// The subdivisions, at every level.
    Subdivision,
    /// The autonomous system.
    Asn,
}

impl Attribute {
    /// Every attribute.
    pub const ALL: &[Self] = &[Self::Country, Self::Subdivision, Self::Asn];
}

impl fmt::Display for Attribute {
    /// Writes the footprint type that tests it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Country => "countrycode",
            Self::Subdivision => "subdivisioncode",
            Self::Asn => "asn",
        })
    }
}

impl Area {
    /// The `footprint-type`.
    pub fn type_name(&self) -> &str {
        match self {
            Self::Ipv4(_) => "ipv4cidr",
            Self::Ipv6(_) => "ipv6cidr",
            Self::Asn(_) => "asn",
            Self::Country(_) => "countrycode",
            Self::Subdivision(_) => "subdivisioncode",
            Self::Union(_) => "footprintunion",
            Self::Expression(_) => "expr",
            Self::Named(_) => "named",
            Self::AltoPid(_) => "altopid",
            Self::Unknown(name) => name,
        }
    }
}

impl From<Area> for Footprint {
    fn from(area: Area) -> Self {
        Self { incomplete: matches!(area, Area::Unknown(_)), area, sources: Vec::new() }
    }
}

impl Footprint {
    /// This footprint, then the members of its union if it is one.
    pub fn and_members(&self) -> impl Iterator<Item = &Footprint> {
        let members = if let Area::Union(members) = &self.area { &members[..] } else { &[] };
        std::iter::once(self).chain(members)
    }

    /// Reads a `footprints` list that stands alone.
    pub fn parse_list(bytes: &[u8]) -> Result<Parsed<Vec<Self>>, Finding> {
        read_document(bytes, |root, findings| Ok(Self::read_list(root, findings)))
    }

    pub(crate) fn read_list(node: &Node<'_>, findings: &mut Findings) -> Vec<Self> {
        let objects = node.list(findings);
        let list: Vec<Self> = objects.map(|object| Self::read(&object, findings)).collect();
        let has = |name| list.iter().any(|footprint| footprint.area.type_name() == name);
        if has("ipv4cidr") && has("ipv6cidr") {
            findings.push(node.under("RFC 9388 §2.2").warning(
                "ipv4cidr beside ipv6cidr matches nobody, as objects in a list narrow each other",
                "put both in a footprintunion, or set mixed-families = \"union\" on the dCDN",
            ));
        }
        list
    }

    /// Never fails: a footprint that went missing from a list would widen the rest.
    pub(crate) fn read(node: &Node<'_>, findings: &mut Findings) -> Self {
        let read = Self::try_read(&node.under("RFC 8006 §4.2.2.2"), findings);
        findings.keep(read).unwrap_or_else(|| Area::Unknown("unreadable".into()).into())
    }

    fn try_read(node: &Node<'_>, findings: &mut Findings) -> Result<Self, Finding> {
        let type_name = type_name(node)?;
        let sources = match node.get("footprint-source") {
            Some(list) => {
                let list = list.under("named-footprints §4.3.3");
                list.each()
                    .map(|source| FootprintSource::read(&source))
                    .collect::<Result<_, _>>()?
            }
            None => Vec::new(),
        };
        let mut values = Values { list: node.require("footprint-value")?, findings, lost: false };
        let area = match type_name.as_str() {
            "ipv4cidr" => Area::Ipv4(values.read("RFC 8006 §4.3.5", |v, f| prefix(v, 32, f))),
            "ipv6cidr" => Area::Ipv6(values.read("RFC 8006 §4.3.6", |v, f| prefix(v, 128, f))),
            "asn" => Area::Asn(values.read("RFC 8006 §4.3.7", |value, _| asn(value))),
            "countrycode" | "country" => Area::Country(values.read("RFC 8006 §4.3.8", code)),
            "subdivisioncode" => Area::Subdivision(values.read("RFC 9388 §2.1.1.1", code)),
            "footprintunion" => Area::Union(values.read("RFC 9388 §2.2.1", union_member)),
            "expr" => Area::Expression(values.read("named-footprints §4.1.1", Expression::read)),
            "named" => Area::Named(values.read("named-footprints §4.1.2", name)),
            "altopid" => Area::AltoPid(values.read("RFC 9241 §4.1", name)),
            _ => {
                findings.push(node.under("RFC 8008 §4").warning(
                    format!(
                        "the footprint type {} is unknown, so it grants nothing, and a limit on it applies everywhere",
                        quote(&type_name)
                    ),
                    "use a registered footprint type",
                ));
                return Ok(Area::Unknown(type_name).into());
            }
        };
        Ok(Self { area, sources, incomplete: values.lost })
    }
}

impl FootprintSource {
    fn read(node: &Node<'_>) -> Result<Self, Finding> {
        let kind = node.require("footprint-source-type")?;
        let kind = match kind.string()?.to_ascii_lowercase().as_str() {
            "rfc8805" => SourceKind::Geofeed,
            "private" => SourceKind::Private,
            other => {
                let message = format!("the source type {} is unknown", quote(other));
                return Err(kind.error(message, "write \"rfc8805\" or \"private\""));
            }
        };
        let attribute = |node: Node<'_>| match node.string()?.to_ascii_lowercase().as_str() {
            "country" | "countrycode" => Ok(Attribute::Country),
            "subdivisioncode" => Ok(Attribute::Subdivision),
            "asn" => Ok(Attribute::Asn),
            other => Err(node.error(
                format!("{} is not a type that has a source", quote(other)),
                "write \"country\", \"subdivisioncode\" or \"asn\"",
            )),
        };
        let attributes = match node.get("footprint-source-footprint-type") {
            Some(list) => list.each().map(attribute).collect::<Result<_, _>>()?,
            None => Attribute::ALL.to_vec(),
        };
        Ok(Self { kind, uri: node.required_string("footprint-source-uri")?, attributes })
    }
}

/// A `footprint-value` list in which a bad value costs only itself.
struct Values<'a> {
    list: Node<'a>,
    findings: &'a mut Findings,
    lost: bool,
}

impl Values<'_> {
    fn read<T>(
        &mut self,
        section: &'static str,
        read: impl Fn(&Node<'_>, &mut Findings) -> Result<T, Finding>,
    ) -> Vec<T> {
        let mut values = Vec::new();
        for node in self.list.under(section).list(self.findings) {
            let value = read(&node, self.findings);
            self.lost |= value.is_err();
            values.extend(self.findings.keep(value));
        }
        values.shrink_to_fit();
        values
    }
}

fn type_name(node: &Node<'_>) -> Result<String, Finding> {
    Ok(node.require("footprint-type")?.string()?.to_ascii_lowercase())
}

/// Reads a prefix of the family whose addresses have `bits` bits.
pub(crate) fn prefix(node: &Node<'_>, bits: u8, findings: &mut Findings) -> Result<IpNet, Finding> {
    let text = node.string()?;
    let prefix: Prefix = text.parse().map_err(|error| bad_value(node, error))?;
    let block = prefix.masked();
    if block.max_prefix_len() != bits {
        let message = format!("{block} is of the other address family");
        return Err(node.error(message, "list it under its own family"));
    }
    if prefix.has_host_bits() || !text.contains('/') {
        let message = format!("{} is read as {block}", quote(text));
        findings.push(node.warning(message, format!("write {block}")));
    }
    Ok(block)
}

fn asn(node: &Node<'_>) -> Result<u32, Finding> {
    let parsed = match node.json {
        Json::Unsigned(number) => parse_asn(&number.to_string()),
        _ => parse_asn(node.string()?),
    };
    parsed.map_err(|error| bad_value(node, error))
}

fn code<T>(node: &Node<'_>, findings: &mut Findings) -> Result<T, Finding>
where
    T: std::str::FromStr<Err = ValueError>,
{
    let text = node.string()?;
    let code = text.parse().map_err(|error| bad_value(node, error))?;
    findings.extend(misspelt(node, text));
    Ok(code)
}

fn name(node: &Node<'_>, _: &mut Findings) -> Result<String, Finding> {
    node.string().map(str::to_owned)
}

fn union_member(node: &Node<'_>, findings: &mut Findings) -> Result<Footprint, Finding> {
    if type_name(node)? == "footprintunion" {
        return Err(
            node.error("a union must not hold a union", "list its members in the outer one")
        );
    }
    Ok(Footprint::read(node, findings))
}

fn bad_value(node: &Node<'_>, error: ValueError) -> Finding {
    node.error(error.to_string(), "mend it: it grants nothing, and a limit applies everywhere")
}

//! Which column of a table holds what: as the operator says, or else by its header.

use std::fmt;
use std::str::FromStr;

use cdni_fci::Finding;
use cdni_fci::text::quote;

use super::cells::Cells;
use super::rows::TextRow;

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ColumnRole {
    Network,
    Start,
    End,
    /// Of the prefix that begins at `Start`.
    Length,
    Country,
    Subdivision,
    Asn,
}

/// The columns that are read, numbered from 0. There may be several of subdivisions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct ColumnLayout(pub(super) Vec<(ColumnRole, usize)>);

/// What the operator says of a table's columns. Those that it leaves out are not read, except that
/// the addresses are looked for if it names none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Columns(Vec<(ColumnRole, String)>);

/// The names in a header row, in lower case and with `_` between words.
pub(super) struct Header(Vec<String>);

impl ColumnRole {
    const ALL: [(Self, &str); 7] = [
        (Self::Network, "network"),
        (Self::Start, "start"),
        (Self::End, "end"),
        (Self::Length, "length"),
        (Self::Country, "country"),
        (Self::Subdivision, "subdivision"),
        (Self::Asn, "asn"),
    ];

    pub(super) fn is_of_addresses(self) -> bool {
        self <= Self::Length
    }

    /// What headers call it, the surest first, and without `_`.
    fn names(self) -> &'static str {
        match self {
            Self::Network => {
                "network prefix ipprefix cidr subnet ipnetwork netblock block iprange range net outlet"
            }
            Self::Start => {
                "start startip ipstart ipfrom from first firstip rangestart iprangestart startaddress networkstartip begin"
            }
            Self::End => {
                "end endip ipend ipto to last lastip rangeend iprangeend endaddress networklastip"
            }
            Self::Length => "length prefixlength prefixlen masklen len netmask subnetmask mask",
            Self::Country => {
                "countrycode countryisocode countryiso alpha2code alpha2 isocode iso2 cc country"
            }
            Self::Subdivision => {
                "subdivision1isocode subdivision2isocode subdivisionisocode subdivisioncode regioncode regionisocode statecode stateprovcode subdivision region state"
            }
            Self::Asn => "autonomoussystemnumber asn asnumber asnum as originas originasn origin",
        }
    }

    fn fits(self, cells: &Cells<'_>) -> bool {
        match self {
            Self::Network => cells.holds_networks(),
            Self::Start | Self::End => cells.mostly(|cell| super::cells::address(cell).is_ok()),
            Self::Length => {
                cells.holds_integers() || cells.mostly(|it| super::cells::mask_length(it).is_some())
            }
            Self::Country => cells.mostly(|cell| cell.parse::<cdni_fci::Country>().is_ok()),
            Self::Subdivision => {
                cells.may_hold_subdivisions()
                    && !cells.nearly_all(|it| REGISTRY_AREAS.contains(&it))
            }
            Self::Asn => cells.mostly(|cell| super::cells::asn(cell).is_ok()),
        }
    }
}

impl FromStr for ColumnRole {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let plain = plain(name).replace('_', "");
        let known =
            Self::ALL.iter().find(|(role, _)| role.names().split(' ').any(|it| it == plain));
        let names = || Self::ALL.map(|(_, name)| name).join(", ");
        known
            .map(|(role, _)| *role)
            .ok_or_else(|| format!("{} is none of {}", quote(name), names()))
    }
}

impl ColumnLayout {
    pub(super) fn column(&self, wanted: ColumnRole) -> Option<usize> {
        self.columns(wanted).next()
    }

    pub(super) fn columns(&self, wanted: ColumnRole) -> impl Iterator<Item = usize> {
        self.0.iter().filter(move |(role, _)| *role == wanted).map(|(_, at)| *at)
    }

    pub(super) fn uses(&self, column: usize) -> bool {
        self.0.iter().any(|(_, at)| *at == column)
    }

    pub(super) fn has_addresses(&self) -> bool {
        let has = |role| self.column(role).is_some();
        has(ColumnRole::Network)
            || (has(ColumnRole::Start) && (has(ColumnRole::End) || has(ColumnRole::Length)))
    }

    pub(super) fn has_attributes(&self) -> bool {
        self.0.iter().any(|(role, _)| !role.is_of_addresses())
    }
}

impl fmt::Display for ColumnLayout {
    /// As the `columns` setting is written.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut columns = self.0.clone();
        columns.sort_unstable();
        let columns = columns
            .iter()
            .map(|&(role, at)| format!("{} = {}", ColumnRole::ALL[role as usize].1, at + 1));
        write!(f, "{{ {} }}", Vec::from_iter(columns).join(", "))
    }
}

impl Columns {
    /// From pairs of what a column holds, and its name in the header or its number from 1.
    pub fn new<'a>(pairs: impl IntoIterator<Item = (&'a str, String)>) -> Result<Self, String> {
        let columns =
            pairs.into_iter().map(|(role, column)| Ok((role.parse::<ColumnRole>()?, column)));
        let columns: Vec<_> = columns.collect::<Result<_, String>>()?;
        let roles = ColumnLayout(columns.iter().map(|(role, _)| (*role, 0)).collect());
        let is_twice = |&(role, _): &(ColumnRole, usize)| {
            role != ColumnRole::Subdivision && roles.columns(role).count() > 1
        };
        match () {
            () if columns.iter().any(|(_, column)| column == "0") => {
                Err("they are numbered from 1".into())
            }
            () if roles.0.iter().any(is_twice) => Err("only subdivision can be given twice".into()),
            () if !roles.has_attributes() => Err("give country, subdivision or asn".into()),
            () if !roles.has_addresses()
                && roles.0.iter().any(|(role, _)| role.is_of_addresses()) =>
            {
                Err("give network, or start with end or length".into())
            }
            () => Ok(Self(columns)),
        }
    }

    pub(super) fn layout(
        &self,
        header: Option<&Header>,
        columns: &[Cells<'_>],
    ) -> Result<ColumnLayout, Finding> {
        let place = |(role, column): &(ColumnRole, String)| {
            let named = || header?.0.iter().position(|name| *name == plain(column));
            let at = column.parse::<usize>().ok().map(|number| number - 1).or_else(named);
            let fault = match at.and_then(|at| columns.get(at)) {
                Some(cells) if role.fits(cells) => return Ok((*role, cells.at)),
                Some(cells) => format!(
                    "column {} holds such as {}",
                    quote(column),
                    quote(cells.filled().next().unwrap_or_default())
                ),
                None => format!("there is no column {}", quote(column)),
            };
            Err(Finding::error(
                "$",
                format!("{} cannot be read: {fault}", ColumnRole::ALL[*role as usize].1),
            )
            .with_cure("mend columns"))
        };
        self.0.iter().map(place).collect::<Result<_, _>>().map(ColumnLayout)
    }
}

impl Header {
    pub(super) fn of(row: &TextRow<'_>) -> Self {
        Self(row.fields().map(plain).collect())
    }

    /// Whether it is more than a title.
    pub(super) fn is_for(&self, width: usize) -> bool {
        let named = self.0.iter().filter(|name| !name.is_empty());
        named.count() >= 2
            && (self.0.len() == width
                || self.0.iter().any(|name| name.parse::<ColumnRole>().is_ok()))
    }

    pub(super) fn has(&self, wanted: &str) -> bool {
        self.0.iter().any(|name| name == wanted)
    }

    /// The columns whose names and content agree.
    pub(super) fn layout(&self, columns: &[Cells<'_>]) -> ColumnLayout {
        let mut layout = ColumnLayout::default();
        for (role, _) in ColumnRole::ALL {
            let named = role.names().split(' ').filter_map(|name| {
                columns.get(self.0.iter().position(|it| it.replace('_', "") == name)?)
            });
            let fitting = named.filter(|cells| role.fits(cells));
            let most = if role == ColumnRole::Subdivision && self.has("subdivision_2_iso_code") {
                2
            } else {
                1
            };
            layout.0.extend(fitting.take(most).map(|cells| (role, cells.at)));
        }
        // A prefix beside a range may be the wider one that is announced.
        let has_range =
            layout.column(ColumnRole::Start).and(layout.column(ColumnRole::End)).is_some();
        if let (false, Some(network), Some(_)) =
            (has_range, layout.column(ColumnRole::Network), layout.column(ColumnRole::Length))
            && !columns[network].mostly(|cell| cell.contains('/'))
        {
            layout.0.retain(|(role, _)| *role != ColumnRole::Start);
            layout.0[0].0 = ColumnRole::Start;
        }
        let has_start = layout.column(ColumnRole::Start).is_some()
            && (has_range || layout.column(ColumnRole::Network).is_none());
        let (has_addresses, is_by_owner) = (layout.has_addresses(), self.is_of_owners());
        layout.0.retain(|(role, _)| match role {
            ColumnRole::Network => !has_start,
            ColumnRole::Start => has_start && has_addresses,
            ColumnRole::End => has_range,
            ColumnRole::Length => has_start && !has_range,
            ColumnRole::Country => !is_by_owner,
            _ => true,
        });
        layout
    }

    /// A warning for each attribute that it names, but that is not read.
    pub(super) fn unread(&self, layout: &ColumnLayout, columns: &[Cells<'_>]) -> Vec<Finding> {
        let missing = [ColumnRole::Country, ColumnRole::Asn]
            .into_iter()
            .filter(|&role| layout.column(role).is_none());
        let unread = missing.filter_map(|role| {
            let at = self.0.iter().position(|name| name.parse() == Ok(role))?;
            let value = columns.get(at).filter(|cells| !role.fits(cells))?.filled().next()?;
            let message = format!(
                "the column {} is not read, since it holds such as {}",
                quote(&self.0[at]),
                quote(value)
            );
            Some(Finding::warning("$", message).with_cure(
                "write two-letter codes and plain AS numbers, or leave it out with columns",
            ))
        });
        unread.collect()
    }

    pub(super) fn names_a_bound(&self, column: usize) -> bool {
        matches!(
            self.0.get(column).map(|name| name.parse()),
            Some(Ok(ColumnRole::Start | ColumnRole::End))
        )
    }

    /// Whether a column's name leaves open what it holds.
    pub(super) fn is_silent_on(&self, column: usize) -> bool {
        let Some(name) = self.0.get(column) else { return true };
        let is_other =
            |word: &str| OTHER_WORDS.split(' ').any(|it| it == word) || word.starts_with("regist");
        name.parse().ok().is_none_or(ColumnRole::is_of_addresses) && !name.split('_').any(is_other)
    }

    /// IPinfo's table of autonomous systems gives the country in which each is registered.
    fn is_of_owners(&self) -> bool {
        ["asn", "name", "domain"].iter().all(|name| self.has(name))
            && !self.has("city")
            && !self.has("continent")
    }
}

fn plain(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    Vec::from_iter(words).join("_").to_lowercase()
}

/// In the name of a column that holds none of ours, however much it may look so.
const OTHER_WORDS: &str = "continent represented owner billing org as isp id key postal postcode zip metro radius is \
    count size hosts users weight language lang currency name domain city";
/// What companies call regions.
const REGISTRY_AREAS: [&str; 8] = ["EU", "NA", "SA", "AS", "AF", "OC", "AP", "ME"];

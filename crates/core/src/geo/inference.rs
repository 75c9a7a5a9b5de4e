//! Finds the columns that neither the operator nor a header names, by what is in them. Whatever
//! could be read in two ways is refused.

use cdni_fci::text::quote;
use cdni_fci::{Country, Finding, Prefix};

use super::cells::{self, Cells, continent, is_blank};
use super::layout::{ColumnLayout, ColumnRole, Header};
use super::rows::FORMS;
use crate::address::range_map::position;

pub(super) struct Inference<'s, 'a> {
    pub(super) columns: &'s [Cells<'a>],
    pub(super) header: Option<&'s Header>,
    /// So far.
    pub(super) layout: ColumnLayout,
}

impl<'s, 'a> Inference<'s, 'a> {
    pub(super) fn find_addresses(&mut self) -> Result<(), Finding> {
        let is_whole = |cells: &&Cells<'_>| {
            cells.holds_networks() && cells.mostly(|cell| cell.contains(['/', '-']))
        };
        let networks = Vec::from_iter(self.unused().filter(is_whole));
        let addresses = Vec::from_iter(self.unused().filter(|cells| cells.holds_addresses()));
        let is_written_out = |cells: &&Cells<'_>| cells.mostly(|cell| cell.contains(['.', ':']));
        let written_out = Vec::from_iter(addresses.iter().copied().filter(is_written_out));
        let ends = if written_out.len() >= 2 { &written_out } else { &addresses };
        if let [start, mask] = written_out[..]
            && mask.nearly_all(|cell| cells::mask_length(cell).is_some())
        {
            self.layout.0.extend([(ColumnRole::Start, start.at), (ColumnRole::Length, mask.at)]);
            return Ok(());
        }
        let found = match (&networks[..], narrowest_range(ends), &written_out[..]) {
            ([network], range, _) if range.is_none_or(|[start, _]| !is_within(start, network)) => {
                vec![(ColumnRole::Network, network.at)]
            }
            ([] | [_], Some([start, end]), [] | [_] | [_, _]) => {
                vec![(ColumnRole::Start, start.at), (ColumnRole::End, end.at)]
            }
            ([], None, [start]) => self.beside_bare_addresses(start)?,
            ([], _, []) => {
                return Err(Finding::error(
                    "$",
                    "no row is usable: no column holds prefixes or ranges",
                )
                .with_cure(FORMS));
            }
            _ => {
                return Err(self.unclear(
                    "the addresses",
                    ColumnRole::Network,
                    &[networks, written_out].concat(),
                ));
            }
        };
        self.layout.0.extend(found);
        Ok(())
    }

    /// Whether it has the columns of RFC 8805: a prefix, a country, a region, a city and a postal code.
    pub(super) fn is_geofeed(&self) -> bool {
        let column =
            |at: usize| self.columns.get(at).filter(|cells| cells.filled().next().is_some());
        let is_region = |cells: &Cells<'_>| match column(1) {
            _ if cells.holds_subdivisions() => true,
            Some(countries) if cells.holds_countries() => self.is_surely_a_region(cells, countries),
            _ if cells.holds_flags() || (cells.distinct() > 1 && self.is_of_continents(cells)) => {
                false
            }
            _ if cells.holds_words() => {
                self.columns.len() == 5
                    && !self.columns[3..].iter().any(|it| it.holds_flags() || it.may_hold_asns())
            }
            // Three digits may as well be an AS number.
            _ if cells.holds_integers() => cells.may_hold_subdivisions() && self.columns.len() == 5,
            _ => !cells.holds_marked_asns() && !cells.may_hold_asns(),
        };
        let is_ours = |cells: &Cells<'_>| {
            cells.holds_marked_asns()
                || cells.holds_subdivisions()
                || (cells.holds_countries() && cells.nearly_all(|it| it.len() == 2))
        };
        self.layout.0 == [(ColumnRole::Network, 0)]
            && !self.columns[0].mostly(|cell| cell.contains('-'))
            && column(1)
                .is_none_or(|cells| cells.holds_countries() && !self.is_of_continents(cells))
            && column(2).is_none_or(is_region)
            && column(3).is_none_or(|cells| !cells.may_hold_asns())
            && !self.columns.iter().skip(3).any(is_ours)
    }

    pub(super) fn find_attributes(&mut self) -> Result<(), Finding> {
        let is_unaided = !self.layout.has_attributes();
        if self.layout.column(ColumnRole::Country).is_none() {
            let countries = self
                .open()
                .filter(|cells| cells.holds_countries() && !self.is_of_continents(cells));
            let mut countries = Vec::from_iter(
                countries.filter(|cells| !is_sparse(cells) || self.open().count() == 1),
            );
            countries.dedup_by(|a, b| a.all == b.all);
            self.take_sole("the country", ColumnRole::Country, &countries)?;
            if let [only] = countries[..]
                && only.distinct() > 1
                && only.filled().all(|it| continent(it).is_some())
            {
                self.layout.0.pop();
                return Err(self.unclear(
                    "countries, and not continents",
                    ColumnRole::Country,
                    &countries,
                ));
            }
        }
        if self.layout.column(ColumnRole::Subdivision).is_none() {
            let subdivisions =
                Vec::from_iter(self.open().filter(|cells| cells.holds_subdivisions()));
            self.layout
                .0
                .extend(subdivisions.iter().map(|cells| (ColumnRole::Subdivision, cells.at)));
        }
        if self.layout.column(ColumnRole::Asn).is_none() {
            let marked = Vec::from_iter(self.open().filter(|cells| cells.holds_marked_asns()));
            self.take_sole("the AS number", ColumnRole::Asn, &marked)?;
            if marked.is_empty() && is_unaided {
                self.find_plain_asns()?;
            }
        }
        Ok(())
    }

    /// A bare number may as well be a postal code, a count or an id.
    fn find_plain_asns(&mut self) -> Result<(), Finding> {
        let numbers = Vec::from_iter(
            self.open().filter(|cells| cells.may_hold_asns() && !self.is_of_sizes(cells)),
        );
        let is_range = self.layout.column(ColumnRole::Start) == Some(0)
            && self.layout.column(ColumnRole::End) == Some(1);
        let is_number = |cell: &str| cells::asn(cell).is_ok();
        // The tables of `start,end,value`, in which a row has either.
        if let Some(third) = self.columns.get(2).filter(|_| is_range)
            && (self.header.is_none_or(|it| it.is_silent_on(2)) && third.filled().any(is_number))
            && !third.holds_flags()
            && !third.holds_addresses()
            && !self.is_of_sizes(third)
            && third.nearly_all(|cell| is_number(cell) || cell.parse::<Country>().is_ok())
            && !self.columns.iter().any(Cells::holds_coordinates)
            && (numbers.len() <= 1 || !self.layout.has_attributes())
        {
            let has_countries = third.filled().any(|cell| !is_number(cell))
                && self.layout.column(ColumnRole::Country).is_none();
            self.layout.0.extend(
                has_countries
                    .then_some((ColumnRole::Country, 2))
                    .into_iter()
                    .chain([(ColumnRole::Asn, 2)]),
            );
            return Ok(());
        }
        let words = Vec::from_iter(self.unused().filter(|cells| cells.holds_words()));
        let is_of_places = self.layout.has_attributes();
        match numbers[..] {
            [] => Ok(()),
            _ if is_of_places && self.columns.iter().any(Cells::holds_coordinates) => Ok(()),
            [only]
                if self.header.is_none()
                    && (!is_of_places
                        || (words.len() <= 1 && words.iter().all(|it| it.at + 1 != only.at))) =>
            {
                self.layout.0.push((ColumnRole::Asn, only.at));
                Ok(())
            }
            _ if self.header.is_some() && is_of_places => Ok(()),
            _ => Err(self.unclear("the AS number, if any does", ColumnRole::Asn, &numbers)),
        }
    }

    /// Whether it says how many addresses each range has.
    fn is_of_sizes(&self, cells: &Cells<'_>) -> bool {
        let bound = |role, row: usize| match cells::address(
            self.columns[self.layout.column(role)?].all[row],
        ) {
            Ok(std::net::IpAddr::V4(address)) => Some(i64::from(address.to_bits())),
            _ => None,
        };
        let size = |row| Some(bound(ColumnRole::End, row)? - bound(ColumnRole::Start, row)? + 1);
        cells
            .all
            .iter()
            .enumerate()
            .take(20)
            .all(|(row, cell)| size(row).is_some_and(|it| cell.parse() == Ok(it)))
    }

    /// With no second address, a number beside them is a length, or else nobody can tell what.
    fn beside_bare_addresses(
        &self,
        start: &Cells<'_>,
    ) -> Result<Vec<(ColumnRole, usize)>, Finding> {
        let is_length = |address: &str, length: &str| {
            format!("{address}/{length}").parse::<Prefix>().is_ok_and(|it| !it.has_host_bits())
        };
        let numbers = Vec::from_iter(self.unused().filter(|cells| cells.holds_integers()));
        let lengths = Vec::from_iter(
            numbers.iter().copied().filter(|cells| start.agrees_with(cells, is_length)),
        );
        let is_in_geofeed = start.at == 0 && numbers.iter().all(|cells| cells.at == 4);
        let cure = |length: &Cells<'_>| {
            format!(
                "set columns, with start = {} and length = {}, or with network = {0} for single addresses",
                start.at + 1,
                length.at + 1
            )
        };
        let is_bound = self.header.is_some_and(|header| header.names_a_bound(start.at));
        match (&lengths[..], &numbers[..]) {
            (_, []) if is_bound => Err(Finding::error(
                "$",
                format!(
                    "column {} has one end of each range, and none has the other",
                    start.at + 1
                ),
            )
            .with_cure("add it, or set columns, with network for single addresses")),
            (_, []) => Ok(vec![(ColumnRole::Network, start.at)]),
            ([], _) if is_in_geofeed => Ok(vec![(ColumnRole::Network, 0)]),
            ([length], _) => {
                Ok(vec![(ColumnRole::Start, start.at), (ColumnRole::Length, length.at)])
            }
            (_, [first, ..]) => Err(Finding::error(
                "$",
                "it is unclear whether a number beside the addresses is a prefix's length",
            )
            .with_cure(cure(first))),
        }
    }

    /// Four continents' codes are also those of countries, but the real country gives them away.
    fn is_of_continents(&self, cells: &Cells<'_>) -> bool {
        cells.nearly_all(|cell| continent(cell).is_some())
            && self.columns.iter().any(|other| {
                let lies_in = |(code, country): &(&&str, &&str)| {
                    country
                        .parse::<Country>()
                        .ok()
                        .and_then(Country::continent)
                        .is_some_and(|it| Some(it) == continent(code))
                };
                let pairs = || {
                    cells.all.iter().zip(&other.all).filter(|(a, b)| !is_blank(a) && !is_blank(b))
                };
                other.all != cells.all && 2 * pairs().filter(lies_in).count() > pairs().count()
            })
    }

    /// Many a region's code is also a country's.
    fn is_surely_a_region(&self, regions: &Cells<'_>, countries: &Cells<'_>) -> bool {
        let has_five_fields = self.columns.len() == 5
            && self.columns[4].mostly(|it| it.contains(|c: char| c.is_ascii_digit()))
                == self.columns[4].filled().next().is_some()
            && !self.columns[4].may_hold_asns();
        let has_gaps = |one: &Cells<'_>, other: &Cells<'_>| {
            one.all.iter().zip(&other.all).any(|(a, b)| is_blank(a) && !is_blank(b))
        };
        let is_finer = has_gaps(regions, countries)
            || (has_five_fields && countries.distinct() <= regions.distinct());
        is_finer && !has_gaps(countries, regions) && !self.is_of_continents(regions)
    }

    fn take_sole(
        &mut self,
        what: &str,
        role: ColumnRole,
        candidates: &[&Cells<'_>],
    ) -> Result<(), Finding> {
        if candidates.len() > 1 {
            return Err(self.unclear(what, role, candidates));
        }
        self.layout.0.extend(candidates.iter().map(|cells| (role, cells.at)));
        Ok(())
    }

    fn unclear(&self, what: &str, role: ColumnRole, candidates: &[&Cells<'_>]) -> Finding {
        let shown = candidates.iter().take(6).map(|it| {
            format!("{} (such as {})", it.at + 1, quote(it.filled().next().unwrap_or_default()))
        });
        let mut guess = self.layout.clone();
        guess.0.extend(candidates.first().map(|cells| (role, cells.at)));
        Finding::error(
            "$",
            format!(
                "it is unclear which column holds {what}: {}",
                Vec::from_iter(shown).join(", or ")
            ),
        )
        .with_cure(format!("say which with columns, such as columns = {guess}"))
    }

    fn unused(&self) -> impl Iterator<Item = &'s Cells<'a>> {
        self.columns.iter().filter(|cells| !self.layout.uses(cells.at))
    }

    /// Those of which nothing has said what they hold.
    fn open(&self) -> impl Iterator<Item = &'s Cells<'a>> {
        self.unused().filter(|cells| self.header.is_none_or(|header| header.is_silent_on(cells.at)))
    }
}

/// The start and the end. An AS number is below most addresses too, but much further.
fn narrowest_range<'s, 'a>(columns: &[&'s Cells<'a>]) -> Option<[&'s Cells<'a>; 2]> {
    let pairs = columns.iter().flat_map(|start| columns.iter().map(move |end| [*start, *end]));
    let ranges = pairs.filter(|[start, end]| {
        start.at != end.at && 2 * widths(start, end).count() > start.all.len()
    });
    ranges.min_by_key(|[start, end]| {
        (
            std::cmp::Reverse(widths(start, end).count()),
            widths(start, end).fold(0, u128::saturating_add),
        )
    })
}

fn widths(starts: &Cells<'_>, ends: &Cells<'_>) -> impl Iterator<Item = u128> {
    let ranges = starts.all.iter().zip(&ends.all).flat_map(|(start, end)| cells::range(start, end));
    ranges.map(|(first, last)| position(last) - position(first))
}

fn is_within(starts: &Cells<'_>, networks: &Cells<'_>) -> bool {
    starts.agrees_with(networks, |start, network| {
        let both = cells::address(start).ok().zip(cells::network(network).ok());
        both.is_some_and(|(start, (first, last))| (first..=last).contains(&start.to_canonical()))
    })
}

/// Such as what an unquoted `Example, SA` leaves in the next column.
fn is_sparse(cells: &Cells<'_>) -> bool {
    2 * cells.all.iter().filter(|cell| cell.is_empty()).count() > cells.all.len()
}

//! The one shape that every footprint and geo table is reduced to: a value for every address.
//!
//! Both families share one 128-bit line, with IPv4 at `::ffff:0:0/96`. That makes
//! `::ffff:a.b.c.d` and `a.b.c.d` the same client by construction.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::IpAddr;

use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use ipnet::IpNet;

use crate::base::yielding;

/// The addresses from `first` to `last`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub(crate) first: u128,
    pub(crate) last: u128,
}

/// Where IPv4 lies on the line.
pub(crate) const IPV4: Span = Span { first: 0xffff_0000_0000, last: 0xffff_ffff_ffff };

#[inline]
pub(crate) fn position(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => IPV4.first | u128::from(address.to_bits()),
        IpAddr::V6(address) => address.to_bits(),
    }
}

impl Span {
    /// The spans of a range of one family. An IPv6 range such as `::/0` leaves IPv4 out.
    pub(crate) fn between(first: IpAddr, last: IpAddr) -> impl Iterator<Item = Span> {
        let whole = Span { first: position(first), last: position(last) };
        let parts = if first.is_ipv4() || whole.first > IPV4.last || whole.last < IPV4.first {
            [Some(whole), None]
        } else {
            [
                (whole.first < IPV4.first).then_some(Span { last: IPV4.first - 1, ..whole }),
                (whole.last > IPV4.last).then_some(Span { first: IPV4.last + 1, ..whole }),
            ]
        };
        parts.into_iter().flatten()
    }

    pub(crate) fn of(block: &IpNet) -> impl Iterator<Item = Span> + use<> {
        Self::between(block.network(), block.broadcast())
    }

    pub(crate) fn contains(self, position: u128) -> bool {
        (self.first..=self.last).contains(&position)
    }
}

/// Runs of equal value that cover the whole line. `starts[0]` is 0, and neighbours differ.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RangeMap<T> {
    pub(crate) starts: Vec<u128>,
    pub(crate) values: Vec<T>,
}

/// The addresses that map to `true`.
pub(crate) type AddressSet = RangeMap<bool>;

impl<T: Copy + Eq> RangeMap<T> {
    pub(crate) fn constant(value: T) -> Self {
        Self { starts: vec![0], values: vec![value] }
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len()
    }

    pub(crate) fn run_at(&self, position: u128) -> usize {
        self.starts.partition_point(|&start| start <= position) - 1
    }

    pub(crate) fn get(&self, position: u128) -> T {
        self.values[self.run_at(position)]
    }

    pub(crate) fn span(&self, run: usize) -> Span {
        let last = self.starts.get(run + 1).map_or(u128::MAX, |next| next - 1);
        Span { first: self.starts[run], last }
    }

    /// Gives `value` to everything from `start` on. Starts must not decrease.
    #[inline]
    pub(crate) fn set_from(&mut self, start: u128, value: T) {
        if self.starts.last() == Some(&start) {
            self.starts.pop();
            self.values.pop();
        }
        if self.values.last() != Some(&value) {
            yielding::step(self.len());
            self.starts.push(start);
            self.values.push(value);
        }
    }

    /// Gives `value` to `span` and `beyond` to all after it.
    #[inline]
    pub(crate) fn set_span(&mut self, span: Span, value: T, beyond: T) {
        self.set_from(span.first, value);
        if let Some(next) = span.last.checked_add(1) {
            self.set_from(next, beyond);
        }
    }

    pub(crate) fn map<U: Copy + Eq>(&self, mut convert: impl FnMut(T) -> U) -> RangeMap<U> {
        let mut result = RangeMap { starts: Vec::new(), values: Vec::new() };
        let mut previous = None;
        for (run, (&start, &value)) in self.starts.iter().zip(&self.values).enumerate() {
            yielding::step(run);
            let value = convert(value);
            if previous.replace(value) != Some(value) {
                result.starts.push(start);
                result.values.push(value);
            }
        }
        result
    }

    /// Lays two maps over each other in one sweep.
    pub(crate) fn combine<U: Copy + Eq, V: Copy + Eq>(
        &self,
        other: &RangeMap<U>,
        mut merge: impl FnMut(T, U) -> V,
    ) -> RangeMap<V> {
        let room = self.len().max(other.len());
        let mut result =
            RangeMap { starts: Vec::with_capacity(room), values: Vec::with_capacity(room) };
        let (mut left, mut right, mut start, mut previous) = (0, 0, 0, None);
        for step in 0.. {
            yielding::step(step);
            let value = merge(self.values[left], other.values[right]);
            if previous.replace(value) != Some(value) {
                result.starts.push(start);
                result.values.push(value);
            }
            let (left_last, right_last) = (self.span(left).last, other.span(right).last);
            let Some(next) = left_last.min(right_last).checked_add(1) else { break };
            start = next;
            left += usize::from(left_last <= right_last);
            right += usize::from(right_last <= left_last);
        }
        result
    }

    pub(crate) fn shrunk(mut self) -> Self {
        self.starts.shrink_to_fit();
        self.values.shrink_to_fit();
        self
    }

    /// The longest prefix wins; of two equal ones, the first.
    pub(crate) fn from_prefixes(prefixes: &[(IpNet, T)], elsewhere: T) -> Self {
        let mut table = IpNetworkTable::new();
        let mut edges = Vec::with_capacity(prefixes.len() * 2);
        for (block, value) in prefixes.iter().rev() {
            if let Ok(network) = IpNetwork::new(block.network(), block.prefix_len()) {
                table.insert(network, *value);
                edges.extend(Span::of(block).flat_map(|at| [at.first, at.last.wrapping_add(1)]));
            }
        }
        edges.sort_unstable();
        edges.dedup();
        let mut map = Self::constant(elsewhere);
        for edge in edges {
            let address = IpAddr::V6(edge.into()).to_canonical();
            map.set_from(edge, table.longest_match(address).map_or(elsewhere, |(_, value)| *value));
        }
        map.shrunk()
    }

    /// The narrowest range wins; of two equally wide, the first.
    pub(crate) fn from_ranges(ranges: &[(IpAddr, IpAddr, T)], elsewhere: T) -> Self {
        let rows = ranges.iter().enumerate();
        let spans = rows.flat_map(|(row, &(first, last, _))| {
            Span::between(first, last).map(move |span| (span, row))
        });
        let mut spans: Vec<(Span, usize)> = spans.collect();
        spans.sort_by_key(|(span, _)| span.first);
        let mut waiting = spans.into_iter().peekable();
        let mut open = BinaryHeap::new();
        let mut map = Self::constant(elsewhere);
        let mut here = 0;
        loop {
            while let Some((span, row)) = waiting.next_if(|(span, _)| span.first <= here) {
                // The width is the whole row's, also where IPv4 cuts it in two.
                let width = position(ranges[row].1) - position(ranges[row].0);
                open.push(Reverse((width, row, span.last)));
            }
            while open.peek().is_some_and(|&Reverse((.., last))| last < here) {
                open.pop();
            }
            let winner = open.peek().map(|&Reverse((_, row, last))| (ranges[row].2, last));
            map.set_from(here, winner.map_or(elsewhere, |(value, _)| value));
            let winner_ends = winner.and_then(|(_, last)| last.checked_add(1));
            let next_opens = waiting.peek().map(|(span, _)| span.first);
            match winner_ends.into_iter().chain(next_opens).min() {
                Some(next) => here = next,
                None => return map.shrunk(),
            }
        }
    }
}

impl RangeMap<u32> {
    pub(crate) fn nonzero_spans(&self) -> impl Iterator<Item = Span> {
        (0..self.len()).filter(|&run| self.values[run] != 0).map(|run| self.span(run))
    }
}

impl AddressSet {
    pub(crate) fn of_prefixes(blocks: &[IpNet]) -> Self {
        Self::of_spans(blocks.iter().flat_map(Span::of).collect())
    }

    pub(crate) fn of_spans(mut spans: Vec<Span>) -> Self {
        spans.sort_by_key(|span| span.first);
        let mut set = Self::constant(false);
        let mut spans = spans.into_iter().peekable();
        while let Some(mut run) = spans.next() {
            while let Some(next) = spans.next_if(|next| next.first <= run.last.saturating_add(1)) {
                run.last = run.last.max(next.last);
            }
            set.set_span(run, true, false);
        }
        set
    }

    pub(crate) fn is_nowhere(&self) -> bool {
        self.values == [false]
    }

    pub(crate) fn complement(&self) -> Self {
        self.map(|inside| !inside)
    }

    pub(crate) fn without(&self, other: &Self) -> Self {
        self.combine(other, |mine, theirs| mine & !theirs)
    }
}

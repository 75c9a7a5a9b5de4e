//! A map of ranges at rest, in about a fifth of the room.

use super::range_map::{RangeMap, Span};

/// Each run is the distance from the last one's start, as an odd number and a shift, and its value.
#[derive(Debug)]
pub(crate) struct PackedRanges {
    bytes: Box<[u8]>,
    /// For every [`STRIDE`]th run, where its bytes begin and the start of the run before it.
    marks: Box<[(usize, u128)]>,
    len: usize,
}

impl PackedRanges {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn unpack(&self) -> RangeMap<u32> {
        let mut map =
            RangeMap { starts: Vec::with_capacity(self.len), values: Vec::with_capacity(self.len) };
        for (start, value) in self.runs_from(0) {
            crate::base::yielding::step(map.len());
            map.starts.push(start);
            map.values.push(value);
        }
        map
    }

    pub(crate) fn run(&self, at: usize) -> Option<(Span, u32)> {
        let mut runs = self.runs_from(at / STRIDE).skip(at % STRIDE);
        let (first, value) = runs.next()?;
        Some((Span { first, last: runs.next().map_or(u128::MAX, |(next, _)| next - 1) }, value))
    }

    fn runs_from(&self, mark: usize) -> impl Iterator<Item = (u128, u32)> {
        let (offset, mut start) = self.marks[mark];
        let mut bytes = self.bytes[offset..].iter().copied();
        std::iter::from_fn(move || {
            let shift = bytes.next()?;
            start += read_number(&mut bytes) << shift;
            Some((start, read_number(&mut bytes) as u32))
        })
    }
}

impl From<&RangeMap<u32>> for PackedRanges {
    fn from(map: &RangeMap<u32>) -> Self {
        let (mut bytes, mut marks, mut last) = (Vec::new(), Vec::new(), 0);
        for (at, (&start, &value)) in map.starts.iter().zip(&map.values).enumerate() {
            crate::base::yielding::step(at);
            marks.extend(at.is_multiple_of(STRIDE).then_some((bytes.len(), last)));
            let distance = start - std::mem::replace(&mut last, start);
            let shift = distance.trailing_zeros() % 128;
            bytes.push(shift as u8);
            write_number(distance >> shift, &mut bytes);
            write_number(value.into(), &mut bytes);
        }
        Self { bytes: bytes.into(), marks: marks.into(), len: map.len() }
    }
}

/// Seven bits to a byte, the lowest first.
fn write_number(mut number: u128, bytes: &mut Vec<u8>) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn read_number(bytes: &mut impl Iterator<Item = u8>) -> u128 {
    let mut number = 0;
    for (byte, shift) in bytes.zip((0..).step_by(7)) {
        number |= u128::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
    }
    number
}

const STRIDE: usize = 64;

//! New viewers per second, over time.

use std::path::{Path, PathBuf};

use cdni_fci::text::{decode_lossy, quote};
use serde::Deserialize;

use super::values::Seconds;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Demand {
    /// Joined by straight lines, and level before the first and after the last.
    points: Vec<(Seconds, f64)>,
    csv: Option<PathBuf>,
    /// Added to the points.
    bell: Option<Bell>,
    /// The scatter from one second to the next, beyond that of chance arrivals.
    pub(crate) noise: f64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Bell {
    height: f64,
    at: Seconds,
    width: Seconds,
}

impl Demand {
    pub(crate) fn at(&self, time: f64) -> f64 {
        let after = self.points.partition_point(|(at, _)| at.0 <= time);
        let line = match (self.points[..after].last(), self.points.get(after)) {
            (Some((t0, a)), Some((t1, b))) => a + (b - a) * (time - t0.0) / (t1.0 - t0.0),
            (Some((_, level)), None) | (None, Some((_, level))) => *level,
            (None, None) => 0.0,
        };
        line + self
            .bell
            .map_or(0.0, |it| it.height * (-((time - it.at.0) / it.width.0).powi(2)).exp())
    }

    pub(crate) fn load(&mut self, directory: &Path) -> Result<(), String> {
        if let Some(csv) = self.csv.take() {
            if !self.points.is_empty() {
                return Err("demand: give points or csv, not both".into());
            }
            self.points = Self::from_csv(&directory.join(csv), self.noise)?.points;
        }
        let mut rates =
            self.points.iter().map(|(_, rate)| *rate).chain(self.bell.map(|it| it.height));
        let fault = match () {
            () if self.points.is_empty() && self.bell.is_none() => "give points, csv or bell",
            () if !self.points.is_sorted_by(|a, b| a.0 <= b.0) => "the times must not go back",
            () if !rates.all(is_rate) => "a rate must be a number from 0 up",
            () if self.bell.is_some_and(|bell| bell.width.0 == 0.0) => "a bell needs a width",
            () if !(0.0..=1.0).contains(&self.noise) => "noise must be from 0 to 1",
            () => return Ok(()),
        };
        Err(format!("demand: {fault}"))
    }

    /// Rows of a time and a rate. Titles and headers above the first row are passed over.
    pub(crate) fn from_csv(path: &Path, noise: f64) -> Result<Self, String> {
        let in_file = |cause: String| format!("{}: {cause}", path.display());
        let bytes = std::fs::read(path).map_err(|error| in_file(error.to_string()))?;
        let points = read_rows(&decode_lossy(&bytes)).map_err(in_file)?;
        Ok(Self { points, noise, ..Self::default() })
    }
}

fn read_rows(text: &str) -> Result<Vec<(Seconds, f64)>, String> {
    let last_row =
        text.rsplit(['\n', '\r']).find(|line| line.contains(|c: char| c.is_ascii_digit()));
    let delimiter = [b';', b'\t', b'|']
        .into_iter()
        .find(|&it| last_row.is_some_and(|row| row.contains(it as char)));
    let mut reader = csv::ReaderBuilder::new();
    reader
        .has_headers(false)
        .flexible(true)
        .comment(Some(b'#'))
        .delimiter(delimiter.unwrap_or(b','));
    let mut points: Vec<(Seconds, f64)> = Vec::new();
    for row in reader.from_reader(text.as_bytes()).records() {
        let row = row.map_err(|error| error.to_string())?;
        let line = row.position().map_or(0, csv::Position::line);
        let fields: Vec<&str> =
            row.iter().map(str::trim).filter(|field| !field.is_empty()).collect();
        let time = fields.first().and_then(|time| Seconds::parse(time));
        match (time, &fields[..]) {
            (_, []) => {}
            (None, _) if points.is_empty() => {}
            (Some(time), _) if points.last().is_some_and(|(last, _)| time < *last) => {
                return Err(format!("line {line}: the time goes back"));
            }
            (Some(time), [_, rate]) => {
                let fault = || {
                    format!(
                        "line {line}: {} is not a plain number of requests per second",
                        quote(rate)
                    )
                };
                points.push((
                    time,
                    rate.parse().ok().filter(|&rate| is_rate(rate)).ok_or_else(fault)?,
                ));
            }
            _ => {
                return Err(format!(
                    "line {line}: expected a time since the start, such as 90 or 1:30:00, and a rate"
                ));
            }
        }
    }
    if points.is_empty() {
        return Err("no row has a time since the start, such as 90 or 1:30:00, and a rate".into());
    }
    Ok(points)
}

fn is_rate(rate: f64) -> bool {
    rate.is_finite() && rate >= 0.0
}

//! New viewers per second, over time.

use std::path::{Path, PathBuf};

use cdni_fci::Finding;
use cdni_fci::text::decode_lossy;
use serde::{Deserialize, Deserializer, de};

use super::curve::Curve;
use super::values::Seconds;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DemandCurve {
    /// Joined by straight lines, and level before the first and after the last.
    #[serde(deserialize_with = "pairs")]
    points: Vec<(Seconds, f64)>,
    csv: Option<PathBuf>,
    /// That of the rate, by its name or its number from 1.
    column: Option<toml::Value>,
    /// How the file was read.
    #[serde(skip)]
    note: Option<String>,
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

impl DemandCurve {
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

    pub(crate) fn load(&mut self, directory: &Path, duration: f64) -> Result<(), String> {
        if let Some(csv) = self.csv.take() {
            if !self.points.is_empty() {
                return Err("demand: give points or csv, not both".into());
            }
            let column =
                self.column.as_ref().map(|it| it.as_str().map_or(it.to_string(), str::to_owned));
            *self = Self {
                bell: self.bell,
                ..self.with_csv(&directory.join(csv), column.as_deref(), duration)?
            };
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

    /// The same noise on a curve from a file.
    pub(crate) fn with_csv(
        &self,
        path: &Path,
        column: Option<&str>,
        duration: f64,
    ) -> Result<Self, String> {
        let in_file = |cause: String| format!("{}: {cause}", path.display());
        let bytes = std::fs::read(path).map_err(|error| in_file(error.to_string()))?;
        let Curve { points, note } =
            Curve::read(&decode_lossy(&bytes), column, duration).map_err(in_file)?;
        if points.first().is_none_or(|(first, _)| first.0 >= duration) {
            return Err(in_file(
                "no row lies within the run; count times from its start, or give dates".into(),
            ));
        }
        Ok(Self { points, noise: self.noise, note: Some(in_file(note)), ..Self::default() })
    }

    pub(crate) fn findings(&self, duration: f64) -> impl Iterator<Item = Finding> {
        let peak_within = self
            .points
            .iter()
            .filter(|(at, _)| at.0 < duration)
            .map(|it| it.1)
            .fold(self.at(duration), f64::max);
        let is_cut =
            self.note.is_some() && self.points.last().is_some_and(|(at, _)| at.0 > duration);
        let is_missed = self.points.iter().any(|(_, rate)| *rate > peak_within);
        let cut = self.points.last().filter(|_| is_cut || is_missed).map(|(end, _)| {
            let loss = if is_missed { ", AND ITS PEAK IS NOT SIMULATED" } else { "" };
            Finding::warning("demand", format!("it goes on past the end of the run{loss}"))
                .with_cure(format!("set duration to {:.0} s or more", end.0))
        });
        let unused = self
            .column
            .iter()
            .map(|_| Finding::warning("demand", "column has no effect without csv"));
        self.note.iter().map(|note| Finding::note("$", note)).chain(cut).chain(unused)
    }
}

/// A tuple would drop a third number in silence.
fn pairs<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<(Seconds, f64)>, D::Error> {
    let pair = |point: Vec<toml::Value>| {
        let [time, rate] = <[_; 2]>::try_from(point).map_err(|_| {
            de::Error::custom("a point is a moment and a rate, such as [\"1h\", 50]")
        })?;
        Ok((
            time.try_into().map_err(de::Error::custom)?,
            rate.try_into().map_err(de::Error::custom)?,
        ))
    };
    Vec::deserialize(input)?.into_iter().map(pair).collect()
}

fn is_rate(rate: f64) -> bool {
    rate.is_finite() && rate >= 0.0
}

//! A column of times: since the start, of day, with dates, or since 1970.

use cdni_fci::text::quote;
use jiff::civil::Date;

use crate::scenario::values::Seconds;

pub(super) struct TimeColumn {
    /// Since the start of the run, in order or in reverse.
    pub(super) seconds: Vec<f64>,
    /// The time at which the run is taken to start, unless they were counted from it already.
    pub(super) start: Option<String>,
}

#[derive(Clone, Copy)]
enum TimeFormat {
    Number(f64),
    Elapsed(f64),
    /// Of day, or since the start.
    Clock(f64),
    /// With the day first, and with the month first.
    Dated([Option<f64>; 2]),
}

pub(super) fn is_time(text: &str) -> bool {
    written(text).is_some()
}

/// Whether it could not be a rate as well.
pub(super) fn is_evidently_time(text: &str) -> bool {
    match written(text) {
        None | Some(TimeFormat::Number(..EPOCH)) => false,
        Some(TimeFormat::Elapsed(_)) => !text.ends_with('M'),
        Some(_) => true,
    }
}

pub(super) fn is_bare_date(text: &str) -> bool {
    days(text).is_some()
}

impl TimeColumn {
    /// An error has the place of the value at fault.
    pub(super) fn read(column: &[String], duration: f64) -> Result<Self, (usize, String)> {
        let fault = |at: usize, what: &str| (at, format!("{} {what}", quote(&column[at])));
        let all = column.iter().enumerate().map(|(at, text)| {
            written(text)
                .ok_or_else(|| fault(at, "is not a time such as 90, 1:30:00 or 2026-06-11 19:00"))
        });
        let all: Vec<_> = all.collect::<Result<_, _>>()?;
        let is_absolute =
            |it: &TimeFormat| matches!(it, TimeFormat::Dated(_) | TimeFormat::Number(EPOCH..));
        if let Some(at) = all.iter().position(|it| is_absolute(it) != is_absolute(&all[0])) {
            return Err(fault(at, "is not of the same kind as the first time"));
        }
        let is_compact = |it: &String| {
            [12, 14].contains(&it.len()) && it.starts_with("20") && it.parse::<u64>().is_ok()
        };
        if column.iter().any(is_compact)
            || (all.len() > 1 && all.iter().all(|it| matches!(it, TimeFormat::Number(..1.0))))
        {
            return Err(fault(
                0,
                "may be a date or a part of a day; export times such as 2026-06-11 19:00",
            ));
        }
        if column.len() > 1 && column[0] == column[1] {
            return Err(fault(
                1,
                "comes twice; export times in full, and one series or one column for each",
            ));
        }
        let (mut seconds, mut is_shifted) = (
            in_one_order(&all).ok_or_else(|| {
                fault(0, "begins dates of which some have the day first and some the month")
            })?,
            all.iter().any(is_absolute),
        );
        let (least, most) = seconds
            .iter()
            .fold((f64::MAX, 0f64), |(least, most), &it| (least.min(it), most.max(it)));
        if all.iter().all(|it| matches!(it, TimeFormat::Clock(..DAY))) {
            let has_wrapped = past_midnight(&mut seconds);
            let is_of_day = column[0].ends_with(['m', 'M'])
                || least >= duration
                || (most > duration && least >= 3600.0);
            is_shifted = has_wrapped || is_of_day;
        } else if all.iter().all(|it| matches!(it, TimeFormat::Number(30_000.0..80_000.0)))
            && most - least < 7.0
            && column.iter().any(|it| it.contains('.'))
        {
            // A spreadsheet's days since 1900.
            seconds.iter_mut().for_each(|it| *it = (*it * DAY).round());
            is_shifted = true;
        }
        let is_reversed = is_shifted && seconds.first() > seconds.last();
        if let Some(at) = seconds
            .windows(2)
            .position(|pair| pair[0] != pair[1] && (pair[1] < pair[0]) != is_reversed)
        {
            return Err((
                at + 1,
                "the time goes back; if another series begins here, export their sum".into(),
            ));
        }
        let first = if is_reversed { seconds.len() - 1 } else { 0 };
        let origin = seconds.get(first).copied().filter(|_| is_shifted);
        seconds.iter_mut().for_each(|it| *it -= origin.unwrap_or(0.0));
        Ok(Self { seconds, start: origin.map(|_| column[first].clone()) })
    }
}

/// With the day first in every date, or the month.
fn in_one_order(all: &[TimeFormat]) -> Option<Vec<f64>> {
    let [day_first, month_first] = [0, 1].map(|order| {
        let seconds = all.iter().map(|it| match *it {
            TimeFormat::Number(count) => {
                Some((0..3).fold(count, |it, _| if it > 1e11 { it / 1000.0 } else { it }))
            }
            TimeFormat::Elapsed(seconds) | TimeFormat::Clock(seconds) => Some(seconds),
            TimeFormat::Dated(either) => either[order],
        });
        seconds.collect::<Option<Vec<f64>>>()
    });
    // No run is as long as a month.
    let span = |it: &Vec<f64>| {
        it.first().zip(it.last()).map_or(0, |(first, last)| (last - first).abs() as u64)
    };
    day_first.into_iter().chain(month_first).min_by_key(span)
}

/// Returns whether times of day have passed it.
fn past_midnight(seconds: &mut [f64]) -> bool {
    let mut days = 0.0;
    for at in 1..seconds.len() {
        days += if seconds[at] + days < seconds[at - 1] - DAY / 2.0 { DAY } else { 0.0 };
        seconds[at] += days;
    }
    days > 0.0
}

fn written(text: &str) -> Option<TimeFormat> {
    if let Ok(number) = text.parse::<f64>() {
        return (number.is_finite() && number >= 0.0).then_some(TimeFormat::Number(number));
    }
    if let Ok(instant) = text.trim_end_matches("UTC").trim().parse::<jiff::Timestamp>() {
        return Some(TimeFormat::Dated([Some(instant.as_duration().as_secs_f64()); 2]));
    }
    let (date, time) = text.split_once([' ', 'T']).unwrap_or((text, "0:00"));
    if let Some(either) = days(date.trim_end_matches(',')) {
        let time = clock(time.trim_end_matches("UTC"))?;
        return Some(TimeFormat::Dated(either.map(|days| Some(days? * DAY + time))));
    }
    clock(text).map(TimeFormat::Clock).or(Seconds::parse(text).map(|it| TimeFormat::Elapsed(it.0)))
}

fn clock(text: &str) -> Option<f64> {
    let text = text.trim().to_ascii_lowercase();
    let half = [("am", 0.0), ("pm", DAY / 2.0)]
        .into_iter()
        .find_map(|(word, half)| Some((text.strip_suffix(word)?, half)));
    let seconds = Seconds::parse(
        Some(half.map_or(&*text, |(rest, _)| rest.trim())).filter(|it| it.contains(':'))?,
    )?
    .0;
    Some(half.map_or(seconds, |(_, half)| seconds % (DAY / 2.0) + half))
}

/// Since 1970: with the day first, and with the month first.
fn days(text: &str) -> Option<[Option<f64>; 2]> {
    let parts: Vec<i16> =
        text.split(['-', '/', '.']).map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let date = |year: i16, month: i16, day: i16| {
        let date = Date::new(
            if year < 100 { year + 2000 } else { year },
            month.try_into().ok()?,
            day.try_into().ok()?,
        )
        .ok()?;
        Some(date.duration_since(Date::constant(1970, 1, 1)).as_secs_f64() / DAY)
    };
    let either = match parts[..] {
        [year @ 1000..=9999, month, day] => [date(year, month, day); 2],
        [a, b, year] => [date(year, b, a), date(year, a, b)],
        _ => return None,
    };
    either.iter().any(Option::is_some).then_some(either)
}

const DAY: f64 = 86_400.0;
/// A number from here on counts from 1970.
const EPOCH: f64 = 1e9;

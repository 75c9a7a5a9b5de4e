//! A demand curve in CSV, as people write it and as Grafana and spreadsheets export it.

mod numbers;
mod times;

use cdni_fci::text::quote;

use self::times::TimeColumn;
use super::values::Seconds;

pub(super) struct Curve {
    pub(super) points: Vec<(Seconds, f64)>,
    /// How it was read.
    pub(super) note: String,
}

struct CsvRow {
    line: u64,
    fields: Vec<String>,
}

impl CsvRow {
    fn field(&self, at: usize) -> &str {
        self.fields.get(at).map_or("", String::as_str)
    }

    fn has_time_at(&self, at: usize) -> bool {
        times::is_time(self.field(at))
    }
}

impl Curve {
    /// `column` is the rate's, by its name or its number from 1. Titles above the header are passed over.
    pub(super) fn read(text: &str, column: Option<&str>, duration: f64) -> Result<Self, String> {
        let mut rows = rows(text)?;
        let is_value = |field: &&String| times::is_time(field) || numbers::is_number(field);
        let is_data = |row: &CsvRow| {
            row.fields.iter().any(|it| times::is_time(it))
                && row.fields.iter().filter(is_value).count() > 1
        };
        let first = rows.iter().position(is_data);
        let first = first
            .ok_or("no row has a time, such as 90, 1:30:00 or 2026-06-11 19:00, and a rate")?;
        let is_header = |row: &CsvRow| {
            row.fields.iter().filter(|it| !it.is_empty()).count() > 1 && !row.has_time_at(0)
        };
        // A first row with a slip in it must not pass for a title.
        let is_slip = |row: &&CsvRow| {
            row.fields.len() > 1
                && (row.has_time_at(0)
                    || (row.field(0).contains(':')
                        && row.fields[1..].iter().any(|it| numbers::is_number(it))))
        };
        if let Some(row) =
            rows[..first].iter().filter(is_slip).find(|row| !["null", "-"].contains(&row.field(1)))
        {
            return Err(format!(
                "line {}: {} is not a time and a rate",
                row.line,
                quote(&row.fields.join(" "))
            ));
        }
        let header = rows.drain(..first).rfind(is_header);
        let width = header.as_ref().unwrap_or(&rows[0]).fields.len();
        if let Some(row) = rows.iter().find(|row| numbers::is_number(row.field(width))) {
            return Err(format!(
                "line {}: it has more fields than the first row; a decimal comma needs quotes",
                row.line
            ));
        }
        let times = time_columns(&rows, header.as_ref());
        let at = rate_column(&rows, header.as_ref(), &times, column)?;
        let has_unit = |at: usize| {
            let name = header.as_ref().map_or("", |it| it.field(at)).to_lowercase();
            name.split(|c: char| !c.is_alphabetic()).any(|word| {
                ["min", "mins", "minute", "minutes", "hour", "hours", "h", "rpm"].contains(&word)
            })
        };
        if has_unit(at) || (has_unit(times[0]) && numbers::is_number(rows[0].field(times[0]))) {
            return Err("the header names minutes or hours; give times in seconds or such as 90m, and rates per second".into());
        }
        // Grafana leaves a gap where it has no value.
        rows.retain(|row| !["", "null", "-"].contains(&row.field(at)));
        let in_line = |(at, fault): (usize, String)| format!("line {}: {fault}", rows[at].line);
        let rates = numbers::read(
            &Vec::from_iter(rows.iter().map(|row| row.field(at))),
            text.contains(';'),
        )
        .map_err(in_line)?;
        let written =
            rows.iter().map(|row| Vec::from_iter(times.iter().map(|&at| row.field(at))).join(" "));
        let TimeColumn { seconds, start } =
            TimeColumn::read(&Vec::from_iter(written), duration).map_err(in_line)?;

        let mut points = Vec::from_iter(seconds.into_iter().map(Seconds).zip(rates));
        if points.first().map(|it| it.0) > points.last().map(|it| it.0) {
            points.reverse();
        }
        let name = header.map_or(format!("column {}", at + 1), |it| quote(it.field(at)));
        let start =
            start.map(|it| format!(", and the run starts at {}", quote(&it))).unwrap_or_default();
        let (when, peak) = points
            .iter()
            .rev()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or((0.0, 0.0), |it| (it.0.0, it.1));
        let note = format!(
            "{} rows; the rate is in {name}{start}; its peak is {peak} a second, at {when} s",
            points.len()
        );
        Ok(Self { note, points })
    }
}

/// The seconds and rates of a curve, for fuzzing.
#[doc(hidden)]
pub fn read_curve(text: &str) -> Result<Vec<(f64, f64)>, String> {
    Ok(Curve::read(text, None, 3600.0)?.points.into_iter().map(|(at, rate)| (at.0, rate)).collect())
}

fn rows(text: &str) -> Result<Vec<CsvRow>, String> {
    let last_row = text
        .rsplit(['\n', '\r'])
        .find(|line| !line.starts_with('#') && line.contains(|c: char| c.is_ascii_digit()));
    let is_used = |delimiter: &u8| {
        last_row.is_some_and(|row| {
            row.split('"').step_by(2).any(|part| part.contains(*delimiter as char))
        })
    };
    let delimiter = [b';', b'\t', b'|'].into_iter().find(is_used).unwrap_or(b',');
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).flexible(true).comment(Some(b'#')).delimiter(delimiter);
    let rows = reader.from_reader(text.as_bytes()).into_records().map(|record| {
        let record = record.map_err(|error| error.to_string())?;
        let mut fields = Vec::from_iter(record.iter().map(|field| field.trim().to_owned()));
        while fields.pop_if(|field| field.is_empty()).is_some() {}
        Ok(CsvRow { line: record.position().map_or(0, csv::Position::line), fields })
    });
    rows.filter(|row: &Result<CsvRow, String>| {
        row.as_ref().map_or(true, |row| !row.fields.is_empty())
    })
    .collect()
}

/// One column, or that of a date and that of a time of day.
fn time_columns(rows: &[CsvRow], header: Option<&CsvRow>) -> Vec<usize> {
    let all = || (0..rows[0].fields.len()).filter(|&at| rows[0].has_time_at(at));
    let is_named = |at: &usize| {
        header.is_some_and(|it| {
            ["time", "date", "second", "t"].contains(
                &it.field(*at).to_lowercase().trim_end_matches("stamp").trim_end_matches('s'),
            )
        })
    };
    let is_evident = |at: &usize| rows.iter().any(|row| times::is_evidently_time(row.field(*at)));
    let first =
        all().find(is_named).filter(|at| is_evident(at) || !all().any(|at| is_evident(&at)));
    let first = first.or(all().find(is_evident)).or(all().next()).unwrap_or(0);
    let (date, clock) = (
        all().find(|&at| times::is_bare_date(rows[0].field(at))),
        all().find(|&at| rows[0].field(at).contains(':')),
    );
    match date.zip(clock) {
        Some((date, clock))
            if times::is_time(&format!("{} {}", rows[0].field(date), rows[0].field(clock))) =>
        {
            vec![date, clock]
        }
        _ => vec![first],
    }
}

fn rate_column(
    rows: &[CsvRow],
    header: Option<&CsvRow>,
    times: &[usize],
    wanted: Option<&str>,
) -> Result<usize, String> {
    let width = rows.iter().map(|row| row.fields.len()).max().unwrap_or(0);
    let name = |at: usize| header.map_or("", |it| it.field(at)).to_lowercase();
    let others = || (0..width).filter(|at| !times.contains(at));
    let numeric = Vec::from_iter(others().filter(|&at| {
        rows.iter().any(|row| {
            numbers::is_number(row.field(at)) && !times::is_evidently_time(row.field(at))
        })
    }));
    let is_likely = |at: &&usize| {
        ["viewer", "request", "req", "demand", "rps", "rate", "session"].iter().any(|word| {
            name(**at)
                .split(|c: char| !c.is_alphabetic())
                .any(|it| it.trim_end_matches('s') == word.trim_end_matches('s'))
        })
    };
    let listed = || {
        Vec::from_iter(
            numeric
                .iter()
                .map(|&at| format!("{} {}", at + 1, quote(&name(at))).replace(" \"\"", "")),
        )
        .join(", ")
    };
    match (wanted, &numeric[..], &Vec::from_iter(numeric.iter().filter(is_likely))[..]) {
        (Some(wanted), ..) => others()
            .find(|&at| name(at) == wanted.to_lowercase() || (at + 1).to_string() == wanted)
            .ok_or_else(|| {
                format!("there is no column {}; those of numbers are {}", quote(wanted), listed())
            }),
        (_, &[only], _) | (_, _, &[&only]) => Ok(only),
        (_, [], _) => Err("no column holds requests per second".into()),
        _ => Err(format!(
            "it is unclear which column holds the rate: {}; name it with demand.column or --demand-column",
            listed()
        )),
    }
}

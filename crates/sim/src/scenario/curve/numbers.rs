//! A column of rates: `1234.5`, `1.234,5`, `1,234.5` or `1.2 K req/s`.

use cdni_fci::text::quote;

pub(super) fn is_number(text: &str) -> bool {
    parts(text).is_some()
}

/// An error has the place of the value at fault. With `is_european`, a point may set thousands apart.
pub(super) fn read(column: &[&str], is_european: bool) -> Result<Vec<f64>, (usize, String)> {
    let fault = |at: usize, what: &str| (at, format!("{} {what}", quote(column[at])));
    let split = column.iter().enumerate().map(|(at, text)| {
        parts(text).ok_or_else(|| fault(at, "is not a number of requests per second"))
    });
    let split: Vec<_> = split.collect::<Result<_, _>>()?;
    let marks = || {
        split.iter().enumerate().filter_map(|(at, (digits, _))| Some((at, decimal_mark(digits)?)))
    };
    let mark = match (
        marks().next(),
        split
            .iter()
            .position(|(digits, _)| digits.contains(',') || (is_european && digits.contains('.'))),
    ) {
        (Some((_, first)), _) => {
            marks().find(|(_, mark)| *mark != first).map_or(Ok(first), |(at, _)| {
                Err(fault(at, "has another decimal mark than the rows above"))
            })?
        }
        (None, Some(at)) => {
            return Err(fault(at, "may have a decimal comma or thousands; export plain numbers"));
        }
        (None, None) => '.',
    };
    let value = |(at, (digits, factor)): (usize, &(String, f64))| {
        let plain = digits.replace(if mark == '.' { ',' } else { '.' }, "").replace(',', ".");
        let rate = plain.parse::<f64>().ok().map(|it| it * factor).filter(|rate| rate.is_finite());
        rate.ok_or_else(|| fault(at, "is not a number of requests per second"))
    };
    split.iter().enumerate().map(value).collect()
}

/// The digits with their marks, and the factor that the unit stands for.
fn parts(text: &str) -> Option<(String, f64)> {
    let text = text.trim_start_matches('+').replace([' ', '\u{a0}', '\u{202f}', '\''], "");
    let end = text.rfind(|c: char| c.is_ascii_digit())? + 1;
    let (digits, unit) = text.split_at(end);
    let prefix = ["req/s", "reqps", "rps", "ops/s", "c/s", "/s", "."]
        .iter()
        .find_map(|it| unit.strip_suffix(it))
        .unwrap_or(unit);
    let factor = match prefix {
        "" => 1.0,
        "k" | "K" => 1e3,
        "M" | "Mil" => 1e6,
        _ => return None,
    };
    let is_numeric =
        digits.replace([',', '.'], "").parse::<f64>().is_ok() && !digits.starts_with('-');
    is_numeric.then(|| (digits.to_owned(), factor))
}

/// `None` when a value cannot tell, as `1,234` cannot.
fn decimal_mark(digits: &str) -> Option<char> {
    let at = digits.rfind([',', '.'])?;
    let (last, other) = if digits[at..].starts_with(',') { (',', '.') } else { ('.', ',') };
    match () {
        () if digits[..at].contains(last) => Some(other),
        () if digits.contains(other)
            || digits.len() - at != 4
            || !(1..=3).contains(&at)
            || digits.starts_with('0') =>
        {
            Some(last)
        }
        () => None,
    }
}

//! Levels of limits as people write them.

/// A level of a limit type, such as `25 Gbit/s`.
pub fn quantity(value: Option<f64>, limit_type: &str) -> String {
    let Some(value) = value else { return "-".into() };
    let step = (value.max(1.0).log10() / 3.0).floor().min(5.0);
    let scaled = value / 1000f64.powf(step);
    let number = format!("{scaled:.*}", if scaled < 10.0 { 2 } else { 1 });
    let number = number.trim_end_matches('0').trim_end_matches('.');
    let prefix = ["", "k", "M", "G", "T", "P"][step as usize];
    match limit_type {
        "egress" => format!("{number} {prefix}bit/s"),
        "storage-size" | "cache-size" => format!("{number} {prefix}B"),
        "requests" => format!("{number}{prefix}/s"),
        _ => format!("{number}{prefix}"),
    }
}

/// Reads a level such as `200 Gbit/s`, `40 TB` or `50k/s` into the unit of its limit type.
pub fn parse_quantity(text: &str, limit_type: &str) -> Result<f64, String> {
    let (units, example): (&[(&str, f64)], _) = match limit_type {
        "egress" => (
            &[
                ("bit/s", 1.0),
                ("bits/s", 1.0),
                ("bps", 1.0),
                ("b/s", 1.0),
                ("B/s", 8.0),
                ("Bps", 8.0),
            ],
            "200 Gbit/s",
        ),
        "storage-size" | "cache-size" => (&[("B", 1.0), ("bytes", 1.0)], "40 TB"),
        "requests" => {
            (&[("requests/s", 1.0), ("req/s", 1.0), ("rps", 1.0), ("/s", 1.0), ("", 1.0)], "50k/s")
        }
        "sessions" => (&[("sessions", 1.0), ("", 1.0)], "100k"),
        _ => (&[("objects", 1.0), ("", 1.0)], "2M"),
    };
    let compact = text.replace(|c: char| c.is_whitespace() || c == '_', "");
    let is_of_number = |c: char| c.is_ascii_digit() || ".e+".contains(c);
    let (number, unit) =
        compact.split_at(compact.find(|c| !is_of_number(c)).unwrap_or(compact.len()));
    let factor = units.iter().find_map(|&(name, factor)| {
        let prefix = unit.strip_suffix(name)?;
        // Whoever writes "gb/s" may well mean bytes.
        let may_be_lower = name.starts_with("bit") || name == "bps" || prefix == "k";
        let prefix = if may_be_lower { &prefix.to_ascii_uppercase() } else { prefix };
        let base: f64 =
            if prefix.len() == 2 && prefix.ends_with(['i', 'I']) { 1024.0 } else { 1000.0 };
        let step = ["", "K", "M", "G", "T", "P"]
            .iter()
            .position(|it| *it == prefix.trim_end_matches(['i', 'I']))?;
        Some(factor * base.powi(step as i32)).filter(|_| step > 0 || prefix.is_empty())
    });
    let (written, cure) = (cdni_fci::text::quote(text), format!("write it like \"{example}\""));
    match (number.parse::<f64>(), factor.or(unit.is_empty().then_some(1.0))) {
        (Ok(number), Some(factor)) => Ok(number * factor),
        (Ok(_), None) if !unit.starts_with(',') => {
            Err(format!("the unit of {written} does not fit a limit of type {limit_type}; {cure}"))
        }
        _ => Err(format!(
            "{written} is not a number with a unit; {cure}, with a point for any decimals"
        )),
    }
}

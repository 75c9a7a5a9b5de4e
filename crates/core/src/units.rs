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

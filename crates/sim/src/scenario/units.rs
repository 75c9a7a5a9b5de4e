//! Levels with units, such as `"200 Gbit/s"`. What a unit means depends on the type of the limit.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use ucdn_core::units::parse_quantity;

type Value<'a> = Spanned<DeValue<'a>>;

/// The same text with every level as a number. Lines stay where they are, for the sake of errors.
pub(super) fn to_numbers(text: &str) -> Result<String, String> {
    let file = DeTable::parse(text).map_err(|error| error.to_string())?;
    let tables = |key: &str| entries(file.get_ref().get(key));
    let mut levels = Vec::<(Option<&Value<'_>>, &str)>::new();
    for limit in tables("dcdn").flat_map(|dcdn| entries(at(dcdn, "limit"))) {
        let Some(limit_type) = at(limit, "type").and_then(|it| it.get_ref().as_str()) else {
            continue;
        };
        let paths = ["hard", "soft", "cost", "base", "hint.cost", "stuck.value", "wild.value"];
        levels.extend(paths.map(|path| (at(limit, path), limit_type)));
    }
    for service in tables("service") {
        let by_type =
            |key| at(service, key).and_then(|it| it.get_ref().as_table()).into_iter().flatten();
        levels.extend(by_type("cost").map(|(key, cost)| (Some(cost), &**key.get_ref())));
        levels.extend(by_type("hint").map(|(key, hint)| (at(hint, "cost"), &**key.get_ref())));
    }
    if let Some(quality) = file.get_ref().get("quality") {
        levels.extend(["throughput", "lowest-bitrate"].map(|key| (at(quality, key), "egress")));
    }
    let mut numbers = Vec::<(Range<usize>, f64)>::new();
    for (level, limit_type) in levels {
        let Some((span, written)) = level.and_then(|it| Some((it.span(), it.get_ref().as_str()?)))
        else {
            continue;
        };
        let line = || text[..span.start].matches('\n').count() + 1;
        let number = parse_quantity(written, limit_type)
            .map_err(|cause| format!("line {}: {cause}", line()))?;
        numbers.push((span, number));
    }
    numbers.sort_by_key(|(span, _)| std::cmp::Reverse(span.start));
    let mut text = text.to_owned();
    numbers.into_iter().for_each(|(span, number)| text.replace_range(span, &format!("{number:e}")));
    Ok(text)
}

fn at<'a, 'b>(value: &'a Value<'b>, path: &str) -> Option<&'a Value<'b>> {
    path.split('.').try_fold(value, |value, key| value.get_ref().as_table()?.get(key))
}

fn entries<'a, 'b>(list: Option<&'a Value<'b>>) -> impl Iterator<Item = &'a Value<'b>> {
    list.and_then(|it| it.get_ref().as_array()).into_iter().flatten()
}

//! The parameters of an order or a query. One that nothing takes is refused, since to pass it over
//! would be to do more than was asked.

use std::time::{Duration, SystemTime};

use cdni_fci::text::{nearest, quote};
use http::Uri;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;
use ucdn::Operator;

use crate::problem::Problem;

pub(super) struct Parameters {
    members: Vec<(String, Value)>,
    asked: Vec<&'static str>,
}

/// Keeps both of two members with one name.
struct EveryMember;

impl Parameters {
    pub(super) fn of_query(uri: &Uri) -> Self {
        Self { members: pairs(uri.query().unwrap_or_default().as_bytes()), asked: Vec::new() }
    }

    /// With those of a body that is a JSON object or a form.
    pub(super) fn and_body(mut self, body: &[u8]) -> Result<Self, Problem> {
        let text = cdni_fci::text::decode(body).map_err(Problem::bad_request)?;
        self.members.extend(match text.trim() {
            "null" => Vec::new(),
            json if json.starts_with(['{', '[']) => {
                let mut input = serde_json::Deserializer::from_str(json);
                let members = input.deserialize_map(EveryMember);
                members.and_then(|all| input.end().map(|()| all)).map_err(Problem::bad_request)?
            }
            form => pairs(form.as_bytes()),
        });
        Ok(self)
    }

    pub(super) fn text(&mut self, name: &'static str) -> Result<Option<String>, Problem> {
        match &self.take(name)[..] {
            [] => Ok(None),
            [value @ (Value::String(_) | Value::Number(_) | Value::Bool(_))] => {
                Ok(Some(text_of(value)))
            }
            _ => Err(Problem::bad_request(format!("{name} takes one value"))),
        }
    }

    /// From arrays, and from texts with commas.
    pub(super) fn list(&mut self, name: &'static str) -> Option<Vec<String>> {
        let items = |value: Value| match value {
            Value::Array(list) => Vec::from_iter(list.iter().map(text_of)),
            other => text_of(&other).split(',').map(str::to_owned).collect(),
        };
        let values = self.take(name);
        (!values.is_empty()).then(|| values.into_iter().flat_map(items).collect())
    }

    /// False when absent, and true when it has no value.
    pub(super) fn flag(&mut self, name: &'static str) -> Result<bool, Problem> {
        let parse = |text: &str| if text.is_empty() { Some(true) } else { text.parse().ok() };
        Ok(self.parsed(name, "true or false", parse)?.unwrap_or(false))
    }

    pub(super) fn duration(&mut self, name: &'static str) -> Result<Option<Duration>, Problem> {
        self.parsed(name, "a time such as 30m", |text| {
            humantime::parse_duration(text)
                .ok()
                .or_else(|| Duration::try_from_secs_f64(text.parse().ok()?).ok())
        })
    }

    /// A moment, or so long ago.
    pub(super) fn time(&mut self, name: &'static str) -> Result<Option<SystemTime>, Problem> {
        self.parsed(
            name,
            "a time ago such as 2h, or a moment such as 2026-12-26T18:00:00Z",
            |text| match humantime::parse_duration(text) {
                Ok(ago) => {
                    Some(SystemTime::now().checked_sub(ago).unwrap_or(SystemTime::UNIX_EPOCH))
                }
                Err(_) => ucdn::internal::parse_time(text).ok(),
            },
        )
    }

    pub(super) fn parsed<T>(
        &mut self,
        name: &'static str,
        wanted: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Problem> {
        let read = |text: String| {
            parse(&text).ok_or_else(|| {
                Problem::bad_request(format!("{name}: {} is not {wanted}", quote(&text)))
            })
        };
        self.text(name)?.map(read).transpose()
    }

    /// Takes `reason`, which every order may have, and then there must be nothing left.
    pub(super) fn finish_with_reason(mut self, operator: Operator) -> Result<Operator, Problem> {
        let reason = self.text("reason")?;
        self.finish().map(|()| reason.iter().fold(operator, |operator, it| operator.reason(it)))
    }

    pub(super) fn finish(self) -> Result<(), Problem> {
        let Some((first, _)) = self.members.first() else { return Ok(()) };
        let is_a_time =
            ["duration", "ttl", "until"].contains(&&**first) && self.asked.contains(&"for");
        let meant = nearest(first, self.asked.iter().copied()).or(is_a_time.then_some("for"));
        let cure = match (meant, self.asked.join(", ")) {
            (Some(meant), _) => format!("did you mean {meant}?"),
            (None, all) if all.is_empty() => "it takes no parameter".into(),
            (None, all) => format!("it takes {all}"),
        };
        let unknown =
            Vec::from_iter(self.members.iter().take(10).map(|it| quote(&it.0))).join(", ");
        Err(Problem::bad_request(format!("this route does not know {unknown}: {cure}")))
    }

    /// Null counts as absent.
    fn take(&mut self, name: &'static str) -> Vec<Value> {
        self.asked.push(name);
        let own = self.members.extract_if(.., |it| it.0 == name);
        own.map(|it| it.1).filter(|value| !value.is_null()).collect()
    }
}

impl<'de> Visitor<'de> for EveryMember {
    type Value = Vec<(String, Value)>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn pairs(form: &[u8]) -> Vec<(String, Value)> {
    url::form_urlencoded::parse(form)
        .map(|(name, value)| (name.into_owned(), Value::from(value)))
        .collect()
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

//! The parameters of `/v1/decide` and `/v1/explain`.

use std::borrow::Cow;

use cdni_fci::text::quote;
use http::Uri;
use serde::Deserialize;
use ucdn::{Mode, Scheme};
use utoipa::{IntoParams, ToSchema};

use super::forwarded::Viewer;
use super::request::ViewerRequest;
use crate::problem::Problem;

/// A request to route.
#[derive(Default, Deserialize, IntoParams, ToSchema)]
#[schema(as = Question)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(crate) struct DecideParams<'a> {
    /// The client's IP address.
    client: Cow<'a, str>,
    /// The host that it asked for.
    host: Cow<'a, str>,
    /// `http`, the default, or `dns`.
    mode: Option<Cow<'a, str>>,
    /// `https`, the default, or `http`.
    scheme: Option<Cow<'a, str>>,
    /// The path and query; `/` by default.
    path: Option<Cow<'a, str>>,
    /// The session key.
    key: Option<Cow<'a, str>>,
    /// The dCDN that this viewer is already on, or `fallback`.
    current: Option<Cow<'a, str>>,
    /// With `current=fallback`: the viewer may be moved to a dCDN that has room to spare.
    #[serde(default, rename = "may-return")]
    may_return: bool,
    /// Adds `steering_url`, by which the viewer's player is steered without a second admission.
    #[serde(default)]
    steering: bool,
}

impl<'a> DecideParams<'a> {
    pub(crate) fn from_query(uri: &'a Uri) -> Result<Self, Problem> {
        let mut params = Self::default();
        for (name, value) in parameters(uri.query().unwrap_or_default()) {
            match &*name {
                "client" => params.client = value,
                "host" => params.host = value,
                "mode" => params.mode = Some(value),
                "scheme" => params.scheme = Some(value),
                "path" => params.path = Some(value),
                "key" => params.key = Some(value),
                "current" => params.current = Some(value),
                "may-return" => params.may_return = flag("may-return", &value)?,
                "steering" => params.steering = flag("steering", &value)?,
                other => {
                    let known =
                        "client, host, mode, scheme, path, key, current, may-return and steering";
                    return Err(Problem::bad_request(format!(
                        "{} is none of the parameters {known}",
                        quote(other)
                    )));
                }
            }
        }
        Ok(params)
    }

    /// An empty parameter is an absent one, as a template with nothing to fill in sends it.
    pub(crate) fn checked(self) -> Result<ViewerRequest<'a>, Problem> {
        let bad = |name, value: &str, wanted| {
            Problem::bad_request(format!("{name}: {} is not {wanted}", quote(value)))
        };
        let client =
            self.client.trim().parse().map_err(|_| bad("client", &self.client, "an IP address"))?;
        if self.host.is_empty() {
            return Err(Problem::bad_request("host is missing"));
        }
        let mode = match self.mode.as_deref().unwrap_or_default() {
            mode if mode.is_empty() || mode.eq_ignore_ascii_case("http") => Mode::Http,
            mode if mode.eq_ignore_ascii_case("dns") => Mode::Dns,
            other => return Err(bad("mode", other, "http or dns")),
        };
        let scheme = match self.scheme.as_deref().unwrap_or_default() {
            "" => Scheme::Https,
            scheme => scheme.parse().map_err(|_| bad("scheme", scheme, "http or https"))?,
        };
        let (viewer, path) = (Viewer { client, scheme }, self.path.unwrap_or("/".into()));
        Ok(ViewerRequest {
            viewer,
            mode,
            host: self.host,
            path,
            key: self.key,
            current: self.current,
            may_return: self.may_return,
            wants_steering: self.steering,
        })
    }
}

fn flag(name: &str, value: &str) -> Result<bool, Problem> {
    match value {
        "true" => Ok(true),
        "false" | "" => Ok(false),
        _ => Err(Problem::bad_request(format!("{name}: {} is not true or false", quote(value)))),
    }
}

/// Few are escaped, and decoding the others would cost as much as the decision.
fn parameters(query: &str) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    query.split('&').filter(|pair| !pair.is_empty()).filter_map(|pair| {
        if pair.bytes().fold(false, |is_escaped, byte| is_escaped | matches!(byte, b'%' | b'+')) {
            return url::form_urlencoded::parse(pair.as_bytes()).next();
        }
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        Some((name.into(), value.into()))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn parameters_are_read_as_a_form_is() {
        let (mut rng, pieces) = (fastrand::Rng::with_seed(1), ["&", "=", "%", "+", "3d", "a", "é"]);
        for _ in 0..5000 {
            let query: String = (0..8).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let form = url::form_urlencoded::parse(query.as_bytes());
            assert!(super::parameters(&query).eq(form), "{query}");
        }
    }
}

//! `/v1/decide` and `/v1/explain`

use std::borrow::Cow;

use axum::response::{IntoResponse, Response};
use cdni_fci::text::quote;
use http::{HeaderValue, StatusCode, Uri, header};
use serde::{Deserialize, Serialize};
use ucdn::{Decision, Explanation, Mode, Request};
use utoipa::{IntoParams, ToSchema};

use super::access::Observer;
use super::context::{State, blocking, printable};
use super::extract::Body;
use crate::problem::Problem;
use ucdn::Engine;

/// A request to route.
#[derive(Default, Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Question<'a> {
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
}

/// Where a request goes.
#[derive(ToSchema)]
#[schema(as = Decision)]
#[expect(dead_code, reason = "it describes how `ucdn::Decision` serialises")]
struct DecisionSchema {
    /// The client's address.
    client: String,
    /// The chosen dCDN; null for the fallback.
    #[schema(required)]
    dcdn: Option<String>,
    /// The host to send the client to.
    target: String,
    /// The URL to redirect to; null in DNS mode.
    #[schema(required)]
    location: Option<String>,
    /// `delegated`, `soft-limit`, `hard-limit`, `usage-unknown`, `expired`, `drained`,
    /// `unhealthy`, `no-coverage`, `fallback-host`, `on-fallback` or `routed`.
    reason: String,
    /// A prefix in which every address gets this answer.
    scope: String,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Outcome<'a> {
    Decision(Decision<'a>),
    Problem(Problem),
}

#[derive(ToSchema)]
#[schema(as = DecisionOrProblem)]
#[serde(untagged)]
#[expect(dead_code, reason = "it describes how `Outcome` serialises")]
enum OutcomeSchema {
    Decision(DecisionSchema),
    Problem(Problem),
}

/// Decides one request, and counts it.
#[utoipa::path(get, path = "/v1/decide", operation_id = "decide", params(Question), responses(
    (status = 200, description = "The decision", body = DecisionSchema),
    (status = "4XX", description = "A bad parameter, or an unknown host", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn one(api: State, uri: Uri) -> Result<Response, Problem> {
    answer(&api.engine, &uri)
}

pub(super) fn answer(engine: &Engine, uri: &Uri) -> Result<Response, Problem> {
    let (question, snapshot) = (Question::from_query(uri)?, engine.snapshot());
    Ok(json(&snapshot.decide(&question.request()?)?))
}

/// Decides up to 10,000 requests on one snapshot, and counts them.
///
/// The answers are in the same order. A bad request has a problem in its place.
#[utoipa::path(post, path = "/v1/decide", operation_id = "decide_batch", request_body = Vec<Question>, responses(
    (status = 200, description = "An answer for each", body = Vec<OutcomeSchema>),
    (status = "4XX", description = "A bad or oversized body", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn batch(
    api: State,
    Body(questions): Body<Vec<Question<'static>>>,
) -> Result<Response, Problem> {
    if questions.len() > MAX_BATCH {
        return Err(Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a batch has at most {MAX_BATCH} requests"),
        ));
    }
    let snapshot = api.engine.snapshot();
    let (mut outcomes, mut requests, mut places) = (Vec::new(), Vec::new(), Vec::new());
    for (place, question) in questions.iter().enumerate() {
        let request = question.request();
        requests.extend(request.iter().copied());
        places.extend(request.is_ok().then_some(place));
        outcomes.push(request.err().map(Outcome::Problem));
    }
    snapshot.decide_batch(&requests, |at, decision| {
        outcomes[places[at]] =
            Some(decision.map_or_else(|it| Outcome::Problem(it.into()), Outcome::Decision));
    });
    Ok(json(&outcomes))
}

/// Says why each dCDN is taken or passed over, limit by limit. It counts nothing.
#[utoipa::path(get, path = "/v1/explain", params(Question), security((), ("token" = [])), responses(
    (status = 200, description = "The decision and its reasons", body = Explanation),
    (status = "4XX", description = "A bad parameter, an unknown host, or no token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn explain(
    _: Observer,
    api: State,
    uri: Uri,
) -> Result<impl IntoResponse, Problem> {
    blocking(move || Ok(printable(&api.engine.explain(&Question::from_query(&uri)?.request()?)?)))
        .await?
}

impl<'a> Question<'a> {
    fn from_query(uri: &'a Uri) -> Result<Self, Problem> {
        let mut question = Self::default();
        for (name, value) in parameters(uri.query().unwrap_or_default()) {
            match &*name {
                "client" => question.client = value,
                "host" => question.host = value,
                "mode" => question.mode = Some(value),
                "scheme" => question.scheme = Some(value),
                "path" => question.path = Some(value),
                "key" => question.key = Some(value),
                "current" => question.current = Some(value),
                other => {
                    let known = "client, host, mode, scheme, path, key and current";
                    return Err(Problem::bad_request(format!(
                        "{} is none of the parameters {known}",
                        quote(other)
                    )));
                }
            }
        }
        Ok(question)
    }

    /// An empty parameter is an absent one, as a template with nothing to fill in sends it.
    fn request(&self) -> Result<Request<'_>, Problem> {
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
        let mut request = Request::new(mode, client, &self.host);
        if let Some(scheme) = self.scheme.as_deref().filter(|scheme| !scheme.is_empty()) {
            request =
                request.scheme(scheme.parse().map_err(|_| bad("scheme", scheme, "http or https"))?);
        }
        Ok(request
            .path(self.path.as_deref().unwrap_or("/"))
            .session_key(self.key.as_deref().unwrap_or_default())
            .current(self.current.as_deref().unwrap_or_default()))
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

fn json(value: &impl Serialize) -> Response {
    let mut body = Vec::with_capacity(256);
    _ = serde_json::to_writer(&mut body, value);
    let mut response = Response::new(body.into());
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

const MAX_BATCH: usize = 10_000;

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

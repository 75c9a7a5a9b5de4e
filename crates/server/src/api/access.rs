//! Who may use which route. A handler states what it needs by taking one of these.

use std::sync::Arc;

use axum::Json;
use axum::extract::FromRequestParts;
use http::request::Parts;
use http::{HeaderMap, StatusCode, header};
use serde::Serialize;
use subtle::ConstantTimeEq;
use ucdn::internal::{ApiToken, Right};
use ucdn::{Engine, Operator};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use super::context::Api;
use crate::problem::Problem;

/// Whoever has sent one of the tokens.
#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Holder {
    /// The actor in the record of events.
    name: String,
    /// Some of `read`, `override`, `report` and `reload`.
    #[schema(value_type = Vec<String>)]
    may: Vec<Right>,
}

/// May see partners' terms: needs a token when the API listens off loopback.
pub(super) struct Observer;

/// The name and the rights of the token that is sent.
#[utoipa::path(get, path = "/v1/token", security(("token" = [])), responses(
    (status = 200, description = "It is one of the configured tokens", body = Holder),
    (status = 401, description = "It is not", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn token(holder: Holder) -> Json<Holder> {
    Json(holder)
}

impl Holder {
    pub(super) fn of(headers: &HeaderMap, api: &Api) -> Result<Self, Problem> {
        let refuse = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
        let config = api.engine.snapshot().config().clone();
        let tokens = &config.fronts().listen.api_tokens;
        if tokens.is_empty() {
            return Err(refuse("this route needs a token, and listen.api-token is not set"));
        }
        let authorization = headers.get(header::AUTHORIZATION).and_then(|it| it.to_str().ok());
        let bearer = authorization
            .and_then(|it| it.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let (_, given) = bearer.ok_or_else(|| refuse("this route needs a bearer token"))?;
        let mut refusal = "the token is wrong";
        for ApiToken { name, token, may } in tokens {
            match token.reveal() {
                Ok(expected) if given.trim().as_bytes().ct_eq(expected.as_bytes()).into() => {
                    return Ok(Self { name: name.clone(), may: may.clone() });
                }
                Ok(_) => {}
                Err(cause) => {
                    tracing::warn!("the API token {name}: {cause}");
                    refusal = "the token is wrong, or the server cannot read its token";
                }
            }
        }
        Err(refuse(refusal))
    }

    /// For orders in the token's name, if it has the right.
    pub(super) fn operator(self, engine: &Engine, right: Right) -> Result<Operator, Problem> {
        Ok(engine.operator(&self.with_right(right)?))
    }

    /// The token's name, if it has the right.
    pub(super) fn with_right(self, right: Right) -> Result<String, Problem> {
        let Self { name, may } = self;
        match may.contains(&right) {
            true => Ok(name),
            false => Err(Problem::forbidden(format!(
                "the token {name} lacks the right {}",
                right.as_str()
            ))),
        }
    }
}

impl FromRequestParts<Arc<Api>> for Holder {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, Problem> {
        Self::of(&parts.headers, api)
    }
}

impl FromRequestParts<Arc<Api>> for Observer {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, Problem> {
        if api.is_exposed {
            Holder::of(&parts.headers, api)?.with_right(Right::Read)?;
        }
        Ok(Self)
    }
}

pub(super) struct BearerScheme;

impl utoipa::Modify for BearerScheme {
    fn modify(&self, document: &mut utoipa::openapi::OpenApi) {
        let scheme = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
        document.components.get_or_insert_default().add_security_scheme("token", scheme);
    }
}

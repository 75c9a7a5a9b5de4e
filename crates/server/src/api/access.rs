//! Who may use which route. A handler states what it needs by taking one of these.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::request::Parts;
use http::{HeaderMap, StatusCode, header};
use subtle::ConstantTimeEq;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use super::context::Api;
use crate::problem::Problem;

/// May change things: always needs the token.
pub(super) struct Operator;

/// May see partners' terms: needs the token when the API listens off loopback.
pub(super) struct Observer;

impl FromRequestParts<Arc<Api>> for Operator {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, Problem> {
        check_token(&parts.headers, api).map(|()| Self)
    }
}

pub(super) fn check_token(headers: &HeaderMap, api: &Api) -> Result<(), Problem> {
    let refuse = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
    let token = api.engine.snapshot().config().fronts().listen.api_token.clone();
    let token =
        token.ok_or_else(|| refuse("this route needs a token, and listen.api-token is not set"))?;
    let expected = token.reveal().map_err(|cause| {
        tracing::warn!("listen.api-token: {cause}");
        refuse("the server cannot read its token")
    })?;
    let authorization = headers.get(header::AUTHORIZATION).and_then(|it| it.to_str().ok());
    let bearer = authorization
        .and_then(|it| it.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let (_, given) = bearer.ok_or_else(|| refuse("this route needs a bearer token"))?;
    match bool::from(given.trim().as_bytes().ct_eq(expected.as_bytes())) {
        true => Ok(()),
        false => Err(refuse("the token is wrong")),
    }
}

impl FromRequestParts<Arc<Api>> for Observer {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, Problem> {
        if api.is_exposed {
            Operator::from_request_parts(parts, api).await?;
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

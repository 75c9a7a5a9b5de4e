//! Bodies and path parameters.

use axum::extract::{FromRequest, Request};
use bytes::Bytes;
use http::StatusCode;

use crate::problem::Problem;

/// A body of any kind. Its faults are problems like any other.
pub(super) struct Body(pub(super) Bytes);

impl<S: Sync + Send> FromRequest<S> for Body {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        Bytes::from_request(request, state).await.map(Self).map_err(|error| match error.status() {
            status @ StatusCode::PAYLOAD_TOO_LARGE => {
                Problem::new(status, format!("the body is larger than {} MiB", MAX_BODY >> 20))
            }
            status => Problem::new(status, error.body_text()),
        })
    }
}

/// A JSON body, whatever its `Content-Type` says.
pub(super) struct JsonBody<T>(pub(super) T);

impl<S: Sync + Send, T: serde::de::DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let Body(bytes) = Body::from_request(request, state).await?;
        let text = cdni_fci::text::decode(&bytes).map_err(Problem::bad_request)?;
        serde_json::from_str(&text).map(Self).map_err(Problem::bad_request)
    }
}

/// Path parameters, likewise.
pub(super) struct Path<T>(pub(super) T);

impl<S: Sync + Send, T: serde::de::DeserializeOwned + Send> axum::extract::FromRequestParts<S>
    for Path<T>
{
    type Rejection = Problem;

    async fn from_request_parts(
        parts: &mut http::request::Parts,
        state: &S,
    ) -> Result<Self, Problem> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|error| Problem::bad_request(error.body_text()))
    }
}

pub(super) const MAX_BODY: usize = 4 << 20;

//! Errors as `application/problem+json` (RFC 9457).

use axum::response::{IntoResponse, Response};
use http::{StatusCode, header};
use serde::Serialize;

/// What went wrong with a request.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub(crate) struct Problem {
    /// The phrase of the status code.
    title: &'static str,
    /// The status code.
    status: u16,
    /// The cause.
    pub(crate) detail: String,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl ToString) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { title, status: status.as_u16(), detail: detail.to_string() }
    }

    pub(crate) fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub(crate) fn forbidden(detail: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, detail)
    }

    pub(crate) fn not_found(detail: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }
}

impl From<ucdn::UnknownHost> for Problem {
    fn from(error: ucdn::UnknownHost) -> Self {
        Self::not_found(error)
    }
}

impl From<ucdn::OrderError> for Problem {
    fn from(error: ucdn::OrderError) -> Self {
        let status = match error {
            ucdn::OrderError::NotFound(_) => StatusCode::NOT_FOUND,
            ucdn::OrderError::InFile(_) => StatusCode::CONFLICT,
            ucdn::OrderError::NotInForce(_) => StatusCode::UNPROCESSABLE_ENTITY,
            _ => StatusCode::BAD_REQUEST,
        };
        Self::new(status, error)
    }
}

impl From<ucdn::TokenError> for Problem {
    fn from(error: ucdn::TokenError) -> Self {
        Self::forbidden(error)
    }
}

impl From<ucdn::VerifyError> for Problem {
    fn from(error: ucdn::VerifyError) -> Self {
        match error {
            ucdn::VerifyError::UnknownHost(error) => error.into(),
            refusal => Self::forbidden(refusal),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::BAD_REQUEST);
        let headers = [
            (header::CONTENT_TYPE, "application/problem+json"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-store"),
        ];
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (status, headers, challenge, serde_json::to_string(&self).unwrap_or_default())
            .into_response()
    }
}

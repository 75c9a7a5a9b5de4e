//! Verifies a viewer's token and signs the dCDN's. These need the feature `tokens`, which is on by default.

use std::ffi::c_char;
use std::time::SystemTime;

use ucdn::{Config, VerifyError};

use crate::types::{Decision, Request, Status};
use crate::{Engine, deliver_with, guarded, open, required};

/// Like `ucdn_open`, and also loads the keys of `verify`, `sign` and `fallback-sign`, as does each reload.
///
/// # Safety
/// As for `ucdn_open`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_open_with_tokens(
    config_path: *const c_char,
    error: *mut c_char,
    error_size: usize,
) -> *mut Engine {
    // SAFETY: as the caller says.
    unsafe { open(config_path, |path| Config::load(path)?.with_tokens(), error, error_size) }
}

/// Like `ucdn_decide`, for an engine from `ucdn_open_with_tokens`. It verifies the token in the request's
/// path, and `location` gets the chosen CDN's token in its place. For a token that is missing or bad
/// the result is `UCDN_STATUS_TOKEN_REFUSED`, and nothing is admitted. It allocates, and reads the clock.
///
/// # Safety
/// As for `ucdn_decide`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_decide_signed(
    engine: *const Engine,
    request: *const Request,
    decision: *mut Decision,
    location: *mut c_char,
    location_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for both pointers, and for those in the request.
        let (engine, request) = unsafe { (required(engine)?, required(request)?.convert()?) };
        if decision.is_null() {
            return Err(Status::InvalidArgument);
        }
        let snapshot = engine.engine.snapshot();
        let verified =
            snapshot.verify(&request, SystemTime::now()).map_err(|error| match error {
                VerifyError::UnknownHost(_) => Status::UnknownHost,
                _ => Status::TokenRefused,
            })?;
        let chosen = verified.decide().map_err(|_| Status::UnknownHost)?;
        let url = verified.sign(&chosen).map_err(|_| Status::TokenRefused)?;
        // SAFETY: `decision` is not NULL, and the caller vouches for the rest.
        unsafe { deliver_with(&chosen, Some(url), decision, location, location_size) }
    })
}

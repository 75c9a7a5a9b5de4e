//! Bills and meters, as the JSON of the daemon's API. These calls wait for the engine, so they are not
//! for the request path.

use std::ffi::c_char;

use ucdn::{BilledVolume, BillingPeriod, OrderError};

use crate::overrides::write_whole;
use crate::text::{Buffer, required_text};
use crate::{Engine, Status, guarded, required};

/// Writes the bills of the present periods, or with `previous` of those before, as `GET /v1/billing`. It is
/// `null` when no dCDN has `billing`.
///
/// # Safety
/// `engine` is NULL or open, and `json` is NULL or has room for `json_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_billing(
    engine: *const Engine,
    previous: bool,
    json: *mut c_char,
    json_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for both.
        let (json, engine) = unsafe { (Buffer::new(json, json_size), &required(engine)?.engine) };
        let period = if previous { BillingPeriod::Previous } else { BillingPeriod::Current };
        write_whole(serde_json::to_string(&engine.billing(period)), json)
    })
}

/// Sets a dCDN's meter to the vendor's own figure. `json` is such as `{"volume": "1.2 PB"}`. If it is
/// refused, `error` has the cause.
///
/// # Safety
/// `engine` is NULL or open, `dcdn` and `json` are NULL or C strings, and `error` is NULL or has room for
/// `error_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_set_billed_volume(
    engine: *const Engine,
    dcdn: *const c_char,
    json: *const c_char,
    error: *mut c_char,
    error_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for all of them.
        let (mut error, engine, dcdn, json) = unsafe {
            (
                Buffer::new(error, error_size),
                &required(engine)?.engine,
                required_text(dcdn)?,
                required_text(json)?,
            )
        };
        let volume = BilledVolume::from_json(json).map_err(OrderError::Invalid);
        volume.and_then(|it| engine.set_billed_volume(dcdn, it)).map_err(|cause| {
            error.append(&cause);
            match cause {
                OrderError::NotFound(_) => Status::UnknownDcdn,
                _ => Status::InvalidArgument,
            }
        })
    })
}

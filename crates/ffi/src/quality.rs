//! Quality scores and estimates, as the JSON of the daemon's API. These calls wait for the engine, so
//! they are not for the request path.

use std::ffi::c_char;

use serde_json::Value;
use ucdn::{QualityError, QualityScore};

use crate::overrides::write_whole;
use crate::text::{Buffer, required_text};
use crate::{Engine, Status, guarded, required};

/// Supplies scores from an outside system, which later decisions go by. `json` is one score or an array, such as
/// `[{"dcdn": "east", "score": 0.4, "country": "de"}, {"dcdn": "west", "score": 0.9}]`. If one is refused,
/// `error` has the cause, and none is taken.
///
/// # Safety
/// `engine` is NULL or open, `json` is NULL or a C string, and `error` is NULL or has room for `error_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_report_quality(
    engine: *const Engine,
    json: *const c_char,
    error: *mut c_char,
    error_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for all of them.
        let (mut error, engine, json) = unsafe {
            (Buffer::new(error, error_size), &required(engine)?.engine, required_text(json)?)
        };
        let scores = read_scores(json).map_err(|cause| QualityError::Invalid(cause.to_string()));
        let taken = scores.and_then(|all| engine.report_quality_all(&all));
        taken.map_err(|cause| {
            error.append(&cause);
            match cause {
                QualityError::UnknownDcdn(_) => Status::UnknownDcdn,
                _ => Status::InvalidArgument,
            }
        })
    })
}

/// Writes the quality of each dCDN for each cohort, as `cohorts` of `GET /v1/quality`.
///
/// # Safety
/// `engine` is NULL or open, and `json` is NULL or has room for `json_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_quality(
    engine: *const Engine,
    json: *mut c_char,
    json_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for both.
        let (json, engine) = unsafe { (Buffer::new(json, json_size), &required(engine)?.engine) };
        write_whole(serde_json::to_string(&engine.quality()), json)
    })
}

fn read_scores(json: &str) -> serde_json::Result<Vec<QualityScore>> {
    match serde_json::from_str(json)? {
        all @ Value::Array(_) => serde_json::from_value(all),
        one => Ok(vec![serde_json::from_value(one)?]),
    }
}

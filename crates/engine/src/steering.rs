//! Signs and verifies the state that a player carries in its URLs.

use aws_lc_rs::{constant_time, hmac};

use crate::engine::{Engine, Snapshot};

/// With the first `steering-key`, or else with the engine's own key.
pub fn sign_state(engine: &Engine, snapshot: &Snapshot, state: &str) -> [u8; 16] {
    match &snapshot.config().fronts().listen.steering_keys {
        Some(configured) => configured.with(|keys| signature(keys[0].as_bytes(), state)),
        None => engine.0.steering_keys.with(|keys| signature(&keys[0], state)),
    }
}

/// Whether any key has signed it. The comparison takes constant time.
pub fn verify_state(engine: &Engine, snapshot: &Snapshot, state: &str, given: &[u8]) -> bool {
    let holds =
        |key: &[u8]| constant_time::verify_slices_are_equal(&signature(key, state), given).is_ok();
    let configured = snapshot.config().fronts().listen.steering_keys.as_ref();
    configured.is_some_and(|it| it.with(|keys| keys.iter().any(|key| holds(key.as_bytes()))))
        || engine.0.steering_keys.with(|keys| keys.iter().any(|key| holds(key)))
}

/// Whether honest players of a service may hold state that cannot be verified, as they do after an upgrade.
pub fn expects_unverified_state(engine: &Engine, service: &str) -> bool {
    engine.0.steering_keys.expects_unverified(service)
}

/// The first half of an HMAC-SHA256.
fn signature(key: &[u8], state: &str) -> [u8; 16] {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), state.as_bytes());
    std::array::from_fn(|at| tag.as_ref()[at])
}

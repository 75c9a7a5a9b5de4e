//! HLS and DASH Content Steering.
//!
//! ```text
//! state (the URL) + report (the player's word) + sessions (our last answer) ─► placement ─► reload
//! ```

mod placement;
mod quality;
mod reload;
mod report;
mod state;

pub(super) use self::placement::Player;
pub(super) use self::reload::{answer, is_asked_for, steered_path};
pub(super) use self::state::{MOST_NAMES, PlayerState, Refresh, STEERING_PATH, unix_time};

//! The engine's side of one process replacing another.

use std::io;
use std::sync::Arc;

use crate::background::{Background, EngineRole};
use crate::config::Config;
use crate::control::target_health::TargetStatus;
use crate::engine::Engine;
use crate::state::handover;

/// Takes parcels from the process before.
#[derive(Default)]
pub struct HandoverReceiver(Vec<TargetStatus>);

/// An engine that loads everything, and leaves the state folder to the process that has it.
pub fn start_replacement(config: Config) -> io::Result<Engine> {
    Background::start(config, EngineRole::Replacement)
        .map(|background| Engine(Arc::new(background)))
}

/// Whether this engine writes the state folder.
pub fn keep_state(engine: &Engine, does: bool) {
    engine.0.store.iter().for_each(|store| store.set_ours(does));
}

/// All that it knows; or, after the first, what it may have been told since.
pub fn handover_message(engine: &Engine, is_first: bool) -> Vec<u8> {
    handover::pack(&engine.0.control, &engine.0.steering_keys, &engine.0.billing, is_first)
}

impl HandoverReceiver {
    /// The next snapshot has it.
    pub fn take(&mut self, engine: &Engine, handover_message: &[u8]) -> io::Result<()> {
        handover::unpack(
            &engine.0.control,
            &engine.0.steering_keys,
            &engine.0.billing,
            handover_message,
            &mut self.0,
        )?;
        let supervisor = engine.0.supervisor.clone();
        engine.0.block_on(async move { supervisor.follow_scopes().await });
        Ok(())
    }
}

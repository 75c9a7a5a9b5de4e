//! Follows the files of keys and certificates, so that they rotate without a reload.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::base::source_health::SourceRegistry;
use crate::base::task::Task;
use crate::base::work::blocking;
use crate::config::FollowedKeys;

/// Files are compared by content, so it does not matter how they are replaced.
pub(crate) fn follow(keys: Arc<dyn FollowedKeys>, registry: &SourceRegistry) -> Task {
    let (kind, location) = keys.source();
    let health = registry.add(None, kind, location);
    health.succeed();
    health.warn(keys.findings());
    Task::spawn(async move {
        let mut reviewed = Instant::now();
        loop {
            let (keys, health, is_due) =
                (keys.clone(), health.clone(), reviewed.elapsed() > REVIEW);
            reviewed = if is_due { Instant::now() } else { reviewed };
            _ = blocking(move || {
                let outcome = keys.refresh();
                if is_due || outcome != Ok(false) {
                    health.warn(keys.findings());
                }
                match outcome {
                    Ok(_) => health.succeed(),
                    Err(cause) => health.fail(format!("{cause}; the old one stays in use")),
                }
            })
            .await;
            tokio::time::sleep(INTERVAL).await;
        }
    })
}

const INTERVAL: Duration = Duration::from_secs(1);
/// A certificate nears its expiry while its file stays the same.
const REVIEW: Duration = Duration::from_secs(60);

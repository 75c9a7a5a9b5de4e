//! The CDNs that a viewer's manifest names, each with its URL and its token.

use ucdn::{Decision, VerifiedRequest};
use ucdn_core::FALLBACK;
use ucdn_manifest::{Format, Manifest, Pathway, Steering};
use ucdn_token::Coverage;

use crate::http::steering::MOST_NAMES;

pub(super) struct Pathways {
    /// Each one's id, and its URL for the manifest's directory.
    all: Vec<(String, String)>,
    chosen: usize,
}

impl Pathways {
    /// Those of the decision whose tokens reach the segments. A refreshed MPD keeps the `order` that it
    /// had, and no others. The error is why the `chosen` one cannot be a pathway.
    pub(super) fn sign(
        manifest: &Manifest,
        verified: &VerifiedRequest<'_>,
        decision: &Decision<'_>,
        chosen: &str,
        order: &[String],
    ) -> Result<Self, String> {
        // The query of a `BaseURL` is dropped. That of a media playlist reaches an edge, which may pass it on.
        let needed = if manifest.format() == Format::Dash {
            Coverage::DirectoryByPath
        } else {
            Coverage::DirectoryByQuery
        };
        let directory = manifest.directory();
        let mut candidates = decision.pathways();
        if !order.is_empty() {
            candidates = order
                .iter()
                .filter_map(|id| candidates.iter().find(|(name, _)| name == id).copied())
                .collect();
        }
        candidates.retain(|(name, _)| verified.coverage(name, directory) >= Some(needed));
        let mut dcdns = 0;
        candidates.retain(|(name, _)| {
            dcdns += usize::from(*name != FALLBACK);
            *name == FALLBACK || dcdns < MOST_NAMES
        });
        let signed = candidates.iter().filter_map(|(name, location)| {
            let signed = verified
                .sign_at(name, location, directory, true)
                .ok()
                .filter(|it| it.coverage >= needed)?;
            Some((name.to_string(), signed.url))
        });
        let all = Vec::from_iter(signed);
        match all.iter().position(|(name, _)| name == chosen) {
            Some(chosen) => Ok(Self { all, chosen }),
            // Steering will move a player whose pathway is gone.
            None if !order.is_empty() && !all.is_empty() => Ok(Self { all, chosen: 0 }),
            None if verified.coverage(chosen, directory) == Some(Coverage::DirectoryByQuery) => {
                Err(format!(
                    "the token of {chosen} is in the query, which DASH players do not pass on to segments"
                ))
            }
            None => Err(format!(
                "the viewer's token, or that of {chosen}, does not cover the directory of the segments"
            )),
        }
    }

    pub(super) fn ids(&self) -> Vec<String> {
        self.all.iter().map(|(id, _)| id.clone()).collect()
    }

    pub(super) fn write(&self, manifest: &Manifest, url: &str, refresh_url: &str) -> String {
        let pathways = Vec::from_iter(
            self.all.iter().map(|(id, directory_url)| Pathway { id, directory_url }),
        );
        manifest.write(&Steering { pathways: &pathways, chosen: self.chosen, url, refresh_url })
    }
}

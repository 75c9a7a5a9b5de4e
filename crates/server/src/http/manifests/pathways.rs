//! The CDNs that a viewer's manifest names, each with its URL and its token.

use ucdn::{Decision, VerifiedRequest};
use ucdn_core::FALLBACK;
use ucdn_manifest::{Format, Manifest, Pathway, Steering};
use ucdn_token::Coverage;

use crate::http::steering::MOST_NAMES;

/// Each one's id, and its URL for the manifest's directory. The chosen one is first.
pub(super) struct Pathways(Vec<(String, String)>);

impl Pathways {
    /// Those of the decision whose tokens reach the segments. A refreshed MPD has no others than it
    /// `had`. The error is why the `chosen` one cannot be a pathway.
    pub(super) fn sign(
        manifest: &Manifest,
        verified: &VerifiedRequest<'_>,
        decision: &Decision<'_>,
        chosen: &str,
        had: &[String],
    ) -> Result<Self, String> {
        // The query of a `BaseURL` is dropped. That of a media playlist reaches an edge, which may pass it on.
        let needed = if manifest.format() == Format::Dash {
            Coverage::DirectoryByPath
        } else {
            Coverage::DirectoryByQuery
        };
        let directory = manifest.directory();
        let mut candidates = decision.pathways();
        if !had.is_empty() {
            candidates = had
                .iter()
                .filter_map(|id| candidates.iter().find(|(name, _)| name == id).copied())
                .collect();
            candidates.sort_by_key(|(name, _)| *name != chosen);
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
        match all.first() {
            // Steering will move a player whose pathway is gone.
            Some((first, _)) if first == chosen || !had.is_empty() => Ok(Self(all)),
            _ if verified.coverage(chosen, directory) == Some(Coverage::DirectoryByQuery) => {
                Err(format!(
                    "the token of {chosen} is in the query, which DASH players do not pass on to segments"
                ))
            }
            _ => Err(format!(
                "the viewer's token, or that of {chosen}, does not cover the directory of the segments"
            )),
        }
    }

    pub(super) fn ids(&self) -> Vec<String> {
        self.0.iter().map(|(id, _)| id.clone()).collect()
    }

    pub(super) fn write(&self, manifest: &Manifest, url: &str, refresh_url: &str) -> String {
        let pathways =
            Vec::from_iter(self.0.iter().map(|(id, directory_url)| Pathway { id, directory_url }));
        manifest.write(&Steering { pathways: &pathways, url, refresh_url })
    }
}

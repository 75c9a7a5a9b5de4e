//! Answers a request for a manifest with one that has a pathway for each CDN, or else with a redirect.

mod pathways;
mod preview;
mod request;

use std::sync::Arc;

use axum::response::Response;
use http::HeaderMap;
use metrics::{counter, describe_counter};
use ucdn::internal::ServiceFronts;
use ucdn::{Decision, QualityMode, Reason, Snapshot, VerifiedRequest};
use ucdn_core::FALLBACK;
use ucdn_manifest::Manifest;

use self::pathways::Pathways;
pub use self::preview::preview_manifest;
pub(super) use self::request::is_manifest;
use self::request::{
    check_query, identify, origin_base, refresh_url, take_state, target_at_origin,
};
use super::cmcd::{self, Cmcd};
use super::context::Context;
use super::manifest_cache::Wanted;
use super::render;
use super::request::ViewerRequest;
use super::steering::{Player, PlayerState, Refresh};
use crate::problem::Problem;

/// One request for a manifest, whose token holds.
struct Answer<'a> {
    context: &'a Context,
    snapshot: &'a Snapshot,
    service: &'a ServiceFronts,
    asked: &'a ViewerRequest<'a>,
    verified: &'a VerifiedRequest<'a>,
    cmcd: Option<&'a Cmcd>,
}

/// `key` is the session key that the service finds in the request.
pub(super) async fn answer(
    context: &Context,
    snapshot: &Snapshot,
    service: &ServiceFronts,
    asked: &ViewerRequest<'_>,
    key: Option<&str>,
    cmcd: Option<&Cmcd>,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    let (target, state) = take_state(&asked.path);
    let request = asked.for_engine().path(&target).session_key(key.unwrap_or_default());
    let state = state.map(|query| PlayerState::read(context, snapshot, &asked.host, &query, None));
    let (verified, resumed) = identify(snapshot, service, &request, state)?;
    let service = &snapshot.config().fronts().services[verified.service()];
    let answer = Answer { context, snapshot, service, asked, verified: &verified, cmcd };

    let Some(wanted) = answer.wanted()? else { return answer.redirect(&verified.decide()?) };
    let manifest =
        context.manifests.get(&wanted).await.and_then(|it| check_query(&it, service).map(|()| it));
    let is_refresh = resumed.is_some();
    let mut state =
        resumed.unwrap_or_else(|| PlayerState::new(&asked.host, key, Some(&wanted.target)));
    let decision = match &manifest {
        // It gets the redirect that it would get without `manifests`.
        Err(_) if !is_refresh => verified.decide()?,
        _ => answer.place(&mut state)?,
    };
    let steered = manifest.and_then(|manifest| {
        let chosen = state.position.as_ref().map_or(FALLBACK, |it| &it.on);
        Ok((Pathways::sign(&manifest, &verified, &decision, chosen, &state.pathways)?, manifest))
    });
    match steered {
        _ if decision.reason() == Reason::Denied => Ok(render::denial()),
        Ok((pathways, manifest)) => {
            count(if is_refresh { "refreshed" } else { "steered" });
            render::manifest(answer.write(&manifest, &pathways, state)?, manifest.format(), headers)
                .await
        }
        Err(cause) => {
            count("redirected");
            wanted.origin.fetcher.note_redirect(wanted.path(), &cause);
            answer.redirect(&decision)
        }
    }
}

impl<'a> Answer<'a> {
    /// `None` for a request that the origin is not asked about.
    fn wanted(&self) -> Result<Option<Arc<Wanted>>, Problem> {
        let preview = self.snapshot.preview(&self.verified.request())?;
        let settings =
            self.service.manifests.as_ref().filter(|_| preview.reason() != Reason::Denied);
        Ok(settings.and_then(|settings| {
            let (base, target) = (
                origin_base(&preview, settings),
                target_at_origin(self.verified.path(), settings)?,
            );
            let origin = self.context.manifests.origin(&self.context.engine, settings);
            Some(Arc::new(Wanted { settings: settings.clone(), origin, base, target }))
        }))
    }

    /// Steering moves a player that follows it. Any other is moved by the order of a refreshed MPD.
    fn place(&self, state: &mut PlayerState) -> Result<Decision<'a>, Problem> {
        let Self { context, snapshot, service, verified, cmcd, .. } = *self;
        let (request, unsignable) = (verified.request(), &verified.unsignable());
        let player = Player {
            context,
            snapshot,
            service,
            request,
            report: None,
            cmcd,
            may_be_admitted: true,
        };
        if let Some(had_steered) = state.refresh.as_ref().map(|it| it.steers)
            && (player.catch_up_with_steering(state) || had_steered)
        {
            state.refresh.iter_mut().for_each(|it| it.steers = true);
            let current = state.position.as_ref().and_then(|it| player.pathway_named(&it.on));
            return Ok(snapshot.preview(
                &request.session_key(&state.session).current(current.unwrap_or_default()),
            )?);
        }
        player.place(state, unsignable)
    }

    fn write(
        &self,
        manifest: &Manifest,
        pathways: &Pathways,
        mut state: PlayerState,
    ) -> Result<String, Problem> {
        let Self { context, snapshot, service, asked, verified, .. } = *self;
        if !state.has_our_manifest() {
            state.pathways = pathways.ids();
        }
        state.lowest_bitrate =
            manifest.lowest_bitrate().filter(|_| service.quality != QualityMode::Off);
        state.is_in_live_mpd = manifest.is_live();
        let url = state.steering_url(context, snapshot, service, asked)?;
        if !manifest.is_live() {
            return Ok(pathways.write(manifest, &url, ""));
        }
        let (grant, since) = verified.grant();
        state.refresh.get_or_insert_with(|| Refresh { since, grant: grant.clone(), steers: false });
        Ok(pathways.write(manifest, &url, &refresh_url(context, snapshot, &asked.origin()?, state)))
    }

    fn redirect(&self, decision: &Decision<'_>) -> Result<Response, Problem> {
        cmcd::note_redirect(self.context, self.cmcd, decision);
        render::redirect(self.service, decision, self.verified.sign_location(decision, true)?)
    }
}

fn count(result: &'static str) {
    counter!("ucdn_manifests_total", "result" => result).increment(1);
}

pub(crate) fn describe_metrics() {
    describe_counter!("ucdn_manifests_total", "Requests for manifests, by how they were answered");
    ["steered", "refreshed", "redirected"]
        .into_iter()
        .for_each(|it| counter!("ucdn_manifests_total", "result" => it).increment(0));
}

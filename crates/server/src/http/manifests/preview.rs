//! What `ucdn manifest` shows.

use ucdn::{Reason, Request, Snapshot};
use ucdn_core::FALLBACK;
use ucdn_manifest::{Manifest, Source};
use ucdn_token::Grant;

use super::pathways::Pathways;
use super::request::{check_query, origin_base};
use crate::http::steering::{STEERING_PATH, unix_time};

/// A manifest as a client would get it now. It counts nothing, and its steering URLs
/// have no state. `url` is where the manifest is from, if that is not the service's origin.
pub fn preview_manifest(
    snapshot: &Snapshot,
    request: &Request<'_>,
    bytes: &[u8],
    url: Option<&str>,
) -> Result<String, String> {
    let verified = snapshot
        .resume(request, Grant::everything(), unix_time())
        .ok_or("no service has this host and path")?;
    let (service, (_, scheme, host, path)) =
        (&snapshot.config().fronts().services[verified.service()], request.parts());
    let decision = snapshot.preview(request).map_err(|error| error.to_string())?;
    if decision.reason() == Reason::Denied {
        return Err("a route denies this client".into());
    }
    let here = format!("{}://{host}", scheme.unwrap_or(ucdn::Scheme::Https));
    let settings = service.manifests.as_deref();
    let origin = settings.map_or(here.clone(), |it| origin_base(&decision, it));
    let url = url.map_or(format!("{origin}{path}"), String::from);
    let aliases = settings.iter().flat_map(|it| &it.aliases).map(String::as_str);
    let bases = Vec::from_iter(url.strip_suffix(path).into_iter().chain([&*origin]).chain(aliases));
    let manifest = Manifest::parse(bytes, &Source { url: &url, path, bases: &bases })
        .map_err(|cause| cause.to_string())?;
    check_query(&manifest, service)?;
    let pathways =
        Pathways::sign(&manifest, &verified, &decision, decision.dcdn().unwrap_or(FALLBACK), &[])?;
    let steering_url = service.steering_url.clone().unwrap_or(format!("{here}{STEERING_PATH}"));
    Ok(pathways.write(
        &manifest,
        &format!("{steering_url}?STATE"),
        &format!("{here}{path}?ucdn-state=STATE"),
    ))
}

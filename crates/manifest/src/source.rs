//! Where a manifest came from, and which of its URLs the CDNs can serve.

use url::{Position, Url};

use crate::unsteerable::{MOST_URL_BYTES, Unsteerable};

/// Where a manifest came from.
#[derive(Clone, Copy, Debug)]
pub struct Source<'a> {
    /// The URL that it was fetched from.
    pub url: &'a str,
    /// The path that viewers ask for it by, without a query.
    pub path: &'a str,
    /// URLs to which a viewer's path is appended, such as the origin's and the service's own. What lies
    /// under one of them is on every CDN.
    pub bases: &'a [&'a str],
}

/// Resolves a manifest's URLs, and keeps track of the directory that holds them all.
pub(crate) struct Resolver {
    pub(crate) url: Url,
    bases: Vec<Url>,
    pub(crate) directory: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Resolved {
    pub(crate) url: Url,
    /// What viewers ask the CDNs for, with any query and fragment; `None` on another host.
    pub(crate) target: Option<String>,
}

impl Resolver {
    /// Also returns the manifest itself, as the base of its URLs.
    pub(crate) fn new(source: &Source<'_>) -> Result<(Self, Resolved), Unsteerable> {
        let parse = |url: &str| {
            Url::parse(url).map_err(|_| Unsteerable::malformed(1, "its own URL is not valid"))
        };
        let bases = source.bases.iter().map(|it| parse(it)).collect::<Result<_, _>>()?;
        let resolver =
            Self { url: parse(source.url)?, bases, directory: directory_of(source.path).into() };
        let own = resolver.locate(resolver.url.clone());
        own.target.as_ref().ok_or(Unsteerable::OutsideOrigin { line: 1 })?;
        Ok((resolver, own))
    }

    pub(crate) fn resolve(
        &self,
        base: &Resolved,
        reference: &str,
        line: usize,
    ) -> Result<Resolved, Unsteerable> {
        if reference.len() > MOST_URL_BYTES {
            return Err(Unsteerable::malformed(line, "a URL is longer than 8192 bytes"));
        }
        let url = base
            .url
            .join(reference)
            .map_err(|_| Unsteerable::malformed(line, "a URL is not valid"))?;
        let resolved = self.locate(url);
        // Viewers cannot reach the packager, and must not learn its name from us.
        if resolved.target.is_none() && base.target.is_some() && !has_authority(reference) {
            return Err(Unsteerable::OutsideOrigin { line });
        }
        Ok(resolved)
    }

    /// Widens the directory until it holds a target.
    pub(crate) fn include(&mut self, target: &str) {
        self.directory.truncate(common_directory(&self.directory, target).len());
    }

    fn locate(&self, url: Url) -> Resolved {
        let under = |base: &Url| {
            let is_same_host = ["http", "https"].contains(&url.scheme())
                && (url.host(), url.port(), url.username()) == (base.host(), base.port(), "");
            let rest =
                url[Position::BeforePath..].strip_prefix(base.path().trim_end_matches('/'))?;
            (is_same_host && rest.starts_with('/')).then(|| rest.to_owned())
        };
        Resolved { target: self.bases.iter().find_map(under), url }
    }
}

/// Whether a reference names its own scheme or host.
pub(crate) fn has_authority(reference: &str) -> bool {
    reference.starts_with("//") || Url::parse(reference).is_ok()
}

/// Whether a reference stays within its base's directory, whatever a CDN puts before that.
pub(crate) fn stays_below(reference: &str) -> bool {
    let path = path_of(reference);
    let is_parent = |segment: &str| segment.to_ascii_lowercase().replace("%2e", ".") == "..";
    !has_authority(reference)
        && !reference.starts_with('?')
        && !path.starts_with(['/', '\\'])
        && !path.split(['/', '\\']).any(is_parent)
}

/// The shortest reference from one target to another.
pub(crate) fn relative(base: &str, target: &str) -> String {
    let shared = common_directory(base, target).len();
    let up = "../".repeat(directory_of(base)[shared..].matches('/').count());
    let rest = &target[shared..];
    let is_ambiguous =
        path_of(rest).split('/').next().is_some_and(|it| it.is_empty() || it.contains(':'));
    format!("{}{rest}", if up.is_empty() && is_ambiguous { "./" } else { &up })
}

pub(crate) fn path_of(target: &str) -> &str {
    target.split(['?', '#']).next().unwrap_or_default()
}

fn directory_of(target: &str) -> &str {
    let path = path_of(target);
    &path[..path.rfind('/').map_or(0, |at| at + 1)]
}

fn common_directory<'a>(one: &'a str, other: &str) -> &'a str {
    let segments =
        directory_of(one).split_inclusive('/').zip(directory_of(other).split_inclusive('/'));
    &one[..segments.take_while(|(a, b)| a == b).map(|(it, _)| it.len()).sum()]
}

//! Why a manifest is not rewritten, and the bounds on those that are.

/// The largest manifest.
pub const MOST_BYTES: usize = 4 << 20;
/// Of a playlist's variants and renditions together, since each is copied for every pathway.
pub(crate) const MOST_STREAMS: usize = 1000;
pub(crate) const MOST_URL_BYTES: usize = 8192;
pub(crate) const DEEPEST_ELEMENT: usize = 64;

/// Why a manifest cannot be steered safely. It holds none of the manifest's text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message says what its variant means")]
pub enum Unsteerable {
    #[error("it is larger than 4 MiB")]
    TooLarge,
    #[error("it has more than 1,000 variants and renditions, or its URLs come to more than 4 MiB")]
    TooManyStreams,
    #[error("it is not UTF-8")]
    NotUtf8,
    #[error("it is neither an HLS playlist nor a DASH MPD")]
    NotAManifest,
    #[error("line {line}: {fault}")]
    Malformed { line: usize, fault: &'static str },
    #[error("it is a media playlist, and only a multivariant playlist can have pathways")]
    MediaPlaylist,
    #[error("it lists no variant or representation")]
    Empty,
    #[error("it has content steering already")]
    AlreadySteered,
    #[error("it has redundant streams or several BaseURLs already")]
    Redundant,
    #[error("line {line}: its media is on a host that is neither the origin nor the service")]
    OtherHost { line: usize },
    #[error("line {line}: a URL leads outside the origin's path")]
    OutsideOrigin { line: usize },
    #[error("line {line}: a URL has a variable that the playlist does not give a value")]
    Variable { line: usize },
    #[error("line {line}: a URL cannot be made relative to its BaseURL")]
    NotRelative { line: usize },
    #[error("line {line}: it has a remote element with a relative URL")]
    RemoteElement { line: usize },
    #[error("line {line}: its Location names another MPD, or a session at the packager")]
    Relocated { line: usize },
}

impl Unsteerable {
    /// Whether it may be an error page, or a file that was read while it was being written.
    pub fn is_corrupt(self) -> bool {
        matches!(self, Self::NotUtf8 | Self::NotAManifest | Self::Malformed { .. } | Self::Empty)
    }

    pub(crate) fn malformed(line: usize, fault: &'static str) -> Self {
        Self::Malformed { line, fault }
    }
}

//! A parsed manifest of either format.

use crate::source::{Resolver, Source};
use crate::template::{Format, Parsed, Steering, Writer};
use crate::unsteerable::{MOST_BYTES, Unsteerable};
use crate::{dash, hls};

/// A manifest that can be steered.
#[derive(Debug)]
pub struct Manifest {
    format: Format,
    directory: String,
    parsed: Parsed,
    bytes: usize,
}

impl Manifest {
    /// Its content decides its format.
    pub fn parse(bytes: &[u8], source: &Source<'_>) -> Result<Self, Unsteerable> {
        if bytes.len() > MOST_BYTES {
            return Err(Unsteerable::TooLarge);
        }
        let text = str::from_utf8(bytes).map_err(|_| Unsteerable::NotUtf8)?;
        let text = text.trim_start_matches('\u{feff}').trim_ascii_start();
        let (mut resolver, own) = Resolver::new(source)?;
        let (format, parsed) = match text {
            _ if text.starts_with("#EXTM3U") => {
                (Format::Hls, hls::parse(text, &mut resolver, &own)?)
            }
            _ if text.starts_with('<') => (Format::Dash, dash::parse(text, &mut resolver, &own)?),
            _ => return Err(Unsteerable::NotAManifest),
        };
        Ok(Self { format, directory: resolver.directory, bytes: parsed.template.bytes(), parsed })
    }

    /// HLS or DASH.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The deepest directory that holds the manifest and everything that it names on the CDNs, as a
    /// path that viewers ask for. A token for the segments must cover it.
    pub fn directory(&self) -> &str {
        &self.directory
    }

    /// Whether it is an MPD that players refresh.
    pub fn is_live(&self) -> bool {
        self.parsed.is_live
    }

    /// Whether players pass the query of its own URL on to the CDNs, by `QUERYPARAM` or `useMPDUrlQuery`.
    pub fn reads_own_query(&self) -> bool {
        self.parsed.reads_own_query
    }

    /// The bits per second that a player needs at the least, if it says.
    pub fn lowest_bitrate(&self) -> Option<u64> {
        self.parsed.lowest_bitrate
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The manifest for one viewer.
    pub fn write(&self, steering: &Steering<'_>) -> String {
        let out = String::with_capacity(self.bytes + 1024);
        let mut writer = Writer { format: self.format, directory: &self.directory, steering, out };
        writer.write(&self.parsed.template, 0);
        writer.out
    }
}

//! ffmpeg as a packager, and nginx as its web server and as caches that each demand their own token.

use super::*;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stream {
    HlsOnDemand,
    HlsLive,
    DashOnDemand,
    DashLive,
}

/// Its files are under `/live/match/`.
pub(super) struct Packager {
    pub(super) port: u16,
    _server: Process,
    _encoder: Process,
}

/// An nginx whose `secure_link` wants `/SIGNATURE/EXPIRES` before a path, for two levels of directories.
pub(super) struct Cache {
    pub(super) port: u16,
    name: &'static str,
    log: std::path::PathBuf,
    server: Option<Process>,
}

impl Stream {
    pub(super) fn path(self) -> &'static str {
        match self {
            Self::HlsOnDemand | Self::HlsLive => "/live/match/main.m3u8",
            Self::DashOnDemand | Self::DashLive => "/live/match/main.mpd",
        }
    }

    fn is_live(self) -> bool {
        matches!(self, Self::HlsLive | Self::DashLive)
    }

    /// Two sizes of video and an audio group, in segments of a second.
    fn arguments(self) -> Vec<&'static str> {
        let input = if self.is_live() { "-re -f lavfi -t 600" } else { "-f lavfi -t 240" };
        let encode = "-i testsrc=size=160x90:rate=10[out0];sine=sample_rate=32000[out1] -map 0:v -map 0:v -map 0:a \
            -c:v libx264 -preset ultrafast -tune zerolatency -pix_fmt yuv420p -g 10 -b:v:0 60k -b:v:1 30k -s:v:1 96x54 -c:a aac -b:a 16k";
        let hls = "-f hls -hls_time 1 -master_pl_name main.m3u8 -hls_segment_filename %v/%d.m4s -hls_segment_type fmp4";
        let (format, output) = match self {
            Self::HlsOnDemand => (hls, "-hls_playlist_type vod %v/media.m3u8"),
            Self::HlsLive => (hls, "-hls_list_size 60 -hls_flags temp_file %v/media.m3u8"),
            Self::DashOnDemand => ("-f dash -seg_duration 1", "main.mpd"),
            Self::DashLive => {
                ("-f dash -seg_duration 1", "-window_size 60 -update_period 1 main.mpd")
            }
        };
        let groups = match format == hls {
            true => ["-var_stream_map", "v:0,agroup:a v:1,agroup:a a:0,agroup:a,default:yes"],
            false => ["-adaptation_sets", "id=0,streams=v id=1,streams=a"],
        };
        let words = ["-v error", input, encode, format].into_iter().flat_map(str::split_whitespace);
        words.chain(groups).chain(output.split(' ')).collect()
    }
}

impl Packager {
    pub(super) fn start(site: &Site, stream: Stream) -> Self {
        let (folder, port) = (site.path("www/live/match"), free_port());
        std::fs::create_dir_all(&folder).unwrap();
        let mut encoder =
            Process::start(Command::new("ffmpeg").current_dir(&folder).args(stream.arguments()));
        let enough = ["0/6.m4s", "chunk-stream0-00007.m4s"].map(|name| folder.join(name));
        eventually(|| match encoder.has_ended() {
            Some(status) => status.success() || panic!("ffmpeg has ended with {status}"),
            None => stream.is_live() && enough.iter().any(|it| it.exists()),
        });
        let root = site.path("www").display().to_string();
        let _server = nginx(
            site,
            &format!(
                "access_log off; server {{ listen 127.0.0.1:{port}; root {root}; etag off; if_modified_since off; }}"
            ),
            port,
        );
        Self { port, _server, _encoder: encoder }
    }
}

impl Cache {
    pub(super) fn start(site: &Site, name: &'static str, origin: u16) -> Self {
        let (port, log) = (free_port(), site.path(&format!("{name}.log")));
        let config = format!(
            r#"log_format short '$status $msec $uri';
            server {{
                listen 127.0.0.1:{port};
                access_log {} short;
                add_header Access-Control-Allow-Origin * always;
                location ~ "^/(?<signature>[^/]+)/(?<until>\d+)(?<directory>/[^/]+/[^/]+/)(?<file>.*)$" {{
                    secure_link $signature,$until;
                    secure_link_md5 "$until$directory secret-of-{name}";
                    if ($secure_link != 1) {{ return 403; }}
                    proxy_pass http://127.0.0.1:{origin}$directory$file;
                }}
                location = /health {{ return 200; }}
                location / {{ return 403; }}
            }}"#,
            log.display()
        );
        Self { port, name, log, server: Some(nginx(site, &config, port)) }
    }

    /// Its value for `sign`.
    pub(super) fn scheme(&self) -> String {
        format!(
            "{{ kind = 'template', algorithm = 'md5', encoding = 'base64url', key = 'secret-of-{}', placement = 'path', \
             message = '{{expires}}{{directory}} {{key}}', token = '{{signature}}/{{expires}}', depth = 2, decode-path = true }}",
            self.name
        )
    }

    pub(super) fn target(&self) -> String {
        format!("{}.example:{}", self.name, self.port)
    }

    pub(super) fn kill(&mut self) {
        self.server = None;
    }

    /// How many of its answers had this status and a path that ends so.
    pub(super) fn answers(&self, status: u16, ending: &str) -> usize {
        let log = std::fs::read_to_string(&self.log).unwrap();
        log.lines().filter(|it| it.starts_with(&status.to_string()) && it.ends_with(ending)).count()
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "--- log of {}:\n{}",
                self.name,
                std::fs::read_to_string(&self.log).unwrap_or_default()
            );
        }
    }
}

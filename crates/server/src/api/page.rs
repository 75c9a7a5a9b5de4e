//! The status page, served from the binary.

use axum::Router;
use axum::routing::get;
use http::header;

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = [
        ("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
        ("/page/style.css", "text/css", include_str!("../page/style.css")),
        ("/page/main.js", SCRIPT, include_str!("../page/main.js")),
        ("/page/api.js", SCRIPT, include_str!("../page/api.js")),
        ("/page/chart.js", SCRIPT, include_str!("../page/chart.js")),
        ("/page/dom.js", SCRIPT, include_str!("../page/dom.js")),
        ("/page/explain.js", SCRIPT, include_str!("../page/explain.js")),
        ("/page/attention.js", SCRIPT, include_str!("../page/attention.js")),
        ("/page/dcdns.js", SCRIPT, include_str!("../page/dcdns.js")),
        ("/page/limit.js", SCRIPT, include_str!("../page/limit.js")),
        ("/page/traffic.js", SCRIPT, include_str!("../page/traffic.js")),
    ];
    files.into_iter().fold(Router::new(), |router, (path, content_type, body)| {
        let headers = [
            (header::CONTENT_TYPE, content_type),
            (
                header::CONTENT_SECURITY_POLICY,
                "default-src 'self'; img-src data:; frame-ancestors 'none'",
            ),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(async move || (headers, body)))
    })
}

const SCRIPT: &str = "text/javascript; charset=utf-8";

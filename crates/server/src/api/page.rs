//! The status page, served from the binary.

use axum::Router;
use axum::routing::get;
use http::header;

/// The path, content type and text of one of the page's modules.
macro_rules! script {
    ($name:literal) => {
        (concat!("/page/", $name), SCRIPT, include_str!(concat!("../page/", $name)))
    };
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = [
        ("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
        ("/page/style.css", "text/css", include_str!("../page/style.css")),
        script!("api.js"),
        script!("attention.js"),
        script!("billing.js"),
        script!("cache.js"),
        script!("chart.js"),
        script!("condition.js"),
        script!("connection.js"),
        script!("dcdns.js"),
        script!("dom.js"),
        script!("dry-run.js"),
        script!("events.js"),
        script!("explain.js"),
        script!("flows.js"),
        script!("format.js"),
        script!("history.js"),
        script!("limit.js"),
        script!("main.js"),
        script!("override-form.js"),
        script!("overrides.js"),
        script!("patch.js"),
        script!("quality.js"),
        script!("review.js"),
        script!("services.js"),
        script!("session.js"),
        script!("traffic-chart.js"),
        script!("viewers.js"),
        script!("widgets.js"),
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

//! The logins that give a token: OAuth 2.0's, and Traffic Control's.

use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use http::{HeaderValue, header};
use reqwest::RequestBuilder;
use serde::Deserialize;
use url::Url;

use super::body::{MAX_ERROR_BODY, describe, read_body};
use super::error_response::refusal;
use crate::base::clock;
use crate::base::failure::Failure;
use crate::config::{Auth, SourceLocation};

/// A token, and how long it lasts. `post` starts a request.
pub(super) async fn log_in(
    auth: &Auth,
    wanted: &Url,
    post: &(impl Fn(&Url) -> RequestBuilder + Sync),
) -> Result<(String, Duration), Failure> {
    let secret = auth.secret().reveal()?;
    match auth {
        Auth::Oauth2 {
            token_url: SourceLocation::Url(url),
            client_id,
            scope,
            audience,
            resource,
            secret_in_body,
            ..
        } => {
            let optional = [("scope", scope), ("audience", audience), ("resource", resource)];
            let mut form = vec![("grant_type", "client_credentials")];
            form.extend(
                optional.into_iter().filter_map(|(name, value)| Some((name, value.as_deref()?))),
            );
            // RFC 6749 §2.3.1 form-encodes both before joining them.
            let proof = basic(&encoded(client_id), &encoded(&secret));
            let mut request = post(url).header(header::ACCEPT, "application/json");
            if *secret_in_body {
                form.extend([("client_id", &**client_id), ("client_secret", &secret)]);
            } else {
                request = request.header(header::AUTHORIZATION, format!("Basic {proof}"));
            }
            oauth2_token(
                succeed(request.form(&form), &[encoded(&secret), proof, secret.clone()]).await?,
            )
            .await
        }
        Auth::TrafficControl { username, login_url, .. } => {
            let url = login_url
                .as_ref()
                .and_then(SourceLocation::url)
                .cloned()
                .unwrap_or_else(|| beside(wanted));
            let body = serde_json::json!({"u": username, "p": secret});
            let request = post(&url).header(header::CONTENT_TYPE, "application/json");
            traffic_control_token(&succeed(request.body(body.to_string()), &[secret]).await?)
        }
        _ => Err("this kind of auth has no login".into()),
    }
}

/// From /api/5.0/OC/FCI/advertisement to /api/5.0/user/login.
fn beside(wanted: &Url) -> Url {
    let api = wanted.path().split_once("/OC/").map_or("/api/5.0", |(api, _)| api);
    let mut url = wanted.clone();
    url.set_path(&format!("{api}/user/login"));
    url.set_query(None);
    url
}

pub(super) fn basic(username: &str, password: &str) -> String {
    BASE64.encode(format!("{username}:{password}"))
}

fn encoded(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

async fn oauth2_token(response: reqwest::Response) -> Result<(String, Duration), Failure> {
    #[derive(Deserialize)]
    struct Grant {
        access_token: String,
        #[serde(default)]
        expires_in: serde_json::Value,
    }
    let body = read_body(response, MAX_ERROR_BODY).await?;
    let grant: Grant =
        serde_json::from_slice(&body).map_err(|_| "the reply has no access_token")?;
    let life = grant.expires_in.as_f64().or_else(|| grant.expires_in.as_str()?.parse().ok());
    Ok((grant.access_token, clock::from_seconds(life.unwrap_or(3600.0))))
}

/// Traffic Control sends its token as a cookie. It lasts six hours, however much it is used.
fn traffic_control_token(response: &reqwest::Response) -> Result<(String, Duration), Failure> {
    let cookies =
        response.headers().get_all(header::SET_COOKIE).iter().flat_map(HeaderValue::to_str);
    let token = cookies
        .into_iter()
        .find_map(|cookie| cookie.split(';').next()?.strip_prefix("access_token="));
    let token = token.ok_or("the reply sets no access_token cookie")?;
    Ok((token.to_owned(), Duration::from_secs(6 * 3600)))
}

async fn succeed(
    request: RequestBuilder,
    secrets: &[String],
) -> Result<reqwest::Response, Failure> {
    let response = request.send().await.map_err(describe)?;
    if response.status().is_success() {
        Ok(response)
    } else {
        Err(refusal(response, secrets).await)
    }
}

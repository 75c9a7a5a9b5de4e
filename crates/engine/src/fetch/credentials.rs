//! The `Authorization` header, and the logins that some kinds of it need.

use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use digest_auth::{AuthContext, WwwAuthenticateHeader};
use http::{HeaderMap, HeaderValue, header};
use reqwest::{Client, RequestBuilder};
use serde::Deserialize;
use tokio::sync::Mutex;
use url::Url;

use super::body::{MAX_ERROR_BODY, describe, read_body};
use crate::base::clock;
use crate::config::{Auth, Location};

pub(super) struct Credentials {
    auth: Auth,
    /// Held across a login, so that one login serves all the fetches that wait for it.
    session: Mutex<Session>,
}

#[derive(Default)]
struct Session {
    /// A token from a login, and when to stop using it.
    token: Option<(String, Duration)>,
    challenge: Option<WwwAuthenticateHeader>,
    last_sent: String,
}

impl Credentials {
    pub(super) fn new(auth: Auth) -> Self {
        Self { auth, session: Mutex::default() }
    }

    /// `None` until a Digest server has sent its challenge.
    pub(super) async fn authorization<'c>(
        &self,
        url: &Url,
        client_for: &(impl Fn(&Url) -> &'c Client + Sync),
    ) -> Result<Option<HeaderValue>, String> {
        let mut session = self.session.lock().await;
        let proof = match &self.auth {
            Auth::Bearer { token } => format!("Bearer {}", token.reveal()?),
            Auth::Basic { username, password } => {
                format!("Basic {}", BASE64.encode(format!("{username}:{}", password.reveal()?)))
            }
            Auth::Digest { username, password } => {
                let Some(challenge) = &mut session.challenge else { return Ok(None) };
                let target = &url[url::Position::BeforePath..url::Position::AfterQuery];
                let context = AuthContext::new(username, password.reveal()?, target);
                let answer = challenge.respond(&context);
                answer.map_err(|_| "the Digest challenge cannot be answered")?.to_header_string()
            }
            Auth::Oauth2 { .. } | Auth::TrafficControl { .. } => {
                let token = match session.token.take().filter(|(_, until)| clock::now() < *until) {
                    Some(token) => token,
                    None => {
                        let login = self.log_in(url, client_for).await;
                        let (token, life) =
                            login.map_err(|why| format!("the login failed: {why}"))?;
                        (token, clock::now() + life.mul_f64(0.9))
                    }
                };
                format!("Bearer {}", session.token.insert(token).0)
            }
        };
        let mut value = HeaderValue::try_from(&proof)
            .map_err(|_| "the credential has characters that a header cannot hold")?;
        value.set_sensitive(true);
        session.last_sent = proof;
        Ok(Some(value))
    }

    /// Takes note of a 401. Returns whether another try may succeed.
    pub(super) async fn renew(&self, response: &HeaderMap) -> bool {
        let mut session = self.session.lock().await;
        if let Auth::Digest { .. } = self.auth {
            let offers =
                response.get_all(header::WWW_AUTHENTICATE).iter().flat_map(HeaderValue::to_str);
            session.challenge = offers.into_iter().find_map(|offer| digest_auth::parse(offer).ok());
        }
        session.token.take().is_some() || session.challenge.is_some()
    }

    /// Whether a response repeats a secret of ours.
    pub(super) async fn appear_in(&self, body: &[u8]) -> bool {
        let (Auth::Bearer { token: secret }
        | Auth::Basic { password: secret, .. }
        | Auth::Digest { password: secret, .. }
        | Auth::TrafficControl { password: secret, .. }
        | Auth::Oauth2 { client_secret: secret, .. }) = &self.auth;
        let session = self.session.lock().await;
        let sent = session.last_sent.split_once(' ').map(|(_, proof)| proof.to_owned());
        let body = String::from_utf8_lossy(body).replace("\\/", "/");
        [sent, secret.reveal().ok()].iter().flatten().any(|secret| body.contains(secret))
    }

    /// A token, and how long it lasts.
    async fn log_in<'c>(
        &self,
        wanted: &Url,
        client_for: &(impl Fn(&Url) -> &'c Client + Sync),
    ) -> Result<(String, Duration), String> {
        let post = |url: &Url| client_for(url).post(url.clone());
        match &self.auth {
            Auth::Oauth2 { token_url: Location::Url(url), client_id, client_secret, scope } => {
                // RFC 6749 §2.3.1 form-encodes both before joining them.
                let encode = |text: &str| {
                    url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>()
                };
                let mut form = vec![("grant_type", "client_credentials")];
                form.extend(scope.as_deref().map(|scope| ("scope", scope)));
                let request =
                    post(url).basic_auth(encode(client_id), Some(encode(&client_secret.reveal()?)));
                oauth2_token(request.form(&form)).await
            }
            Auth::TrafficControl { username, password, login_url } => {
                let url = match login_url.as_ref().and_then(Location::url) {
                    Some(url) => url.clone(),
                    // From /api/5.0/OC/FCI/advertisement to /api/5.0/user/login.
                    None => {
                        let api =
                            wanted.path().split_once("/OC/").map_or("/api/5.0", |(api, _)| api);
                        let mut url = wanted.clone();
                        url.set_path(&format!("{api}/user/login"));
                        url.set_query(None);
                        url
                    }
                };
                let body = serde_json::json!({"u": username, "p": password.reveal()?});
                let request = post(&url).header(header::CONTENT_TYPE, "application/json");
                traffic_control_token(request.body(body.to_string())).await
            }
            _ => Err("this kind of auth has no login".into()),
        }
    }
}

async fn oauth2_token(request: RequestBuilder) -> Result<(String, Duration), String> {
    #[derive(Deserialize)]
    struct Grant {
        access_token: String,
        #[serde(default)]
        expires_in: serde_json::Value,
    }
    let body = read_body(succeed(request).await?, MAX_ERROR_BODY).await?;
    let grant: Grant =
        serde_json::from_slice(&body).map_err(|_| "the reply has no access_token")?;
    let life = grant.expires_in.as_f64().or_else(|| grant.expires_in.as_str()?.parse().ok());
    Ok((grant.access_token, clock::from_seconds(life.unwrap_or(3600.0))))
}

/// Traffic Control sends its token as a cookie. It lasts six hours, however much it is used.
async fn traffic_control_token(request: RequestBuilder) -> Result<(String, Duration), String> {
    let response = succeed(request).await?;
    let cookies =
        response.headers().get_all(header::SET_COOKIE).iter().flat_map(HeaderValue::to_str);
    let token = cookies
        .into_iter()
        .find_map(|cookie| cookie.split(';').next()?.strip_prefix("access_token="));
    let token = token.ok_or("the reply sets no access_token cookie")?;
    Ok((token.to_owned(), Duration::from_secs(6 * 3600)))
}

async fn succeed(request: RequestBuilder) -> Result<reqwest::Response, String> {
    let response = request.send().await.map_err(describe)?;
    match response.status() {
        status if status.is_success() => Ok(response),
        status => Err(format!("HTTP status {status}")),
    }
}

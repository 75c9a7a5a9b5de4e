//! Our tokens against Akamai's and AWS's libraries, and against nginx and Traffic Server as verifiers.

use super::*;
use crate::manifests::{PLAYLIST, between};
use crate::redirect::visit;

/// Prints the value of a JavaScript expression.
fn node(expression: &str) -> String {
    let modules = std::env::var("UCDN_PLAYERS").expect("UCDN_PLAYERS is not set");
    let script = format!(
        "const EdgeAuth = require('{modules}/akamai-edgeauth'), aws = require('{modules}/@aws-sdk/cloudfront-signer'),
            crypto = require('crypto'), fs = require('fs'); {expression}"
    );
    output_of("node", &["--no-warnings", "--print", &script]).trim().into()
}

fn start(site: &mut Site, verify: &str, sign: &str) -> Daemon {
    site.service += &format!("verify = {verify}");
    site.serve(&contracted("east", &format!("sign = {sign}")))
}

fn location(daemon: &Daemon, url: &str) -> String {
    visit(daemon, url.trim_start_matches(&format!("http://{HOST}")), "").header("location").into()
}

#[test]
#[ignore = "needs node, and the npm packages at UCDN_PLAYERS"]
fn akamai_edgeauth_makes_the_tokens_that_we_verify_and_the_same_as_we_sign() {
    for algorithm in ["sha256", "sha1", "md5"] {
        let mut site = Site::new();
        let scheme = format!(
            "{{ kind = 'akamai', key = 'c0ffee', salt = 'salt', algorithm = 'hmac-{algorithm}' }}"
        );
        let daemon = start(&mut site, &scheme, &scheme);
        let token = |options: &str, call: &str| {
            node(&format!(
                "new EdgeAuth({{key: 'c0ffee', salt: 'salt', algorithm: '{algorithm}', {options}}}).{call}"
            ))
        };
        for (options, call, ours) in [
            (
                "sessionId: 'a b', payload: 'p', escapeEarly: true",
                "generateACLToken(['/vod/*', '/li?e/*'])",
                "generateACLToken('/live/one/*')",
            ),
            (
                "startTime: 'now'",
                "generateACLToken('/live/*.ts')",
                "generateURLToken('/live/one/A.ts')",
            ),
            (
                "escapeEarly: true",
                "generateURLToken('/live/one/A.ts')",
                "generateURLToken('/live/one/A.ts')",
            ),
        ] {
            for ip in ["", "ip: '127.0.0.1',"] {
                let viewers = token(&format!("{ip} windowSeconds: 600, {options}"), call);
                let signed = location(&daemon, &format!("/live/one/A.ts?__token__={viewers}"));
                let [start, end] = ["st=", "exp="].map(|it| between(&signed, it, "~").remove(0));
                let expected = token(&format!("{ip} startTime: {start}, endTime: {end}"), ours);
                assert_eq!(
                    signed,
                    format!("http://cdn.east.example/live/one/A.ts?__token__={expected}")
                );
            }
        }
    }
}

#[test]
#[ignore = "needs node, and the npm packages at UCDN_PLAYERS"]
fn the_cloudfront_signer_makes_the_urls_that_we_verify_and_the_same_as_we_sign() {
    for (kind, options, format) in
        [("rsa", "modulusLength: 2048", "pkcs1"), ("ec", "namedCurve: 'P-256'", "sec1")]
    {
        let mut site = Site::new();
        let keys = node(&format!(
            "const pair = crypto.generateKeyPairSync('{kind}', {{{options}}});
            [pair.privateKey.export({{type: '{format}', format: 'pem'}}), pair.publicKey.export({{type: 'spki', format: 'pem'}})].join('|')"
        ));
        let (private, public) = keys.split_once('|').unwrap();
        let [private, public] = [("private.pem", private), ("public.pem", public)]
            .map(|(name, pem)| site.write(name, pem));
        let verify = format!("{{ kind = 'cloudfront', public-key = {{ file = '{public}' }} }}");
        let daemon = start(
            &mut site,
            &verify,
            &format!("{{ kind = 'cloudfront', key = {{ file = '{private}' }}, key-id = 'K1' }}"),
        );
        let sign = |host: &str, terms: &str| {
            node(&format!(
                "aws.getSignedUrl({{url: 'http://{host}/live/a.ts?x=1', keyPairId: 'K1', privateKey: fs.readFileSync('{private}'), {terms}}})"
            ))
        };
        let canned = |_: &str, end: &str| format!("dateLessThan: new Date({end}000).toISOString()");
        let custom = |host: &str, end: &str| {
            format!(
                "policy: JSON.stringify({{Statement: [{{Resource: 'http://{host}/live/*', Condition: {{DateLessThan: {{'AWS:EpochTime': {end}}}}}}}]}})"
            )
        };
        for terms in [&canned as &dyn Fn(&str, &str) -> String, &custom] {
            let viewers = sign(HOST, &terms(HOST, "4000000000"));
            assert_eq!(location(&daemon, &viewers.replacen("/live/", "/paid/", 1)), "");
            let signed = location(&daemon, &viewers);
            let explained = site.run(&["token", "explain", &signed, "--dcdn", "east"]).1;
            let end = humantime::parse_rfc3339(&between(&explained, "until    ", "\n")[0]).unwrap();
            let end = end.duration_since(std::time::UNIX_EPOCH).unwrap().as_secs().to_string();
            let expected = sign(
                "cdn.east.example",
                &format!("algorithm: 'SHA256', {}", terms("cdn.east.example", &end)),
            );
            // An ECDSA signature differs each time.
            let fixed = |url: &str| {
                if kind == "rsa" {
                    url.into()
                } else {
                    url.replace(&between(url, "&Signature=", "&")[0], "")
                }
            };
            assert_eq!(fixed(&signed), fixed(&expected));
            assert_eq!(site.run(&["token", "explain", &expected, "--dcdn", "east"]).0, 0);
        }
    }
}

#[test]
#[ignore = "needs nginx"]
fn nginx_takes_a_secure_link_for_its_file_alone() {
    let (mut site, port) = (Site::new(), free_port());
    let rule = "secure_link $arg_md5,$arg_expires; secure_link_md5 \"$secure_link_expires$uri$remote_addr secret\"; return 200 [$secure_link];";
    let _cache = nginx(
        &site,
        &format!("access_log off; server {{ listen 127.0.0.1:{port}; location / {{ {rule} }} }}"),
        port,
    );
    let sign = "{ kind = 'template', algorithm = 'md5', encoding = 'base64url', key = 'secret', decode-path = true, \
        message = '{expires}{path}{client} {key}', token = 'md5={signature}&expires={expires}' }";
    let daemon = start(&mut site, "'none'", sign);
    for path in ["/a.ts", "/a%20b/%C3%A9.ts?x=1&md5=other"] {
        let signed = location(&daemon, path).replace("http://cdn.east.example", "");
        assert_eq!(
            [&signed, &signed.replace(".ts", ".mp4")]
                .map(|it| get(local(port), it, "Host: a").body),
            ["[1]", "[]"]
        );
    }
}

#[test]
#[ignore = "needs node, and traffic_server with its experimental plugins"]
fn traffic_server_takes_our_rfc_9246_tokens_in_the_query_and_in_the_path() {
    let (mut site, origin, port) = (Site::new(), Partner::new(), free_port());
    origin.serve("/live/a.m3u8", Reply::ok(PLAYLIST));
    origin.serve("/a.m3u8", Reply::ok(PLAYLIST));
    let key = |kind: &str, options: &str, algorithm: &str| -> Value {
        let jwk = format!(
            "crypto.generateKeyPairSync('{kind}', {{{options}}}).privateKey.export({{format: 'jwk'}})"
        );
        node(&format!("JSON.stringify({{...{jwk}, kid: '{algorithm}', alg: '{algorithm}'}})"))
            .parse()
            .unwrap()
    };
    let shared = json!({"kty": "oct", "kid": "HS256", "alg": "HS256", "k": "YSBzZWNyZXQgb2YgdGhpcnR5LXR3byBieXRlcyBvciBtb3Jl"});
    let keys = json!([
        shared,
        key("ec", "namedCurve: 'P-256'", "ES256"),
        key("rsa", "modulusLength: 2048", "RS256")
    ]);
    let keys = site.write("keys.json", json!({"our CDN": {"id": "east", "renewal_kid": "HS256", "strip_token": true, "keys": keys}}).to_string());
    let _cache = traffic_server(
        &site,
        port,
        &format!(
            "map http://cdn.east.example/ {} @plugin=uri_signing.so @pparam={keys}",
            origin.url("/")
        ),
    );
    // The origin has nothing there, so a token that is taken gets 404.
    let is_taken = |url: &str| {
        let status = get(
            local(port),
            url.trim_start_matches("http://cdn.east.example"),
            "Host: cdn.east.example",
        )
        .status;
        assert!([403, 404].contains(&status), "{url}: {status}");
        status == 404
    };
    for id in ["HS256", "ES256", "RS256"] {
        site.service = format!("manifests = {{ origin = '{}' }}\n", origin.url(""));
        let sign = format!(
            "{{ kind = 'uri-signing', keys = 'keys.json', key-id = '{id}', audience = 'east' }}"
        );
        let daemon = start(&mut site, "{ kind = 'akamai', key = 'aa' }", &sign);
        let answer = |path, options| {
            visit(&daemon, &site.sign(&format!("http://{HOST}{path}"), options), "")
        };
        for path in ["/live/a.m3u8", "/a.m3u8"] {
            let variant = answer(path, &[])
                .body
                .lines()
                .find(|it| it.starts_with("http"))
                .unwrap()
                .to_owned();
            assert!(
                is_taken(&variant) && is_taken(&variant.replace("high.m3u8", "v/1.ts?CMCD=a")),
                "{variant}"
            );
            assert_eq!(
                is_taken(&variant.replacen("/live", "/paid", 1)),
                !path.contains("live"),
                "{variant}"
            );
        }
        let one_file = answer("/live/a+b.ts?x=1", &["--file"]).header("location").to_owned();
        assert!(is_taken(&one_file) && !is_taken(&one_file.replace("b.ts", "b.tsx")), "{one_file}");
    }
}

fn traffic_server(site: &Site, port: u16, remap: &str) -> Process {
    let folder = site.path("ats").display().to_string();
    std::fs::create_dir(&folder).unwrap();
    let records = format!(
        "CONFIG proxy.config.http.server_ports STRING {port}:ip-in=127.0.0.1
         CONFIG proxy.config.admin.user_id STRING #-1
         CONFIG proxy.config.http.cache.http INT 0
         CONFIG proxy.config.log.logging_enabled INT 0
         CONFIG proxy.config.crash_log_helper STRING NULL
         CONFIG proxy.config.dns.nameservers STRING 127.0.0.1:9
         CONFIG proxy.config.dns.resolv_conf STRING NULL
         CONFIG proxy.config.exec_thread.autoconfig INT 0
         CONFIG proxy.config.exec_thread.limit INT 1\n"
    );
    let allow = "ip_allow: [{apply: in, ip_addrs: 127.0.0.1, action: allow, methods: ALL}]";
    let places = [
        "prefix",
        "exec_prefix",
        "bindir",
        "sbindir",
        "sysconfdir",
        "datadir",
        "includedir",
        "libdir",
        "localstatedir",
        "runtimedir",
        "logdir",
        "cachedir",
    ];
    let layout = places.map(|it| format!("{it}: {folder}\n")).concat()
        + "libexecdir: /usr/lib/trafficserver/modules\n";
    for (name, text) in [
        ("records.config", &*records),
        ("remap.config", remap),
        ("ip_allow.yaml", allow),
        ("runroot.yaml", &layout),
        ("storage.config", ""),
        ("plugin.config", ""),
    ] {
        site.write(&format!("ats/{name}"), text);
    }
    server("traffic_server", &[&format!("--run-root={folder}/runroot.yaml")], port)
}

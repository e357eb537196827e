//! From oauth2-proxy's options.

mod access;
mod open_routes;
mod options;
mod provider;
mod sources;

use serde_json::{Value, json};

pub use self::sources::Sources;

use self::options::Options;
use self::provider::{Kind, Provider};
use super::draft::{Draft, Object, claim};
use crate::http::Url;

/// Options that keep nobody out, each row with what holds here. A name may end in `*`. Any other
/// option that is not carried over may restrict access.
const HARMLESS: &str = include_str!("harmless.txt");

/// Whether or not it set them, an app may have been written to trust these.
const IDENTITY_HEADERS: [&str; 7] = [
    "x-forwarded-user",
    "x-forwarded-email",
    "x-forwarded-groups",
    "x-forwarded-preferred-username",
    "x-forwarded-access-token",
    "x-auth-request-*",
    "gap-*",
];

pub fn translate(mut options: Options) -> Draft {
    let (options, mut draft) = (&mut options, Draft::default());
    let mut provider = Provider::read(options, &mut draft);
    let prefers_email = options.is_on("prefer_email_to_user");
    let is_behind_proxy = options.is_on("reverse_proxy");

    let user = match provider.kind {
        _ if prefers_email => provider.email_claim.as_str(),
        Kind::GitHub => "login",
        Kind::GitLab => "nickname",
        _ => "sub",
    };
    headers(options, &mut draft, claim(user), claim(&provider.email_claim));
    site(options, &mut draft, is_behind_proxy);
    session(options, &mut draft);
    open_routes::translate(options, &mut draft, is_behind_proxy);
    access::translate(options, &mut draft, &mut provider, prefers_email);
    draft.set("providers", provider.into_list());

    for name in std::mem::take(options).unread() {
        match harmless(&name) {
            Some(instead) => draft.note(name, format!("not carried over; {instead}")),
            None => draft.block(name, "not carried over, and it may restrict access"),
        }
    }
    draft
}

fn harmless(name: &str) -> Option<&'static str> {
    let matches =
        |known: &str| known.strip_suffix('*').map_or(known == name, |s| name.starts_with(s));
    let mut rows = HARMLESS.lines().filter_map(|line| line.split_once(": "));
    rows.find(|(names, _)| names.split(' ').any(matches)).map(|(_, instead)| instead)
}

/// One with a password in it is refused, and so never copied.
fn url(options: &mut Options, draft: &mut Draft, name: &str) -> Option<Url> {
    Url::parse(&options.text(name)?).inspect_err(|problem| draft.block(name, problem)).ok()
}

fn site(options: &mut Options, draft: &mut Draft, is_behind_proxy: bool) {
    let prefix = options.text("proxy_prefix").unwrap_or("/oauth2".into());
    for (key, end) in [
        ("callback", "callback"),
        ("login", "start"),
        ("logout", "sign_out"),
        ("userinfo", "userinfo"),
    ] {
        draft.set(&format!("paths.{key}"), format!("{prefix}/{end}"));
    }
    match options.text("redirect_url").map(|text| (Url::parse(&text), text)) {
        Some((Ok(url), _)) => {
            draft.set("base_url", url.origin());
            if url.path() != "/" {
                draft.set("paths.callback", url.path());
            }
            return;
        }
        Some((_, path)) if path.starts_with('/') => draft.set("paths.callback", path),
        Some((Err(problem), _)) => draft.block("redirect_url", problem),
        None => {}
    }
    draft.set_some("trust_proxy", is_behind_proxy.then_some(true));
}

fn session(options: &mut Options, draft: &mut Draft) {
    options.text("cookie_secret");
    options.text("cookie_secret_file");
    draft.set("session.secrets", json!([{"env": "COOKIE_SECRET"}]));
    draft.set_some("session.path", options.text("cookie_path"));
    match options.list("cookie_domains").as_slice() {
        [] => {}
        [domain] => draft.set("session.domain", domain.trim_start_matches('.')),
        _ => {
            draft.note("cookie_domains", "session.domain takes one, so each host has its own login")
        }
    }
    let same_site = options.text("cookie_samesite");
    if same_site.as_deref() == Some("none") {
        draft.set("session.trusted_origins", json!([]));
        draft.note(
            "cookie_samesite",
            "list the sites that embed this one in session.trusted_origins",
        );
    }
    draft.set_some("session.same_site", same_site);
    match options.text("cookie_expire").map(|text| humantime::parse_duration(&text)) {
        Some(Ok(span)) if span.is_zero() => draft.note("cookie_expire", "a session lasts a week"),
        Some(Ok(span)) => draft.set("session.lifetime_s", span.as_secs()),
        Some(Err(_)) => draft.block("cookie_expire", "expected a duration such as 12h"),
        None => {}
    }
}

fn headers(options: &mut Options, draft: &mut Draft, user: Value, email: Value) {
    draft.protected.extend(IDENTITY_HEADERS.map(String::from));
    let passes_basic = options.flag("pass_basic_auth") != Some(false);
    let passes_user = options.flag("pass_user_headers") != Some(false) || passes_basic;
    let answers_with_user = options.is_on("set_xauthrequest");
    let passes_token = options.is_on("pass_access_token");

    let mut headers = Object::new();
    for (start, is_on) in [("x-forwarded", passes_user), ("x-auth-request", answers_with_user)] {
        let mut add = |end: &str, value: Value| headers.insert(format!("{start}-{end}"), value);
        if is_on {
            add("user", user.clone());
            add("email", email.clone());
            add("groups", "$roles".into());
            add("preferred-username", "preferred_username".into());
        }
        if passes_token && (is_on || start == "x-forwarded") {
            add("access-token", "$access_token".into());
        }
    }
    if options.is_on("pass_authorization_header") | options.is_on("set_authorization_header") {
        headers.insert("authorization".into(), json!({"claim": "$id_token", "prefix": "Bearer "}));
    }
    let has_password = options.text("basic_auth_password").is_some();
    if options.is_on("set_basic_auth") || (has_password && passes_basic) {
        draft.protected.insert("authorization".into());
        draft
            .note("basic_auth_password", "the app gets no Basic credential; have it read a header");
    }
    if answers_with_user {
        draft.note(
            "set_xauthrequest",
            "if a proxy asks /oauth2/auth with allowed_groups, allowed_emails or \
             allowed_email_domains, those rules are in its settings; add them as routes",
        );
    }
    draft.set("headers", headers);
}

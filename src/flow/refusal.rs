//! A failure as the client sees it: a page, JSON, or a gRPC message. The cause is not in it.

use serde_json::json;

use super::page::Page;
use super::{Exchange, endpoints, login};
use crate::credential::Via;
use crate::error::{Code, Failure};
use crate::http::{LocalPath, Reply};

pub(super) fn reply(x: &Exchange, failure: &Failure) -> Reply {
    let (code, status) = (failure.code, failure.code.status());
    let mut reply = if x.request.is_grpc() {
        // Envoy turns the status into a gRPC one and the body into its message.
        Reply { body: format!("{}: {}", code.name(), code.message()), ..Reply::new(status) }
    } else if x.request.wants_page() {
        page(x, failure).reply(status)
    } else {
        let description = [Some(code.message()), failure.shown.as_deref()].into_iter().flatten();
        let description = description.collect::<Vec<_>>().join(" ");
        Reply::json(
            status,
            &json!({"error": code.name(), "error_description": description, "request_id": x.request.trace_id()}),
        )
    };
    reply
        .headers
        .extend(challenges(x, failure).into_iter().map(|value| ("www-authenticate", value)));
    if code.is_temporary() {
        reply = reply.header("retry-after", "2");
    }
    match endpoints::find(x.gate, x.request).filter(|_| code == Code::MethodNotAllowed) {
        Some(endpoint) => reply.header("allow", endpoints::methods(endpoint).join(", ")),
        None => reply,
    }
}

/// RFC 6750 §3. A `Basic` challenge opens a browser's password box, so only a client that shows
/// it is no browser gets one: by `X-CSRF-Token`, which other sites cannot make a browser send.
fn challenges(x: &Exchange, failure: &Failure) -> Vec<String> {
    let (config, unauthorized) = (&x.gate.config, failure.code.status() == 401);
    let realm = format!(r#"realm="{}""#, config.name);
    let has_token =
        || !matches!(crate::credential::sources::find(&config.tokens, x.request, &x.jar), Ok(None));
    let bearer = match &failure.challenge {
        Some(parameters) => Some(format!("Bearer {realm}, {parameters}")),
        None if unauthorized && has_token() => Some(format!(
            r#"Bearer {realm}, error="invalid_token", error_description="{}""#,
            failure.code.message()
        )),
        None => unauthorized.then(|| format!("Bearer {realm}")),
    };
    let basic =
        unauthorized && config.basic_auth.is_some() && !x.request.header("x-csrf-token").is_empty();
    basic.then(|| format!(r#"Basic {realm}, charset="UTF-8""#)).into_iter().chain(bearer).collect()
}

fn page(x: &Exchange, failure: &Failure) -> Page {
    let (gate, code) = (x.gate, failure.code);
    let at_endpoint = endpoints::find(gate, x.request).is_some();
    let title = match code.status() {
        _ if code.is_temporary() => "Please try again shortly",
        403 => "Access denied",
        _ if x.retry.is_some() || code == Code::LoginLoop => "Sign-in failed",
        401 => "Sign-in required",
        _ => "That did not work",
    };
    let mut page = Page::new(title, code.message());
    if let Some(shown) = &failure.shown {
        page = page.quote(shown);
    }
    // A form cannot be sent again by a link, and an endpoint that refused would refuse again.
    let again = x.request.is_navigation() && (!at_endpoint || code.is_temporary());
    let here = if again { login::here(x) } else { LocalPath::root() };
    let can_log_in = gate.login_idps().next().is_some();
    page = match (&x.retry, &x.identity) {
        (Some(retry), _) => page.link("Try again", retry),
        (None, Some(who)) if code.status() == 403 && who.via == Via::Session => page
            .text(&format!("You are signed in as {}.", who.user))
            .link("Use another account", &login::link(gate, &here, &[("switch", "1")]))
            .link("Sign out", &gate.config.paths.logout),
        (None, Some(who)) if code.status() == 403 => {
            page.text(&format!("You are known as {}.", who.user)).link("Try again", here.as_str())
        }
        (None, _) if code.status() == 401 && can_log_in => {
            page.link("Sign in", &login::link(gate, &here, &[]))
        }
        (None, _) => page.link("Try again", here.as_str()),
    };
    page.footer(&format!("{} · request {}", code.name(), x.request.trace_id()))
}

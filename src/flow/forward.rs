//! What is taken out of a request before the app sees it. Every forwarded request passes here.

use super::{Action, Exchange};
use crate::config::TokenSource;
use crate::credential::{Via, basic, sources};
use crate::policy::headers::is_reserved;
use crate::session::Role;

/// To be applied in this order, before the identity's headers are added.
#[derive(Default)]
pub struct Edits {
    pub remove: Vec<String>,
    /// An empty value removes the header.
    pub replace: Vec<(&'static str, Vec<u8>)>,
}

pub(super) fn action(x: &Exchange) -> Action {
    let (config, request) = (&x.gate.config, x.request);
    // Whoever acts as another must not bring their own tokens along.
    let disguised = x.identity.as_ref().is_some_and(|who| who.via == Via::Impersonation);
    let own_tokens = || config.tokens.iter().filter(|_| disguised);
    let has_password = basic::find(x.gate, request).is_some();

    let unwanted = |name: &&String| {
        is_reserved(&config.headers, name)
            || ((has_password || disguised) && *name == "authorization")
            || own_tokens().any(
                |source| matches!(source, TokenSource::Header { name: own, .. } if own == *name),
            )
    };
    let remove = request.headers.iter().map(|(name, _)| name).filter(unwanted).cloned().collect();

    // An app that reads our cookies must get the checked ones, and no namesakes.
    let reads_ours = config.session.as_ref().is_some_and(|session| session.forward_cookies);
    let mut cookies = x.jar.without(|cookie| {
        cookie.ours
            || (reads_ours && cookie.role == Some(Role::Session))
            || own_tokens().any(|source| matches!(source, TokenSource::Cookie(own) if own.as_bytes() == cookie.name))
    });
    if let Some((line, checked)) =
        cookies.as_mut().zip(x.identity.as_ref().and_then(|who| who.cookies.as_ref()))
    {
        line.extend(if line.is_empty() { "" } else { "; " }.bytes().chain(checked.bytes()));
    }
    let changed = [
        ("cookie", cookies),
        (":path", sources::target_without_tokens(&config.tokens, request)),
        (sources::PROTOCOLS, sources::protocols_without_tokens(&config.tokens, request)),
    ];
    let replace = changed.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
    Action::Forward(Edits { remove, replace })
}

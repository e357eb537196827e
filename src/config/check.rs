//! Reads the secrets, and checks the settings against each other.

use std::rc::Rc;

use serde_json::Value;

use super::read::{Check, ensure, nearest};
use super::requirement::Names;
use super::{
    ApiKeyConfig, AssertionConfig, BasicAuth, ClaimUse, Config, Environment, HeaderValue, Kind,
    Mcp, OtherHosts, ProviderConfig, Requirement, SessionConfig, Settings, TokenSource,
    Unauthenticated, oauth_server, resource, revocation, routes,
};
use crate::encoding::digest;

/// `document` is what `settings` were parsed from.
pub(super) fn complete(
    mut settings: Settings,
    document: &Value,
    environment: Environment,
) -> Check<Config> {
    oauth_server::complete_paths(&mut settings.paths, settings.oauth_server.as_deref())?;
    let claim_use = Rc::new(ClaimUse::new(&settings));
    let written = document.get("providers").and_then(Value::as_array).into_iter().flatten();
    let mut providers = Vec::new();
    for (i, (own, written)) in settings.providers.drain(..).zip(written).enumerate() {
        let provider = ProviderConfig::new(own, written, &claim_use, environment);
        providers.push(Rc::new(provider.map_err(|e| e.within(&format!("providers[{i}]")))?));
    }

    revocation::prepare_paths(&mut settings, &providers)?;
    let config = Config {
        providers,
        session: take_session(&mut settings, environment)?,
        basic_auth: take_basic_auth(&mut settings, environment)?,
        api_keys: take_api_keys(&mut settings)?,
        assertion: take_assertion(&mut settings, environment)?,
        claim_use,
        reads_client_address: settings.routes.iter().any(|route| route.networks.is_some())
            || settings.requirements().any(Requirement::names_networks),
        fingerprint: digest(&[document.to_string().as_bytes()]),
        settings,
    };
    config.pages.check().map_err(|e| e.within("pages"))?;
    routes::check(&config.routes)?;
    config.paths.check().map_err(|e| e.within("paths"))?;
    check_basics(&config)?;
    check_providers(&config)?;
    check_references(&config)?;
    oauth_server::check(&config)?;
    resource::check(&config)?;
    Ok(config)
}

fn take_session(
    settings: &mut Settings,
    environment: Environment,
) -> Check<Option<Rc<SessionConfig>>> {
    let Some(own) = settings.session.take() else { return Ok(None) };
    let session =
        SessionConfig::new(own, settings, environment).map_err(|e| e.within("session"))?;
    for (key, path) in [("callback", &settings.paths.callback), ("logout", &settings.paths.logout)]
    {
        ensure(
            session.reaches(path),
            &format!("paths.{key}"),
            "must lie within session.path, or it never sees the cookies",
        )?;
    }
    Ok(Some(Rc::new(session)))
}

fn take_basic_auth(
    settings: &mut Settings,
    environment: Environment,
) -> Check<Option<Rc<BasicAuth>>> {
    let Some(own) = settings.basic_auth.take() else { return Ok(None) };
    Ok(Some(Rc::new(BasicAuth::new(own, environment).map_err(|e| e.within("basic_auth"))?)))
}

fn take_api_keys(settings: &mut Settings) -> Check<Option<Rc<ApiKeyConfig>>> {
    let Some(own) = settings.api_keys.take() else { return Ok(None) };
    Ok(Some(Rc::new(ApiKeyConfig::new(own, settings).map_err(|e| e.within("api_keys"))?)))
}

fn take_assertion(
    settings: &mut Settings,
    environment: Environment,
) -> Check<Option<Rc<AssertionConfig>>> {
    let shown = settings.shows(&HeaderValue::Assertion);
    let Some(own) = settings.assertion.take() else {
        ensure(!shown, "headers", "$assertion needs the top-level key assertion")?;
        ensure(settings.paths.jwks.is_none(), "paths.jwks", "needs the top-level key assertion")?;
        return Ok(None);
    };
    ensure(
        shown,
        "assertion",
        "no app would get it; in headers, give a header the value $assertion",
    )?;
    settings.paths.jwks.get_or_insert_with(|| "/oauth2/jwks".into());
    Ok(Some(Rc::new(AssertionConfig::new(own, environment).map_err(|e| e.within("assertion"))?)))
}

fn check_basics(config: &Config) -> Check {
    let simple = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'_';
    let name_is_simple = config.name.starts_with(char::is_alphabetic)
        && !config.name.ends_with('_')
        && config.name.bytes().all(simple);
    ensure(
        name_is_simple,
        "name",
        "expected a name like oidc_gate: lower-case letters and digits, with _ between them",
    )?;
    ensure(config.clock_skew_s <= 3600, "clock_skew_s", "at most 3600")?;
    ensure((1..=1024).contains(&config.cache_mb), "cache_mb", "expected 1 to 1024")?;
    ensure(
        config.other_hosts == OtherHosts::Refuse || !config.allowed_hosts.is_empty(),
        "other_hosts",
        "needs allowed_hosts, to tell which hosts are ours",
    )?;
    let spa = config.paths.spa_token.is_some();
    ensure(
        !spa || !config.spa_redirect_uris.is_empty(),
        "spa_redirect_uris",
        "paths.spa_token needs it",
    )?;
    ensure(
        config.spa_redirect_uris.iter().all(|uri| uri.path() != config.paths.callback),
        "spa_redirect_uris",
        "must not contain paths.callback, or scripts could redeem the filter's own codes",
    )?;
    let takes_basic = config.basic_auth.is_some()
        || config.tokens.iter().any(|source| matches!(source, TokenSource::BasicPassword));
    for (i, route) in config.routes.iter().enumerate().filter(|(_, own)| own.challenge.is_some()) {
        let path = format!("routes[{i}].challenge");
        ensure(takes_basic, &path, "needs basic_auth, or an entry of tokens with basic_password")?;
        ensure(route.resource.is_none(), &path, "a resource takes only bearer tokens")?;
    }
    for (i, source) in config.tokens.iter().enumerate() {
        if let (TokenSource::Cookie(name), Some(session)) = (source, &config.session) {
            // Only a sealed token can be told from a bare one in the same cookie.
            let names = &session.cookie_names;
            let sealed = session.encrypt && session.import_envoy.is_none();
            let shareable = sealed && [&names.id_token, &names.access_token].contains(&name);
            ensure(
                shareable || !names.all().contains(&name.as_str()),
                &format!("tokens[{i}].cookie"),
                "is a session cookie; only those of the ID and access tokens can also hold a bare \
                     token, and not with import_envoy or \"encrypt\": false",
            )?;
        }
    }
    Ok(())
}

fn check_providers(config: &Config) -> Check {
    ensure(
        !config.providers.is_empty()
            || config.basic_auth.is_some()
            || config.api_keys.is_some()
            || config.client_certificates.is_some(),
        "providers",
        "nobody could be identified: add a provider, api_keys, basic_auth or client_certificates",
    )?;
    let logs_in = config.login_providers().next().is_some();
    ensure(
        !logs_in || config.session.is_some(),
        "session",
        "is needed when a provider logs users in",
    )?;
    ensure(
        logs_in || config.unauthenticated != Unauthenticated::Redirect,
        "unauthenticated",
        "no provider logs users in, so there is nowhere to redirect to",
    )?;
    for (i, provider) in config.providers.iter().enumerate() {
        let at = |key: &str| format!("providers[{i}]{key}");
        ensure(
            !provider.audiences.is_empty()
                || !provider.has_keys()
                || config.routes.iter().any(|r| r.resource.is_some() || r.audiences.is_some()),
            &at(".audiences"),
            "is needed without a client_id, since a token for any audience is never accepted",
        )?;
        ensure(
            config.api_keys.is_none() || provider.name != ApiKeyConfig::PROVIDER,
            &at(".name"),
            "is reserved for api_keys",
        )?;
        for earlier in config.providers.iter().take(i) {
            ensure(
                earlier.name != provider.name,
                &at(".name"),
                "each provider needs a name of its own",
            )?;
            ensure(
                !earlier.shares_opaque_tokens_with(provider),
                &at(".opaque_prefixes"),
                format!(
                    "a token could be meant for {:?} too; give them different prefixes",
                    earlier.name
                ),
            )?;
        }
        ensure(
            provider.everyone_welcome || config.restricts(&provider.name, Requirement::narrows),
            &at(""),
            "anyone on the internet can log in here: add a top-level require with users, \
                 roles, email_domains or claims, and without dry_run, or set everyone_welcome to true",
        )?;
    }
    Ok(())
}

/// Everything that names a provider must name one that exists.
fn check_references(config: &Config) -> Check {
    let logins: Vec<&str> = config.login_providers().map(|p| p.name.as_str()).collect();
    let all: Vec<&str> =
        config.providers.iter().map(|p| p.name.as_str()).chain(config.local_providers()).collect();
    let known = |name: &String, names: &[&str], path: &str| {
        let problem = format!("no such provider here{}", nearest(name, names));
        ensure(names.contains(&name.as_str()), path, problem)
    };
    let requirement = |require: &Option<Requirement>, route, path: &str| {
        let Some(require) = require else { return Ok(()) };
        require.check(Names { providers: &all, route }).map_err(|e| e.within(path))
    };
    requirement(&config.require, None, "require")?;
    if let Some(revocation) = &config.revocation {
        requirement(&revocation.operators, None, "revocation.operators")?;
    }
    for (i, route) in config.routes.iter().enumerate() {
        requirement(&route.require, Some(route), &format!("routes[{i}].require"))?;
        for (key, require) in route.mcp.iter().flat_map(Mcp::requirements) {
            let checked = require.check(Names { providers: &all, route: Some(route) });
            checked.map_err(|e| e.within(&format!("routes[{i}].mcp.{key}")))?;
        }
        if let Some(name) = &route.provider {
            let names = if route.resource.is_some() { &all } else { &logins };
            known(name, names, &format!("routes[{i}].provider"))?;
        }
    }
    for (i, rule) in config.impersonation.iter().enumerate() {
        rule.check().map_err(|e| e.within(&format!("impersonation[{i}]")))?;
    }
    let Some(import) = config.session.as_ref().and_then(|s| s.import_envoy.as_ref()) else {
        return Ok(());
    };
    let oidc = config.login_providers().filter(|p| p.kind == Kind::Oidc);
    let oidc: Vec<&str> = oidc.map(|p| p.name.as_str()).collect();
    let path = "session.import_envoy.provider";
    match &import.provider {
        Some(name) => known(name, &oidc, path),
        None => ensure(oidc.len() == 1, path, "name the OIDC provider that Envoy's filter used"),
    }
}

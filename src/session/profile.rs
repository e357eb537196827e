//! Gathers the claims that a session holds beside those of its ID token.

use super::contents::Session;
use crate::config::GroupsApi;
use crate::error::{Code, Result, quote};
use crate::jose::{Claims, Jwt, Purpose, Verified};
use crate::provider::{Profile, Provider, Requester};

pub async fn fetch(provider: &Provider, session: &Session) -> Result<Profile> {
    let config = &provider.config;
    let missing = || Code::LoginFailed.because("the token endpoint gave no access_token");
    let access_token = session.access_token.as_ref().ok_or_else(missing)?;
    let id_token = session.unverified_claims();

    let mut profile = Profile::default();
    if config.uses_userinfo() {
        let known = id_token.text("sub").or(session.profile.as_ref().map(Profile::subject));
        profile = userinfo(provider, access_token, known).await?;
    }
    if !config.access_token_claims.is_empty() {
        let token = verify_access_token(provider, access_token, &id_token).await?;
        profile.add_from(token, &config.access_token_roots());
    }
    if let Some((api, home)) = config.groups_source()
        && id_token.get("groups").is_none()
    {
        check_may_list_groups(api, &session.info.scope)?;
        let mut groups = provider.groups(api, home, access_token).await?;
        // An empty list counts as absent, which here would mean "not fetched".
        if groups.is_empty() && id_token.is_held_elsewhere("groups") {
            groups.push(String::new());
        }
        profile.set_groups(groups);
    }
    profile.trim(config);
    Ok(profile)
}

/// OpenID Connect Core §5.3.2: userinfo must speak of the `known` user.
async fn userinfo(provider: &Provider, access_token: &str, known: Option<&str>) -> Result<Profile> {
    let profile = provider.userinfo(Requester::Trusted, access_token).await?;
    if profile.subject().is_empty() {
        let names = provider.config.subject_claim.names();
        return Err(
            Code::TokenClaims.because(format!("userinfo has no {names:?}; set subject_claim"))
        );
    }
    if let Some(known) = known.filter(|&known| known != profile.subject()) {
        let [known, found] = [known, profile.subject()].map(quote);
        let cause = format!("expected sub {known} from userinfo, found {found}");
        return Err(Code::TokenClaims.because(cause));
    }
    Ok(profile)
}

async fn verify_access_token(
    provider: &Provider,
    text: &str,
    id_token: &Claims,
) -> Result<Verified> {
    if !Jwt::resembles(text) {
        let cause =
            "access_token_claims needs an access token that is a signed JWT; this is opaque";
        return Err(Code::ProviderMisconfigured.because(cause));
    }
    let token =
        provider.verify_fresh(text, Purpose::AccessToken).await.map_err(|mut failure| {
            failure.cause = format!("the access token, for access_token_claims: {}", failure.cause);
            failure
        })?;

    // Okta has the ID token's `sub` in `uid`. Entra has another for each audience, beside `oid`.
    let claims = token.claims();
    let agree = |(own, other)| claims.get(own).is_some() && claims.get(own) == id_token.get(other);
    let both_name_one = claims.get("sub").is_some() && id_token.get("sub").is_some();
    if both_name_one && ![("sub", "sub"), ("uid", "sub"), ("oid", "oid")].into_iter().any(agree) {
        return Err(
            Code::TokenClaims.because("the access token is for another user than the ID token")
        );
    }
    Ok(token)
}

/// A user can take the scope out of the login's URL, and GitHub may then list only what is public.
/// The tokens of a GitHub App have no scopes at all.
fn check_may_list_groups(api: GroupsApi, granted: &str) -> Result<()> {
    let suffices = |scope| matches!(scope, "read:org" | "write:org" | "admin:org");
    if api == GroupsApi::Github && !granted.is_empty() && !granted.split(' ').any(suffices) {
        return Err(Code::LoginFailed
            .because("fetch_groups needs the scope read:org, which was not granted"));
    }
    Ok(())
}

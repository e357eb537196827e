//! Where a browser goes to log out at the provider (OpenID Connect RP-Initiated Logout §2).

use super::metadata::Metadata;
use crate::config::{LogoutValue, ProviderConfig};
use crate::http::{form, with_query};

/// Without the ID token as a hint, a provider asks the user to confirm.
pub fn url(
    provider: &ProviderConfig,
    metadata: &Metadata,
    id_token: Option<&str>,
    return_url: &str,
) -> Option<String> {
    let endpoint = metadata.endpoints.end_session_endpoint.as_ref()?;
    let parameters = provider.logout_params.iter().filter_map(|(name, value)| match value {
        LogoutValue::IdToken => Some((name, id_token?)),
        LogoutValue::ClientId => Some((name, provider.client_id.as_deref()?)),
        LogoutValue::ReturnUrl => Some((name, return_url)),
    });
    let location = with_query(endpoint.as_str(), &form(&parameters.collect::<Vec<_>>()));

    if location.len() > provider.logout_url_bytes as usize && id_token.is_some() {
        return url(provider, metadata, None, return_url);
    }
    Some(location)
}

//! What a provider's keys are when neither the file nor a preset gives them.

use std::collections::BTreeMap;

use super::LogoutValue;
use crate::jose::ClaimName;

pub fn name() -> String {
    "default".into()
}

pub fn switch_prompt() -> String {
    "login".into()
}

pub fn audience_claim() -> ClaimName {
    ClaimName::first_of(&["aud"])
}

pub fn subject_claim() -> ClaimName {
    ClaimName::first_of(&["sub"])
}

pub fn user_claim() -> ClaimName {
    ClaimName::first_of(&["preferred_username", "email", "sub"])
}

pub fn roles_claim() -> ClaimName {
    ClaimName::first_of(&["roles", "groups"])
}

pub fn logout_params() -> BTreeMap<String, LogoutValue> {
    BTreeMap::from([
        ("id_token_hint".into(), LogoutValue::IdToken),
        ("client_id".into(), LogoutValue::ClientId),
        ("post_logout_redirect_uri".into(), LogoutValue::ReturnUrl),
    ])
}

pub fn number<const N: u32>() -> u32 {
    N
}

pub fn yes() -> bool {
    true
}

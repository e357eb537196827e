//! The `system:` user and roles, which only the filter may give.

use serde_json::Value;

use super::caller::Via;

pub const ANONYMOUS: &str = "system:anonymous";
const UNAUTHENTICATED: &str = "system:unauthenticated";
const AUTHENTICATED: &str = "system:authenticated";
const OAUTH: &str = "system:authenticated:oauth";

pub fn roles_for(via: Via) -> &'static [&'static str] {
    match via {
        Via::Nothing => &[UNAUTHENTICATED],
        Via::Session | Via::Token => &[AUTHENTICATED, OAUTH],
        Via::Password | Via::ApiKey | Via::Certificate | Via::Impersonation => &[AUTHENTICATED],
    }
}

pub fn is_virtual(role: &str) -> bool {
    [UNAUTHENTICATED, AUTHENTICATED, OAUTH].iter().any(|own| own.eq_ignore_ascii_case(role))
}

/// Any claim can be mapped to a header or required, so the roles are removed from all of them.
pub fn remove_from(value: &mut Value) {
    match value {
        Value::String(text) if is_virtual(text) => *value = Value::Null,
        Value::Array(items) => {
            items.iter_mut().for_each(remove_from);
            items.retain(|item| !item.is_null());
        }
        Value::Object(fields) => {
            fields.retain(|name, _| !is_virtual(name));
            fields.values_mut().for_each(remove_from);
        }
        _ => {}
    }
}

//! Presets are data: `presets.json` gives defaults for ordinary provider keys.
//!
//! Some providers run on more than one host, and a user's tokens must never go from one
//! installation to another. So a preset has two keys of its own:
//!
//! - `home` lists the keys whose URL says where the provider runs. The first that is set counts.
//! - `by_host` gives more defaults for that URL's host: under its name, else under `*.` and its
//!   parent domain, else under `*`. They may contain the URL's `{origin}` or `{authority}`.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::read::{Check, ConfigError, nearest};
use crate::http::Url;

type Object = Map<String, Value>;

#[derive(Deserialize)]
struct Preset {
    #[serde(default)]
    home: Vec<String>,
    #[serde(default)]
    by_host: BTreeMap<String, Object>,
    #[serde(flatten)]
    defaults: Object,
}

pub fn all() -> Object {
    serde_json::from_str(include_str!("presets.json")).unwrap_or_default()
}

pub fn apply(document: &mut Value) -> Check {
    let providers = document.get_mut("providers").and_then(Value::as_array_mut);
    for (i, provider) in providers.into_iter().flatten().enumerate() {
        if let Some(provider) = provider.as_object_mut() {
            apply_to(provider).map_err(|e| e.within(&format!("providers[{i}]")))?;
            fill_in_issuer(provider);
        }
    }
    Ok(())
}

fn apply_to(provider: &mut Object) -> Check {
    let Some(Value::String(name)) = provider.get("preset").cloned() else { return Ok(()) };
    let preset = Preset::named(&name)?;

    provider.entry("name").or_insert(name.into());
    add_defaults(provider, preset.defaults_for(provider));
    Ok(())
}

impl Preset {
    fn named(name: &str) -> Check<Self> {
        let presets = all();
        if let Some(preset) = presets.get(name).and_then(|preset| Self::deserialize(preset).ok()) {
            return Ok(preset);
        }

        let names: Vec<&str> = presets.keys().map(String::as_str).collect();
        let problem = format!("expected one of {}{}", names.join(", "), nearest(name, &names));
        Err(ConfigError::new("preset", problem))
    }

    fn defaults_for(&self, provider: &Object) -> Object {
        let mut defaults = self.defaults.clone();
        let Some(home) = self.home_of(provider) else { return defaults };

        for (key, value) in self.for_host(home.host()).into_iter().flatten() {
            let filled = value.as_str().map(|text| {
                text.replace("{origin}", &home.origin()).replace("{authority}", home.authority())
            });
            defaults.insert(key.clone(), filled.map_or_else(|| value.clone(), Value::from));
        }
        defaults
    }

    fn home_of(&self, provider: &Object) -> Option<Url> {
        let mut provider = provider.clone();
        add_defaults(&mut provider, self.defaults.clone());
        fill_in_issuer(&mut provider);

        let url = self.home.iter().find_map(|key| provider.get(key)?.as_str())?;
        // Entra's issuer may hold a placeholder, which no URL can.
        Url::parse(&url.replace(['{', '}'], "")).ok()
    }

    fn for_host(&self, host: &str) -> Option<&Object> {
        let host = host.trim_end_matches('.').to_ascii_lowercase();
        let siblings = format!("*.{}", host.split_once('.').unwrap_or_default().1);
        [host.as_str(), &siblings, "*"].into_iter().find_map(|name| self.by_host.get(name))
    }
}

/// The user's keys win, and `null` takes one of the preset's away.
fn add_defaults(provider: &mut Object, defaults: Object) {
    for (key, default) in defaults {
        match (provider.entry(&key).or_insert(default.clone()), default) {
            // Taking this one away would mean "yes".
            (Value::Null, _) if key != "everyone_welcome" => drop(provider.remove(&key)),
            (Value::Object(own), Value::Object(mut merged)) if key == "authorization_params" => {
                merged.append(own);
                merged.retain(|_, value| !value.is_null());
                *own = merged;
            }
            (Value::Array(own), Value::Array(hosts)) if key == "extra_hosts" => {
                own.retain(|host| !hosts.contains(host));
                own.extend(hosts);
            }
            _ => {}
        }
    }
}

/// An endpoint may start with `{issuer}`.
fn fill_in_issuer(provider: &mut Object) {
    let issuer = provider.get("issuer").and_then(Value::as_str).unwrap_or_default();
    let issuer = issuer.trim_end_matches('/').to_owned();
    for value in provider.values_mut() {
        if let Some(rest) = value.as_str().and_then(|text| text.strip_prefix("{issuer}")) {
            *value = format!("{issuer}{rest}").into();
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn applied(provider: Value) -> Value {
        let mut document = json!({"providers": [provider]});
        apply(&mut document).unwrap();
        document["providers"][0].take()
    }

    #[test]
    fn github_tokens_go_to_the_installation_that_issued_them() {
        for (key, url, api) in [
            ("label", "GitHub", "https://api.github.com"),
            ("issuer", "https://GitHub.com.:443/login/oauth", "https://api.github.com"),
            ("issuer", "https://git.example/login/oauth/", "https://git.example/api/v3"),
            ("issuer", "http://git:8080/login/oauth", "http://git:8080/api/v3"),
            (
                "issuer",
                "https://github.com.example/login/oauth",
                "https://github.com.example/api/v3",
            ),
            ("issuer", "https://acme.ghe.com/login/oauth", "https://api.acme.ghe.com"),
            ("token_endpoint", "https://git.example/token", "https://git.example/api/v3"),
        ] {
            let provider = applied(json!({"preset": "github", key: url}));
            assert_eq!(provider["userinfo_endpoint"], format!("{api}/user"), "{url}");
            assert_eq!(provider["emails_endpoint"], format!("{api}/user/emails"), "{url}");
        }
    }

    #[test]
    fn the_users_keys_win_over_those_for_the_host() {
        let provider = applied(json!({
            "preset": "github",
            "issuer": "https://git.example/login/oauth",
            "userinfo_endpoint": "https://api.git.example/user",
            "emails_endpoint": null,
        }));
        assert_eq!(provider["userinfo_endpoint"], "https://api.git.example/user");
        assert_eq!(provider.get("emails_endpoint"), None);
    }

    #[test]
    fn openshift_tokens_go_to_the_api_server_that_named_their_issuer() {
        for (discovery, server) in [
            (json!("https://api.example:6443/.well-known/x"), "https://api.example:6443"),
            (Value::Null, "https://kubernetes.default.svc"),
        ] {
            let provider = applied(json!({"preset": "openshift", "discovery_url": discovery}));
            let expected = format!("{server}/apis/user.openshift.io/v1/users/~");
            assert_eq!(provider["userinfo_endpoint"], expected);
        }
    }

    #[test]
    fn only_entras_global_cloud_is_sent_to_its_graph() {
        let userinfo = |issuer| {
            applied(json!({"preset": "entra", "issuer": issuer})).get("userinfo_endpoint").cloned()
        };
        assert_eq!(
            userinfo("https://login.microsoftonline.com/{tenantid}/v2.0").unwrap(),
            "https://graph.microsoft.com/oidc/userinfo"
        );
        assert_eq!(userinfo("https://login.microsoftonline.us/{tenantid}/v2.0"), None);
    }

    #[test]
    fn extra_hosts_add_to_the_presets() {
        let provider = applied(json!({"preset": "google", "extra_hosts": ["https://a.example"]}));
        let hosts = provider["extra_hosts"].as_array().unwrap();
        assert!(hosts.contains(&json!("https://a.example")));
        assert!(hosts.contains(&json!("https://oauth2.googleapis.com")));
    }
}

//! Presets are data: `presets.json` gives defaults for ordinary provider keys.

use serde_json::{Map, Value};

use super::read::{Check, ConfigError, nearest};

type Object = Map<String, Value>;

pub fn all() -> Object {
    serde_json::from_str(include_str!("presets.json")).unwrap_or_default()
}

pub(super) fn apply(document: &mut Value) -> Check {
    let providers = document.get_mut("providers").and_then(Value::as_array_mut);
    for (i, provider) in providers.into_iter().flatten().enumerate() {
        if let Some(provider) = provider.as_object_mut() {
            add_defaults(provider).map_err(|e| e.within(&format!("providers[{i}]")))?;
            fill_in_issuer(provider);
        }
    }
    Ok(())
}

/// The user's keys win, and `null` takes one of the preset's away.
fn add_defaults(provider: &mut Object) -> Check {
    let Some(Value::String(name)) = provider.get("preset").cloned() else { return Ok(()) };
    let mut presets = all();
    let Some(Value::Object(defaults)) = presets.remove(&name) else {
        let names: Vec<&str> = presets.keys().map(String::as_str).collect();
        let problem = format!("expected one of {}{}", names.join(", "), nearest(&name, &names));
        return Err(ConfigError::new("preset", problem));
    };
    provider.entry("name").or_insert(name.into());
    for (key, default) in defaults {
        match (provider.entry(&key).or_insert(default.clone()), default) {
            // Taking this one away would mean "yes".
            (Value::Null, _) if key != "everyone_welcome" => drop(provider.remove(&key)),
            (Value::Object(own), Value::Object(mut merged)) if key == "authorization_params" => {
                merged.append(own);
                merged.retain(|_, value| !value.is_null());
                *own = merged;
            }
            _ => {}
        }
    }
    Ok(())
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

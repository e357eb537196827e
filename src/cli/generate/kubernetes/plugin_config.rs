//! The configuration in a form that means the same after its way through Kubernetes and Istio.
//! The one drops `null`, and the other holds every number as a float.

use serde_json::{Value, json};

use crate::cli::Result;
use crate::config::presets;

/// From here on, a float cannot tell an integer from its neighbours.
const FIRST_INEXACT: f64 = (1u64 << 53) as f64;

/// `document` must be a valid configuration.
pub fn from_document(document: &Value) -> Result<Value> {
    let mut document = document.clone();
    let providers = document.get_mut("providers").and_then(Value::as_array_mut);
    for provider in providers.into_iter().flatten().filter(|provider| has_null(provider)) {
        write_out_preset(provider)?;
    }

    make_portable(&mut document);
    Ok(document)
}

fn has_null(value: &Value) -> bool {
    match value {
        Value::Object(fields) => fields.values().any(has_null),
        other => other.is_null(),
    }
}

/// A `null` takes a key of the preset away. Without the preset, leaving the key out does that.
fn write_out_preset(provider: &mut Value) -> Result<()> {
    let mut alone = json!({"providers": [provider]});
    presets::apply(&mut alone)?;

    if let Some(Value::Object(fields)) = alone.pointer_mut("/providers/0") {
        fields.remove("preset");
        *provider = std::mem::take(fields).into();
    }
    Ok(())
}

/// Only a required claim can be so large a number, and those compare as text. Only an inline key
/// can still have a `null`, in a member that means nothing.
fn make_portable(value: &mut Value) {
    match value {
        Value::Number(number) if number.as_f64().is_none_or(|n| n.abs() >= FIRST_INEXACT) => {
            *value = number.to_string().into();
        }
        Value::Array(items) => items.iter_mut().for_each(make_portable),
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(make_portable);
        }
        _ => {}
    }
}

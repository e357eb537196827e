//! From an Envoy configuration with the oauth2 filter, jwt_authn, or both.

mod fields;
mod jwt_authn;
mod oauth2;
mod rules;

use serde_json::Value;

use self::fields::{Fields, find_all};
use self::jwt_authn::JwtAuthn;
use self::oauth2::OAuth2;
use super::draft::Draft;
use crate::http::Url;

/// Filters that refuse nobody for who they are.
const HARMLESS: &str = "router cors buffer compressor decompressor grpc_web grpc_stats health_check \
    grpc_json_transcoder grpc_http1_bridge local_ratelimit ratelimit fault";

pub fn resembles(text: &str) -> bool {
    ["http_filters", "httpFilters"].iter().any(|key| text.contains(key))
}

pub fn translate(document: &Value, issuer: Option<&Url>) -> Result<Draft, String> {
    let mut chains = find_all(document, "http_filters");
    let is_ours = |filter: &Value| ["oauth2", "jwt_authn"].contains(&kind(filter).as_str());
    chains.retain(|chain| chain.as_array().is_some_and(|filters| filters.iter().any(is_ours)));
    chains.dedup();
    let [Value::Array(filters)] = chains.as_slice() else {
        return Err(format!(
            "expected one list of http_filters with oauth2 or jwt_authn, found {}; import one \
             listener at a time",
            chains.len()
        ));
    };

    let mut draft = Draft::default();
    let (mut login, mut jwt) = (None, None);
    for (i, filter) in filters.iter().enumerate() {
        let (kind, mut entry) = (kind(filter), Fields::new(format!("http_filters[{i}]"), filter));
        let config = Fields::new(&kind, &entry.take("typed_config").unwrap_or_default());
        match kind.as_str() {
            "oauth2" if login.is_none() && jwt.is_none() => {
                login = Some(OAuth2::read(config, &mut draft))
            }
            "jwt_authn" if jwt.is_none() => jwt = Some(JwtAuthn::read(config, &mut draft)),
            _ if HARMLESS.split(' ').any(|own| own == kind) => continue,
            _ => {
                let advice = "may restrict access, or read what the old filters left; write its \
                              rules here, or keep it and make sure that it still works";
                draft.block(format!("{} ({kind})", entry.path), advice);
                continue;
            }
        }
        entry.take("name");
        entry.finish(&mut draft, "");
    }
    check_routes(document, &mut draft);

    let mut jwt = jwt.unwrap_or_default();
    let open = login.map(|login| login.add_to(&mut jwt, issuer, &mut draft));
    jwt.write(open.as_ref(), &mut draft);
    Ok(draft)
}

/// Such as `jwt_authn`. A filter's name is free, so its type counts first.
fn kind(filter: &Value) -> String {
    let config = Fields::new("", filter).take("typed_config");
    let names = [config.as_ref().and_then(|own| own.get("@type")), filter.get("name")];
    let mut names = names.into_iter().flatten().filter_map(Value::as_str);
    let kind = names.find_map(|name| match name.split_once("filters.http.") {
        Some((_, rest)) => rest.split('.').next(),
        None => name.strip_prefix("envoy."),
    });
    kind.unwrap_or("unknown").into()
}

/// Envoy's routes stay as they are, but they can hold rules for the old filters.
fn check_routes(document: &Value, draft: &mut Draft) {
    let overrides = find_all(document, "typed_per_filter_config");
    for (name, config) in overrides.iter().filter_map(|own| own.as_object()).flatten() {
        let kind = kind(&serde_json::json!({"name": name, "typed_config": config}));
        if !HARMLESS.split(' ').any(|own| own == kind) {
            draft.block(format!("typed_per_filter_config.{name}"), "write these rules as routes");
        }
    }
    for key in ["rds", "scoped_routes", "vhds", "dynamic_metadata"] {
        if !find_all(document, key).is_empty() {
            draft.block(
                key,
                "Envoy's routes may hold rules for the old filters; write them as routes",
            );
        }
    }
    let added_headers = find_all(document, "request_headers_to_add");
    if added_headers.iter().any(|headers| headers.to_string().contains("METADATA")) {
        draft.block(
            "%DYNAMIC_METADATA%",
            "if it fills a header from a token, a client can now send that header; move it to headers",
        );
    }
}

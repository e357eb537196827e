//! jwt_authn's providers, and the settings that they and the rules become.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::fields::{Fields, find_all};
use super::oauth2::Exemptions;
use super::rules::{Need, Rule, flatten, need_at};
use crate::cli::import::draft::{Draft, Object, claim, set, set_some};
use crate::cli::import::routes::{Paths, reachable};
use crate::http::Url;

const HARMLESS: &str = "payload_in_metadata header_in_metadata failed_status_in_metadata \
    normalize_payload_in_metadata jwt_cache_config pad_forward_payload_header clear_route_cache \
    require_expiration";

#[derive(Default)]
pub struct JwtAuthn {
    pub providers: BTreeMap<String, Provider>,
    rules: Vec<Rule>,
    passes_preflights: bool,
}

#[derive(Default)]
pub struct Provider {
    pub settings: Object,
    pub tokens: Vec<Value>,
    pub headers: Object,
    pub forwards_token: bool,
    skew: Option<u64>,
}

impl JwtAuthn {
    pub fn read(mut config: Fields, draft: &mut Draft) -> Self {
        let mut providers = BTreeMap::new();
        for (name, own) in config.take("providers").iter().filter_map(Value::as_object).flatten() {
            let fields = Fields::new(format!("jwt_authn.providers.{name}"), own);
            providers.insert(name.clone(), Provider::read(fields, draft));
        }
        let names: BTreeSet<String> = providers.keys().cloned().collect();
        let by_name = config.take("requirement_map").unwrap_or_default();

        let mut rules = Vec::new();
        for mut rule in config.messages("rules") {
            let requires = match rule.text("requirement_name") {
                Some(name) => {
                    let missing = json!({"requirement_name": name});
                    Fields::new(&rule.path, by_name.get(&name).unwrap_or(&missing))
                }
                None => rule.message("requires"),
            };
            let need = Need::read(requires, &names, draft);
            rules.push(Rule::new(rule.path.clone(), rule.message("match"), need));
            rule.finish(draft, "");
        }
        let passes_preflights = config.is_on("bypass_cors_preflight");
        config.finish(draft, "strip_failure_response stat_prefix");
        Self { providers, rules, passes_preflights }
    }

    /// `login` says what an oauth2 filter in front let pass.
    pub fn write(self, login: Option<&Exemptions>, draft: &mut Draft) {
        let mut flat = flatten(&self.rules, draft);
        if let Some(login) = login {
            let session = Need::OneOf([login.provider.clone()].into());
            for (_, need) in &mut flat {
                if !login.bearer_tokens || !matches!(need, Need::OneOf(_)) {
                    *need = session.clone().and(need);
                }
            }
            let open = |paths: &Paths| (paths.clone(), need_at(paths, self.rules.iter()));
            flat.splice(0..0, login.paths.iter().map(open));
        } else {
            draft.set_some("allow_cors_preflight", self.passes_preflights.then_some(true));
        }
        for (paths, _) in flat.iter().filter(|(_, need)| *need == Need::OneOf(BTreeSet::new())) {
            draft.note(paths.text(), "is denied, since no one credential meets all that was asked");
        }
        let shared = self.shared_headers();
        for (name, _) in self.providers.iter().filter(|(_, own)| own.headers != shared) {
            let difference = "the headers that other providers lack are set only on routes that \
                              take no other provider";
            draft.note(format!("jwt_authn.providers.{name}"), difference);
        }
        let routes =
            flat.iter().flat_map(|(paths, need)| paths.routes(&self.route_for(need, &shared)));
        draft.set("routes", reachable(routes.collect()));
        draft.set("headers", shared);

        let tokens = self.token_sources(login, draft);
        if !self.providers.values().any(|own| own.forwards_token) {
            let headers = tokens.iter().filter_map(|source| source.get("header")?.as_str());
            for header in headers {
                draft.protected.insert(header.into());
                if flat.iter().any(|(_, need)| !matches!(need, Need::OneOf(_))) {
                    let difference = format!(
                        "{header} is now removed on open paths too; if an app there reads it, \
                         take it out of remove_headers"
                    );
                    draft.note("jwt_authn.providers.*.forward", difference);
                }
            }
        }
        draft.set("tokens", tokens);
        let skews = self.providers.values().map(|own| own.skew.unwrap_or(60));
        draft.set_some("clock_skew_s", skews.min().filter(|&skew| skew != 60));

        let named = self.providers.into_iter().map(|(name, mut own)| {
            set(&mut own.settings, "name", name);
            own.settings
        });
        draft.set("providers", named.collect::<Vec<_>>());
    }

    fn token_sources(&self, login: Option<&Exemptions>, draft: &mut Draft) -> Vec<Value> {
        // An oauth2 filter in front let no other token reach jwt_authn.
        let passed = |source: &&Value| {
            let in_authorization = source.get("header").is_some_and(|name| name == "authorization");
            login.is_none_or(|own| own.bearer_tokens && in_authorization)
        };
        let mut tokens = Vec::new();
        for source in self.providers.values().flat_map(|own| &own.tokens).filter(passed) {
            if !tokens.contains(source) {
                tokens.push(source.clone());
            }
        }
        for (name, own) in &self.providers {
            if !tokens.iter().all(|source| own.tokens.contains(source)) {
                let difference = "its tokens now count wherever another provider's did; see tokens";
                draft.note(format!("jwt_authn.providers.{name}"), difference);
            }
        }
        tokens
    }

    /// One provider's token must not fill a header that only another's did.
    fn shared_headers(&self) -> Object {
        let all = || self.providers.values().map(|own| &own.headers);
        let mut shared = all().next().cloned().unwrap_or_default();
        shared.retain(|name, value| all().all(|own| own.get(name) == Some(value)));
        shared
    }

    fn route_for(&self, need: &Need, shared_headers: &Object) -> Value {
        let names = match need {
            Need::Nothing => return json!({"access": "public"}),
            Need::Optional => return json!({"access": "optional"}),
            Need::OneOf(names) if names.is_empty() => return json!({"access": "denied"}),
            Need::OneOf(names) if self.providers.keys().eq(names) => {
                return json!({"access": "required"});
            }
            Need::OneOf(names) => names,
        };
        let only =
            names.first().filter(|_| names.len() == 1).and_then(|name| self.providers.get(name));
        match only.map(|own| &own.headers).filter(|own| *own != shared_headers) {
            Some(headers) => json!({"require": {"providers": names}, "headers": headers}),
            None => json!({"require": {"providers": names}}),
        }
    }
}

impl Provider {
    fn read(mut fields: Fields, draft: &mut Draft) -> Self {
        let mut own = Self { forwards_token: fields.is_on("forward"), ..Self::default() };
        own.skew =
            fields.text("clock_skew_seconds").and_then(|text| text.parse().ok()).filter(|&s| s > 0);
        set_some(&mut own.settings, "issuer", fields.text("issuer"));
        set_some(
            &mut own.settings,
            "audiences",
            Some(fields.list("audiences")).filter(|l| !l.is_empty()),
        );
        own.read_keys(&mut fields, draft);
        own.read_sources(&mut fields);

        for mut entry in fields.messages("claim_to_headers") {
            if let (Some(header), Some(name)) =
                (entry.text("header_name"), entry.text("claim_name"))
            {
                own.headers.insert(header.to_ascii_lowercase(), claim(&name));
            }
            entry.finish(draft, "");
        }
        if let Some(header) = fields.text("forward_payload_header") {
            own.headers.insert(header.to_ascii_lowercase(), "$claims".into());
        }
        draft.protected.extend(own.headers.keys().cloned());
        fields.finish(draft, HARMLESS);
        own
    }

    fn read_keys(&mut self, fields: &mut Fields, draft: &mut Draft) {
        let mut remote = fields.message("remote_jwks");
        let mut place = remote.message("http_uri");
        set_some(&mut self.settings, "jwks_uri", url(&mut place, "uri", draft));
        set_some(&mut self.settings, "cluster", place.text("cluster"));
        remote.finish(draft, "cache_duration async_fetch retry_policy");

        let mut local = fields.message("local_jwks");
        if local.is_empty() {
            return;
        }
        let keys =
            local.text("inline_string").and_then(|text| serde_json::from_str::<Value>(&text).ok());
        let is_public =
            |keys: &Value| ["k", "d"].iter().all(|part| find_all(keys, part).is_empty());
        match keys.filter(is_public) {
            Some(keys) => set(&mut self.settings, "jwks", keys),
            None => draft
                .block(local.path, "put the public keys in jwks; secret keys are not supported"),
        }
    }

    fn read_sources(&mut self, fields: &mut Fields) {
        for mut header in fields.messages("from_headers") {
            let name = header.text("name").unwrap_or_default().to_ascii_lowercase();
            self.tokens.push(
                json!({"header": name, "prefix": header.text("value_prefix").unwrap_or_default()}),
            );
        }
        self.tokens.extend(fields.list("from_params").iter().map(|name| json!({"query": name})));
        self.tokens.extend(fields.list("from_cookies").iter().map(|name| json!({"cookie": name})));
        if self.tokens.is_empty() {
            self.tokens.push(json!({"header": "authorization", "prefix": "Bearer "}));
            self.tokens.push(json!({"query": "access_token"}));
        }
    }
}

/// Envoy takes one without a scheme. One with a password in it is refused, and so never copied.
pub fn url(fields: &mut Fields, name: &str, draft: &mut Draft) -> Option<String> {
    let text = fields.text(name)?;
    let text = if text.contains("://") { text } else { format!("https://{text}") };
    let report = |problem: &&str| draft.block(format!("{}.{name}", fields.path), problem);
    Url::parse(&text).inspect_err(report).ok().map(String::from)
}

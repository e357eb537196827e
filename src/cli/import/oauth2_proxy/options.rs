//! oauth2-proxy's options, from its config file, environment and flags. No error repeats a value,
//! which may be a secret.

use std::collections::BTreeMap;

use serde_json::Value;

const VARIABLE: &str = "OAUTH2_PROXY_";

/// The flags whose name in a file or variable has an `s` more.
const SINGULAR: &str = "allowed_group allowed_role api_route cookie_domain email_domain \
    entra_id_allowed_tenant exclude_logging_path github_user gitlab_group gitlab_project \
    google_group htpasswd_user_group keycloak_group oidc_audience_claim oidc_enabled_signing_alg \
    oidc_extra_audience oidc_public_key_file provider_ca_file skip_auth_route tls_cipher_suite \
    trusted_ip trusted_proxy_ip upstream whitelist_domain";

enum Given {
    /// In a file or variable. As a list, it is split at each comma.
    Text(String),
    List(Vec<String>),
    /// One for each use of the flag. As a list, each is a line of CSV.
    Flags(Vec<String>),
}

/// By their names in the config file. Reading one takes it out, so those that remain were not
/// carried over.
#[derive(Default)]
pub struct Options(BTreeMap<String, Given>);

#[derive(Default)]
pub struct Sources {
    file: Option<Options>,
    variables: Options,
    flags: Options,
}

impl Sources {
    pub fn add_file(&mut self, text: &str) -> Result<(), String> {
        let lines = || text.lines().map(str::trim).filter(|l| !l.is_empty() && !l.starts_with('#'));
        let variables = || lines().map(|line| line.trim_start_matches("export "));
        if variables().any(|line| line.starts_with(VARIABLE)) {
            for line in variables() {
                let (name, value) =
                    line.split_once('=').ok_or("expected NAME=VALUE on each line")?;
                let unquoted = ['"', '\''].map(|q| value.strip_prefix(q)?.strip_suffix(q));
                self.add_variable(name, unquoted.into_iter().flatten().next().unwrap_or(value));
            }
            return Ok(());
        }
        if lines().next().is_some_and(|line| line.starts_with('-') || line.contains(" --")) {
            return self.add_flags(&words(text)?);
        }
        if self.file.replace(from_toml(text)?).is_some() {
            return Err("oauth2-proxy reads only one config file".into());
        }
        Ok(())
    }

    fn add_variable(&mut self, name: &str, value: &str) {
        let Some(name) = name.strip_prefix(VARIABLE).filter(|_| !value.is_empty()) else { return };
        // Kubernetes sets these for a Service called oauth2-proxy.
        if !name.starts_with("PORT") && !name.starts_with("SERVICE_") {
            self.variables.0.insert(name.to_ascii_lowercase(), Given::Text(value.into()));
        }
    }

    pub fn add_flags(&mut self, words: &[String]) -> Result<(), String> {
        let mut words = words.iter().zip(1..).peekable();
        while let Some((word, number)) = words.next() {
            let not_a_flag = || format!("word {number} of the flags does not start with --");
            let flag = word.strip_prefix("--").ok_or_else(not_a_flag)?;
            let (name, value) = flag.split_once('=').map_or((flag, None), |(n, v)| (n, Some(v)));
            let is_secret = ["secret", "password", "-key"].iter().any(|end| name.ends_with(end));
            let value = value.or_else(|| {
                let next = words.next_if(|(next, _)| is_secret || !next.starts_with("--"));
                next.map(|(next, _)| next.as_str())
            });

            let mut name = name.replace('-', "_");
            if SINGULAR.split(' ').any(|singular| singular == name) {
                name.push('s');
            }
            if let Given::Flags(all) = self.flags.0.entry(name).or_insert(Given::Flags(Vec::new()))
            {
                all.push(value.unwrap_or("true").into());
            }
        }
        Ok(())
    }

    /// A flag replaces a variable, and a variable the file's option.
    pub fn into_options(mut self) -> Result<Options, String> {
        for (name, value) in std::env::vars_os() {
            self.add_variable(&name.to_string_lossy(), &value.to_string_lossy());
        }
        if self.flags.text("config").is_some() && self.file.is_none() {
            return Err("the flags name a config file; give that file too".into());
        }
        let mut all = self.file.unwrap_or_default();
        all.0.extend(self.variables.0);
        all.0.extend(self.flags.0);
        if all.0.is_empty() {
            return Err("nothing to import; give a file, or oauth2-proxy's flags after --".into());
        }
        Ok(all)
    }
}

/// Of a command line, or of a YAML list such as a container's `args`.
fn words(text: &str) -> Result<Vec<String>, String> {
    if text.trim_start().starts_with("- ") {
        return serde_saphyr::from_str(text).map_err(|_| "expected a YAML list of flags".into());
    }
    let words = shlex::split(&text.replace("\\\n", " ")).ok_or("a quote is not closed")?;
    Ok(words.into_iter().skip_while(|word| !word.starts_with("--")).collect())
}

fn from_toml(text: &str) -> Result<Options, String> {
    let table: BTreeMap<String, Value> = toml::from_str(text).map_err(|error| {
        let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        format!(
            "line {} is not TOML; expected oauth2-proxy's config file, flags or variables (not \
             its alpha configuration), or an Envoy configuration with http_filters",
            1 + before.matches('\n').count()
        )
    })?;
    let as_text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let given = |value: Value| match value {
        Value::Array(items) => Given::List(items.iter().map(as_text).collect()),
        other => Given::Text(as_text(&other)),
    };
    Ok(Options(table.into_iter().map(|(name, v)| (name.to_ascii_lowercase(), given(v))).collect()))
}

impl Options {
    pub fn text(&mut self, name: &str) -> Option<String> {
        let text = match self.0.remove(name)? {
            Given::Text(text) => text,
            Given::List(items) => items.join(","),
            Given::Flags(mut all) => all.pop()?,
        };
        Some(text).filter(|text| !text.is_empty())
    }

    /// As Go reads one.
    pub fn flag(&mut self, name: &str) -> Option<bool> {
        Some(["1", "t", "true"].contains(&self.text(name)?.to_ascii_lowercase().as_str()))
    }

    pub fn is_on(&mut self, name: &str) -> bool {
        self.flag(name) == Some(true)
    }

    pub fn list(&mut self, name: &str) -> Vec<String> {
        match self.0.remove(name) {
            Some(Given::Text(text)) if !text.is_empty() => {
                text.split(',').map(Into::into).collect()
            }
            Some(Given::List(items)) => items,
            Some(Given::Flags(all)) => all.iter().flat_map(|line| csv_fields(line)).collect(),
            _ => Vec::new(),
        }
    }

    /// The names of those that nothing has read, apart from the empty ones.
    pub fn unread(mut self) -> Vec<String> {
        let names: Vec<String> = self.0.keys().cloned().collect();
        names.into_iter().filter(|name| !self.list(name).is_empty()).collect()
    }
}

fn csv_fields(line: &str) -> Vec<String> {
    let (mut fields, mut field, mut quoted) = (Vec::new(), String::new(), false);
    let mut chars = line.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if quoted && chars.next_if_eq(&'"').is_some() => field.push('"'),
            '"' => quoted = !quoted,
            ',' if !quoted => fields.push(std::mem::take(&mut field)),
            _ => field.push(c),
        }
    }
    fields.extend((!line.is_empty()).then_some(field));
    fields
}

//! Reads oauth2-proxy's config file, variables and flags. Nothing that could be an option is passed
//! over, and no error repeats a value, which may be a secret.

use std::collections::BTreeMap;

use serde_json::Value;

use super::options::{Given, Options};

const VARIABLE: &str = "OAUTH2_PROXY_";

/// The flags whose name in a file or variable has an `s` more.
const SINGULAR: &str = "allowed_group allowed_role api_route cookie_domain email_domain \
    entra_id_allowed_tenant exclude_logging_path github_user gitlab_group gitlab_project \
    google_group htpasswd_user_group keycloak_group oidc_audience_claim oidc_enabled_signing_alg \
    oidc_extra_audience oidc_public_key_file provider_ca_file skip_auth_route tls_cipher_suite \
    trusted_ip trusted_proxy_ip upstream whitelist_domain";

#[derive(Default)]
pub struct Sources {
    file: Option<Options>,
    variables: Options,
    flags: Options,
}

impl Sources {
    pub fn add_file(&mut self, text: &str) -> Result<(), String> {
        let lines = || text.lines().map(str::trim).filter(|l| !l.is_empty() && !l.starts_with('#'));
        let Some(first) = lines().next() else {
            return Err("the file is empty, or has only comments".into());
        };
        if first.starts_with("- ") {
            let words: Vec<String> = serde_saphyr::from_str(text)
                .map_err(|_| "expected a YAML list of flags, or of NAME=VALUE")?;
            return self.add_command(&words);
        }
        let config = from_toml(text);
        // Variables with their values in quotes are TOML too.
        let has_variables = lines().any(|line| line.starts_with(VARIABLE));
        let is_command =
            |line: &str| line.contains(VARIABLE) || line.split(' ').any(|w| w.starts_with("--"));
        if has_variables || (config.is_err() && lines().any(is_command)) {
            return self.add_script(text);
        }
        if self.file.replace(config?).is_some() {
            return Err("oauth2-proxy reads only one config file".into());
        }
        Ok(())
    }

    /// Lines that each set a variable, a command line, or both.
    fn add_script(&mut self, text: &str) -> Result<(), String> {
        let mut command = String::new();
        for line in text.replace("\\\n", " ").lines() {
            match assignment(line) {
                Some((name, value)) => self.add_variable(name, value),
                None => command += &format!("{line}\n"),
            }
        }
        self.add_command(&shlex::split(&command).ok_or("a quote is not closed")?)
    }

    /// The flags may follow variables and the program's name.
    fn add_command(&mut self, words: &[String]) -> Result<(), String> {
        let start = words.iter().position(|word| word.starts_with("--")).unwrap_or(words.len());
        let (before, flags) = words.split_at(start);
        for word in before {
            let may_be_option = word.contains(VARIABLE)
                || word.contains('=')
                || (word.starts_with('-') && word.len() > "-eu".len());
            match word.split_once('=') {
                Some((name, value)) if is_variable(name) => self.add_variable(name, value),
                _ if may_be_option => {
                    return Err(
                        "expected NAME=VALUE on each line, or flags that start with --".into()
                    );
                }
                _ => {}
            }
        }
        self.add_flags(flags)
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
            // The name is printed, and in `--client-secret abc` as one word it would hold a secret.
            if !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') {
                return Err(format!("word {number} of the flags is not --NAME or --NAME=VALUE"));
            }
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

fn is_variable(name: &str) -> bool {
    !name.is_empty()
        && name.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_')
}

/// A line that holds nothing but `NAME=VALUE`, or `NAME: VALUE` as in a Compose file.
fn assignment(line: &str) -> Option<(&str, &str)> {
    let line = line.trim();
    let (name, value) = line.strip_prefix("export").unwrap_or(line).split_once(['=', ':'])?;
    let (name, value) = (name.trim(), value.trim());
    if !is_variable(name) {
        return None;
    }
    if let Some(quote) = value.chars().next().filter(|c| ['"', '\''].contains(c)) {
        let (inner, rest) = value.strip_prefix(quote)?.split_once(quote)?;
        return (rest.is_empty() || rest.trim_start().starts_with('#')).then_some((name, inner));
    }
    let value = value.split(" #").next()?.trim_end();
    let goes_on = value.contains(VARIABLE) || value.contains(" --") || value.starts_with("--");
    let is_on_next_line = !line.contains('=') && ["", "|", "|-", ">", ">-"].contains(&value);
    (!goes_on && !is_on_next_line).then_some((name, value))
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

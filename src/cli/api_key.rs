//! `oidc-gate api-key`: a new random key, and its entry for the settings.

use clap::builder::NonEmptyStringValueParser;
use serde::Serialize;
use sha2::{Digest as _, Sha256};

use super::online::now;
use super::{Result, warn};
use crate::config::Timestamp;
use crate::credential::new_api_key;

#[derive(clap::Args)]
pub struct Arguments {
    /// Who will hold the key
    #[arg(value_name = "USER", value_parser = NonEmptyStringValueParser::new(), required_unless_present = "user")]
    holder: Option<String>,
    /// The same, as explain and end-sessions name a user
    #[arg(long, value_parser = NonEmptyStringValueParser::new(), conflicts_with = "holder")]
    user: Option<String>,
    /// Its roles, separated by commas
    #[arg(long, value_delimiter = ',')]
    roles: Vec<String>,
    /// When it stops working, such as 2030-01-31 (at 00:00 UTC) or 2030-01-31T18:00:00+01:00
    #[arg(long, value_name = "TIME", value_parser = time)]
    expires: Option<String>,
}

#[derive(Serialize)]
struct Entry<'a> {
    sha256: String,
    user: Option<&'a str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    roles: Vec<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<&'a str>,
}

fn time(text: &str) -> std::result::Result<String, &'static str> {
    let full = if text.contains(':') { text.into() } else { format!("{text}T00:00:00Z") };
    Timestamp::try_from(full.clone()).map(|_| full)
}

pub fn run(arguments: &Arguments) -> Result<String> {
    let mut random = [0; 32];
    getrandom::fill(&mut random).map_err(|error| format!("no random bytes: {error}"))?;
    let key = new_api_key(now(), random);
    let sha256 = base16ct::lower::encode_string(&Sha256::digest(&key));
    let entry = serde_json::to_string(&Entry {
        sha256,
        user: arguments.holder.as_deref().or(arguments.user.as_deref()),
        roles: arguments.roles.iter().map(|role| role.trim()).collect(),
        expires: arguments.expires.as_deref(),
    })?;
    let expires = arguments.expires.clone().and_then(|own| Timestamp::try_from(own).ok());
    if expires.is_some_and(|time| time.0 <= now() / 1000) {
        warn("--expires is in the past, so this key opens nothing");
    }
    eprintln!("Give the first line to the key's holder, and add the second to api_keys.keys.");
    Ok(format!("{key}\n{entry}\n"))
}

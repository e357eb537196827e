//! The look and the words of the filter's own pages.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use super::read::{Check, ensure, nearest};
use crate::error::Code;
use crate::http::{LocalPath, Origin, Url};

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Pages")]
pub struct PageConfig {
    /// Stands at the top of each page, and in its title.
    pub site_name: Option<String>,
    /// Where the help link on each page leads: a URL, a `mailto:` address, or a path on this site.
    pub help_url: Option<String>,
    /// A stylesheet that is loaded after the filter's own: a URL, or a path on a public route.
    pub stylesheet: Option<String>,
    /// The language of the texts, as a tag such as `de` or `pt-BR`.
    pub language: String,
    /// Replacement texts, by the [name of a text](#texts) or by an error code.
    texts: BTreeMap<String, String>,
}

macro_rules! texts {
    ($($variant:ident $name:literal $english:literal)*) => {
        #[derive(Clone, Copy)]
        pub enum Text { $($variant),* }

        impl Text {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub fn english(self) -> &'static str {
                match self { $(Self::$variant => $english),* }
            }
        }
    };
}

texts! {
    TitleSignIn "title_sign_in" "Sign in"
    TitleSigningIn "title_signing_in" "Signing in"
    TitleSignedOut "title_signed_out" "Signed out"
    TitleToken "title_token" "Your token"
    TitleOutage "title_outage" "Please try again shortly"
    TitleMisconfigured "title_misconfigured" "This site has a problem with sign-in"
    TitleDenied "title_denied" "Access denied"
    TitleLoginFailed "title_login_failed" "Sign-in failed"
    TitleLoginRequired "title_login_required" "Sign-in required"
    TitleError "title_error" "That did not work"
    TitleConsent "title_consent" "Allow access?"
    ChooseProvider "choose_provider" "Choose how to sign in."
    SignedOut "signed_out" "You have been signed out of this site."
    SignedInAs "signed_in_as" "You are signed in as {user}."
    KnownAs "known_as" "You are known as {user}."
    TellOwner "tell_owner" "Please tell whoever runs this site."
    TokenWarning "token_warning" "It lets anyone act as {user} for about {minutes} minutes. Keep it secret."
    TokenWarningBrief "token_warning_brief" "It lets anyone act as {user} for a minute or less. Keep it secret."
    TokenCommand "token_command" "To try it:"
    ConsentRequest "consent_request" "This application asks to use {resource} as you, {user}:"
    ConsentUnverified "consent_unverified" "It chose that name itself. Allow it only if you have just started it."
    ConsentNamedBy "consent_named_by" "That name comes from {host}."
    ConsentScopes "consent_scopes" "It asks for: {scopes}"
    ConsentLocal "consent_local" "Access goes to a program on this computer, at:"
    ConsentRemote "consent_remote" "Access goes to:"
    ButtonAllow "button_allow" "Allow"
    ButtonDeny "button_deny" "Deny"
    Request "request" "request"
    LinkSignIn "link_sign_in" "Sign in"
    LinkSignInAgain "link_sign_in_again" "Sign in again"
    LinkSignOut "link_sign_out" "Sign out"
    LinkSwitch "link_switch" "Use another account"
    LinkContinue "link_continue" "Continue"
    LinkRetry "link_retry" "Try again"
    LinkBack "link_back" "Back to the site"
    LinkHelp "link_help" "Get help"
}

impl Default for PageConfig {
    fn default() -> Self {
        Self {
            site_name: None,
            help_url: None,
            stylesheet: None,
            language: "en".into(),
            texts: BTreeMap::new(),
        }
    }
}

impl PageConfig {
    pub fn text(&self, text: Text) -> &str {
        self.texts.get(text.name()).map_or(text.english(), String::as_str)
    }

    pub fn message(&self, code: Code) -> &str {
        self.texts.get(code.name()).map_or(code.message(), String::as_str)
    }

    pub(super) fn check(&self) -> Check {
        let is_link = |text: &str| {
            let local = LocalPath::or_root(text.as_bytes()).as_str() == text;
            local
                || (Origin::split(text).is_some()
                    && !text.contains(|c: char| c.is_control() || c == ' '))
        };
        ensure(
            self.help_url.as_deref().is_none_or(|url| is_link(url) || url.starts_with("mailto:")),
            "help_url",
            "expected an http, https or mailto: URL, or a path that starts with /",
        )?;
        ensure(
            self.stylesheet.as_deref().is_none_or(|url| {
                is_link(url) && (url.starts_with('/') || Url::parse(url).is_ok())
            }),
            "stylesheet",
            "expected an http or https URL, or a path that starts with /",
        )?;
        let is_subtag = |part: &str| {
            (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_alphanumeric())
        };
        ensure(
            self.language.split('-').all(is_subtag),
            "language",
            "expected a tag such as de or pt-BR",
        )?;

        let own = Text::ALL.iter().map(|text| text.name());
        let names: Vec<&str> = own.chain(Code::ALL.iter().map(|code| code.name())).collect();
        for (name, text) in &self.texts {
            let path = format!("texts.{name}");
            let unknown =
                format!("is neither the name of a text nor an error code{}", nearest(name, &names));
            ensure(names.contains(&name.as_str()), &path, unknown)?;
            ensure(!text.trim().is_empty(), &path, "is empty")?;
        }
        Ok(())
    }
}

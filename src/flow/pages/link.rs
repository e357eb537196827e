//! Links to the filter's own endpoints.

use crate::config::Paths;
use crate::http::{ReturnAddress, form, with_query};
use crate::provider::protocol::authorization::Prompt;

pub fn login_link(paths: &Paths, return_to: &ReturnAddress, more: &[(&str, &str)]) -> String {
    let mut parameters = more.to_vec();
    let location = return_to.location();
    if location != "/" {
        parameters.insert(0, ("rd", &location));
    }
    with_query(&paths.login, &form(&parameters))
}

/// How a link to the login endpoint asks for `prompt`.
pub fn prompt_parameters(prompt: Prompt) -> &'static [(&'static str, &'static str)] {
    match prompt {
        Prompt::Default => &[],
        Prompt::SwitchAccount => &[("switch", "1")],
        Prompt::Reauthenticate => &[("reauthenticate", "1")],
    }
}

//! Links to the filter's own endpoints.

use crate::config::Paths;
use crate::http::{LocalPath, form, with_query};

pub fn login_link(paths: &Paths, return_to: &LocalPath, more: &[(&str, &str)]) -> String {
    let mut parameters = more.to_vec();
    if return_to.as_str() != "/" {
        parameters.insert(0, ("rd", return_to.as_str()));
    }
    with_query(&paths.login, &form(&parameters))
}

//! Values that look like patterns or plain text, and that the filter takes for something else.

use crate::cli::schema::general_path;

/// Words that are common as a header's value, and unheard of as a claim's name.
const NOT_CLAIMS: [&str; 12] = [
    "true",
    "false",
    "yes",
    "no",
    "on",
    "off",
    "https",
    "http",
    "production",
    "prod",
    "staging",
    "dev",
];

/// What is wrong with `text` at `path`, and the form that does what was meant.
pub fn question(path: &str, text: &str) -> Option<String> {
    let general = general_path(path);
    let key = general.trim_start_matches("routes[].").trim_end_matches("[]");
    match key {
        "path" | "prefix" | "pattern" if general.starts_with("routes") => in_path(key, text),
        "require.email_domains" => in_domain(text),
        "require.users" => in_name("users", text),
        "require.roles" | "impersonation[].roles" => in_name("roles", text),
        "require.scopes" | "require.all_scopes" if text == "*" => in_name("scopes", text),
        _ if key.starts_with("require.claims.") => in_claim_value(text),
        _ if key.starts_with("headers.") && !key.ends_with(".prefix") => in_header(text),
        _ => None,
    }
}

fn in_domain(text: &str) -> Option<String> {
    if text == "*" {
        return Some("to accept any domain, remove email_domains".into());
    }
    let domain = text.trim_start_matches('*').strip_prefix('.')?;
    Some(format!(
        "{text:?} matches no address: there are no wildcards; list {domain} and each of its subdomains"
    ))
}

fn in_name(key: &str, text: &str) -> Option<String> {
    let cure = if text == "*" {
        format!("to let in everyone who is identified, remove {key}")
    } else if let Some(name) = text.strip_prefix('!') {
        format!("to keep it out, write not: {{{key}: [{name:?}]}}")
    } else if let ("users", Some(domain)) =
        (key, text.trim_start_matches(['.', '*']).strip_prefix('@'))
    {
        format!("for everyone there, write email_domains: [{domain}]")
    } else if text.contains('*') || text.starts_with('^') {
        "there are no wildcards, so list each name".into()
    } else {
        return None;
    };
    Some(format!("{text:?} is compared as it stands; {cure}"))
}

fn in_claim_value(text: &str) -> Option<String> {
    let cure = if text.starts_with('!') {
        "to keep a value out, put the claim under not"
    } else if text.contains('*') || text.starts_with('^') {
        "there are no wildcards, so list each value"
    } else {
        return None;
    };
    Some(format!("{text:?} is compared as it stands; {cure}"))
}

fn in_path(key: &str, text: &str) -> Option<String> {
    let placeholder = |segment: &str| {
        let name = segment
            .strip_prefix(':')
            .or_else(|| segment.strip_prefix('<')?.strip_suffix('>'))
            .or_else(|| segment.strip_prefix('{')?.strip_suffix('}').filter(|_| key != "pattern"));
        name.filter(|name| !name.is_empty()).map(|name| format!("{{{name}}}"))
    };
    if text.split('/').any(|segment| placeholder(segment).is_some()) {
        let segments: Vec<String> =
            text.split('/').map(|own| placeholder(own).unwrap_or_else(|| own.into())).collect();
        let pattern = match key {
            "prefix" => format!("{}/**", segments.join("/").trim_end_matches('/')),
            _ => segments.join("/"),
        };
        return Some(format!(
            "this is plain text, and matches only itself; for any segment, write pattern: {pattern:?}"
        ));
    }

    let is_regex = |text: &str| {
        text.ends_with('$')
            || text.contains(['^', '|', '['])
            || text.contains(".+")
            || text.contains(".*")
    };
    if !is_regex(text) {
        return None;
    }
    let plain = text.trim_start_matches('^').trim_end_matches('$');
    let cure = match plain.strip_suffix(".*") {
        Some(start) if !is_regex(start) => format!("write prefix: {start}"),
        _ if is_regex(plain) => "write a route for each path, or a pattern with * and **".into(),
        _ if text.ends_with('$') => format!("write path: {plain}"),
        _ => format!("write prefix: {plain}"),
    };
    Some(format!("this is plain text, not a regular expression; {cure}"))
}

/// Claims' names are lower case or camel case words, URLs, URNs and pointers.
fn in_header(text: &str) -> Option<String> {
    if let Some((prefix, variable)) = text.split_once('$').filter(|(start, _)| !start.is_empty()) {
        return Some(format!(
            r#"this is looked up as a claim's name; write {{"claim": "${variable}", "prefix": {prefix:?}}}"#
        ));
    }
    let is_text = text.contains([' ', '@', '=', '%'])
        || text.starts_with(|c: char| c.is_ascii_digit() || c.is_ascii_uppercase())
        || NOT_CLAIMS.contains(&text);
    (is_text && !text.starts_with('/')).then(|| {
        format!(
            "{text:?} is looked up as a claim's name, and the header is left out without it; for a \
             fixed value use Envoy's request_headers_to_add, or to confirm the claim write \"/{}\"",
            text.replace('~', "~0").replace('/', "~1")
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_look_alike_is_given_its_right_form() {
        for (path, text, expected) in [
            ("require.email_domains[0]", ".example.com", "list example.com and each"),
            ("require.email_domains[0]", "*.example.com", "list example.com and each"),
            ("require.email_domains[0]", "*", "remove email_domains"),
            ("routes[1].require.any_of[0].roles[2]", "*", "remove roles"),
            ("require.users[0]", "*", "remove users"),
            ("require.users[0]", "*@example.com", "email_domains: [example.com]"),
            ("require.roles[0]", "!contractors", r#"not: {roles: ["contractors"]}"#),
            ("require.not.roles[0]", "team-*", "no wildcards"),
            ("require.claims.sub", "repo:acme/*", "no wildcards"),
            ("routes[0].path", "/health$", "write path: /health"),
            ("routes[0].path", "^/api/.*", "write prefix: /api/"),
            ("routes[0].prefix", "/(a|b)", "a route for each"),
            ("routes[0].path", "/users/{name}", r#"pattern: "/users/{name}""#),
            ("routes[0].prefix", "/users/:name/", r#"pattern: "/users/{name}/**""#),
            ("routes[0].pattern", "/users/<name>", r#"pattern: "/users/{name}""#),
            ("headers.x-env", "production", "request_headers_to_add"),
            ("routes[0].headers.x-role.claim", "Viewer", r#"write "/Viewer""#),
            ("headers.authorization", "Bearer $id_token", r#""prefix": "Bearer ""#),
        ] {
            let message = question(path, text).unwrap_or_default();
            assert!(message.contains(expected), "{path} {text}: {message}");
        }
    }

    #[test]
    fn ordinary_values_are_not_questioned() {
        for (path, text) in [
            ("require.users[0]", "DOMAIN\\host$"),
            ("require.roles[0]", "system:authenticated"),
            ("impersonation[0].users[0]", "system:*"),
            ("routes[0].pattern", "/users/{name}/**"),
            ("routes[0].path", "/v1/jobs:run"),
            ("routes[0].path", "/odata/$metadata"),
            ("session.path", "/a$"),
            ("headers.x-user", "$user"),
            ("headers.x-user", "/Viewer"),
            ("headers.x-tenant", "https://example.com/tenant"),
            ("headers.authorization.prefix", "Bearer "),
        ] {
            assert_eq!(question(path, text), None, "{path} {text}");
        }
    }
}

//! Values that look like patterns or plain text, and that the filter takes for something else.

use crate::cli::schema::general_path;

/// Claims that providers commonly send, separated by spaces.
const KNOWN_CLAIMS: &str = "acr address amr appid aud auth_time avatar_url azp birthdate cid \
    client_id company country department email email_verified exp family_name gender given_name \
    group groups hd iat id idp iss jti locale login mail middle_name name nickname oid org org_id \
    organization permissions phone_number picture preferred_username profile realm_access \
    repository resource_access role roles scope scp sid sub team teams tenant tenant_id tid title \
    uid unique_name upn user user_id username website wids zoneinfo";

/// What is wrong with `text` at `path`, and the form that does what was meant.
pub fn question(path: &str, text: &str) -> Option<String> {
    let general = general_path(path);
    let key = general.trim_start_matches("routes[].").trim_end_matches("[]");
    if let Some(header) = key.strip_prefix("headers.") {
        return in_header(header, text).filter(|_| !key.ends_with(".prefix"));
    }
    match key {
        "path" | "prefix" | "pattern" if general.starts_with("routes") => in_path(key, text),
        "impersonation[].roles" => in_name("roles", text),
        _ if ["require.", "mcp.", "revocation.operators."].iter().any(|s| key.starts_with(s)) => {
            in_requirement(key, text)
        }
        _ => None,
    }
}

fn in_requirement(key: &str, text: &str) -> Option<String> {
    match key.rsplit('.').next()? {
        _ if key.contains(".claims.") => in_claim_value(text),
        _ if key.contains(".captures.") => None,
        "email_domains" => in_domain(text),
        list @ ("users" | "roles") => in_name(list, text),
        list @ ("scopes" | "all_scopes") if text == "*" => in_name(list, text),
        _ => None,
    }
}

fn in_domain(text: &str) -> Option<String> {
    if text == "*" {
        return Some("to accept any domain, remove email_domains".into());
    }
    let Some(domain) = text.trim_start_matches('*').strip_prefix('.') else {
        return in_name("email_domains", text);
    };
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
    } else if (text.contains(',') && !text.contains('=')) || (text.contains('|') && key != "users")
    {
        // An LDAP name has commas, and Auth0's users have a bar.
        "for several, give each its own item in the list".into()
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
    // Routers also write `{id}.pdf`, `{id:[0-9]+}` and `{rest...}`.
    let placeholder = |segment: &str| {
        let braced = || segment.split_once('{')?.1.rsplit_once('}').filter(|_| key != "pattern");
        let inside = segment
            .strip_prefix(':')
            .or_else(|| segment.strip_prefix('<')?.strip_suffix('>'))
            .or_else(|| Some(braced()?.0))?;
        if inside.ends_with("...") || inside.starts_with('*') {
            return Some("**".into());
        }
        let name = inside.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next()?;
        name.starts_with(|c: char| !c.is_ascii_digit()).then(|| format!("{{{name}}}"))
    };
    if text.split('/').any(|segment| placeholder(segment).is_some()) {
        let segments: Vec<String> =
            text.split('/').map(|own| placeholder(own).unwrap_or_else(|| own.into())).collect();
        let pattern = match key {
            "prefix" => format!("{}/**", segments.join("/").trim_end_matches(['/', '*'])),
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
fn in_header(header: &str, text: &str) -> Option<String> {
    if let Some((prefix, variable)) = text.split_once('$').filter(|(start, _)| !start.is_empty()) {
        return Some(format!(
            r#"this is looked up as a claim's name; write {{"claim": "${variable}", "prefix": {prefix:?}}}"#
        ));
    }
    let is_text = text.contains([' ', '@', '=', '%'])
        || text.starts_with(|c: char| c.is_ascii_digit() || c.is_ascii_uppercase())
        || !could_be_claim_for(header, text);
    (is_text && !text.starts_with(['/', '$'])).then(|| {
        format!(
            "{text:?} is looked up as a claim's name, and the header is left out without it; for a \
             fixed value use Envoy's request_headers_to_add, or to confirm the claim write \"/{}\"",
            text.replace('~', "~0").replace('/', "~1")
        )
    })
}

/// A header is usually named after its claim: `x-tenant` for `tenantId`, but not `x-env` for `prod`.
fn could_be_claim_for(header: &str, text: &str) -> bool {
    if text.contains([':', '/', '.', '_']) || KNOWN_CLAIMS.split(' ').any(|known| known == text) {
        return true;
    }
    let [header, text] = [header, text].map(str::to_ascii_lowercase);
    let mut words = header.trim_end_matches(".claim").split(['-', '_']).filter(|w| w.len() > 1);
    words.any(|word| text.contains(word) || word.contains(&text))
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
            ("headers.x-auth-source", "gateway", "request_headers_to_add"),
            ("headers.X-Api-Version", "v2", "request_headers_to_add"),
            ("headers.x-proxied-by", "oidc-gate", "request_headers_to_add"),
            ("require.roles[0]", "admin, editor", "its own item"),
            ("require.email_domains[0]", "!rival.test", "not: {email_domains:"),
            ("revocation.operators.roles[0]", "*", "remove roles"),
            ("routes[0].mcp.tools.a.b.not.users[0]", "*", "remove users"),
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
            ("require.roles[0]", "cn=ops,ou=x"),
            ("require.users[0]", "auth0|1"),
            ("headers.x-dept", "department"),
            ("headers.x-cost-center", "costCenter"),
            ("headers.x-a", "employee_number"),
            ("headers.x-user", "$user"),
            ("headers.x-user", "/Viewer"),
            ("headers.x-tenant", "https://example.com/tenant"),
            ("headers.authorization.prefix", "Bearer "),
        ] {
            assert_eq!(question(path, text), None, "{path} {text}");
        }
    }
}

//! The requests that oauth2-proxy lets pass without a login.

use serde_json::json;

use super::options::Options;
use crate::cli::import::draft::Draft;
use crate::cli::import::routes::{Paths, reachable};

pub fn translate(options: &mut Options, draft: &mut Draft, is_behind_proxy: bool) {
    draft.set_some("allow_cors_preflight", options.is_on("skip_auth_preflight").then_some(true));

    let mut routes = Vec::new();
    let networks = options.list("trusted_ips");
    if is_behind_proxy && !networks.is_empty() {
        // Envoy may see only the balancer's address, which may be in these ranges.
        draft.note(
            "trusted_ips",
            "left out, since the address came from a header; once Envoy knows the client's \
             address, add a public route with networks",
        );
    } else if !networks.is_empty() {
        routes.extend(
            Paths::Below("/".into()).routes(&json!({"networks": networks, "access": "public"})),
        );
    }

    let mut rules: Vec<(String, String)> =
        options.list("skip_auth_regex").into_iter().map(|regex| (String::new(), regex)).collect();
    for rule in options.list("skip_auth_routes") {
        match rule.split_once('=') {
            _ if rule.contains("!=") => draft.note(
                "skip_auth_routes",
                format!(
                    "{rule:?} is left out; write the guarded routes, and then a public one for /"
                ),
            ),
            Some((method, regex)) => rules.push((method.to_ascii_uppercase(), regex.into())),
            None => rules.push((String::new(), rule)),
        }
    }
    // The routes that keep HEAD out must not hide any that let it in.
    rules.sort_by_key(|(method, _)| method == "GET");
    for (method, regex) in rules {
        let Some(all) = paths_of(&regex) else {
            draft.note(
                "skip_auth_routes",
                format!("{regex:?} is left out; write public routes for it"),
            );
            continue;
        };
        if !regex.starts_with('^') || !all.iter().all(Paths::has_exact_routes) {
            let narrower = "now matches only whole segments, from the start of the path";
            draft.note("skip_auth_routes", format!("{regex:?} {narrower}"));
        }
        for paths in all {
            if method == "GET" {
                routes.extend(paths.routes(&json!({"methods": ["HEAD"], "access": "required"})));
            }
            routes.extend(paths.routes(&match method.as_str() {
                "" => json!({"access": "public"}),
                _ => json!({"methods": [method], "access": "public"}),
            }));
        }
    }
    draft.set_some("routes", (!routes.is_empty()).then(|| reachable(routes)));
}

/// Paths that `regex` surely matches. It may have alternatives, in one group or in none.
fn paths_of(regex: &str) -> Option<Vec<Paths>> {
    if let Some(start) =
        ["(/.*)?$", "(/|$)", "($|/)"].iter().find_map(|end| regex.strip_suffix(end))
    {
        let below =
            |paths: Paths| matches!(paths, Paths::Exactly(_)).then(|| paths.text().to_owned());
        let all = paths_of(&format!("{start}$"))
            .filter(|_| start.contains('(') || !start.contains('|'))?;
        return all
            .into_iter()
            .map(|paths| below(paths).filter(|text| !text.ends_with('/')).map(Paths::Below))
            .collect();
    }
    let alternatives: Vec<String> = match regex.split_once('(') {
        Some((start, rest)) => {
            let (group, end) = rest.trim_start_matches("?:").split_once(')')?;
            // Anything else could repeat the group, or be part of an escape.
            if start.ends_with('\\') || end.starts_with(['*', '+', '?', '{']) {
                return None;
            }
            group.split('|').map(|one| format!("{start}{one}{end}")).collect()
        }
        None => regex.split('|').map(String::from).collect(),
    };
    let mut all = Vec::new();
    for one in alternatives {
        match one.strip_suffix("/?$") {
            Some(start) => {
                all.extend([plain(&format!("{start}$"))?, plain(&format!("{start}/$"))?])
            }
            None => all.push(plain(&one)?),
        }
    }
    Some(all)
}

/// Plain text with `[^/]+` for whole segments, which may end in `.*` or `$`.
fn plain(regex: &str) -> Option<Paths> {
    let regex = regex.strip_prefix('^').unwrap_or(regex);
    let (body, make): (_, fn(String) -> Paths) =
        match regex.strip_suffix(".*$").or(regex.strip_suffix(".*")) {
            Some(start) => (start, Paths::Starting),
            None => regex
                .strip_suffix('$')
                .map_or((regex, Paths::Starting), |all| (all, Paths::Exactly)),
        };
    if body.contains('*') {
        return None;
    }
    let text =
        body.replace("[^/]+", "*").replace("\\.", ".").replace("\\/", "/").replace("\\-", "-");
    let is_literal = text.chars().all(|c| c.is_alphanumeric() || "/*._-~@:".contains(c));
    Some(make(text)).filter(|paths| is_literal && !paths.text().contains("**") && paths.is_plain())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_regular_expression_becomes_paths_that_it_matches_or_nothing() {
        for (regex, expected) in [
            ("^/health$", r#"[Exactly("/health")]"#),
            ("/robots\\.txt", r#"[Starting("/robots.txt")]"#),
            ("^/static/.*", r#"[Starting("/static/")]"#),
            ("^/a/?$", r#"[Exactly("/a"), Exactly("/a/")]"#),
            ("^/(a|b)(/.*)?$", r#"[Below("/a"), Below("/b")]"#),
            ("^/a$|^/b/", r#"[Exactly("/a"), Starting("/b/")]"#),
            ("^/u/[^/]+/icon$", r#"[Exactly("/u/*/icon")]"#),
        ] {
            assert_eq!(format!("{:?}", paths_of(regex).unwrap()), expected);
        }
        for regex in [
            "\\.css$",
            "^/a/*$",
            "^/a\\.*",
            "^/(a)+$",
            "(?i)^/a",
            "^/a[0-9]",
            "^/a\\$",
            "^/a/(/.*)?$",
            "^/a$|^/b(/.*)?$",
            "^/u/[^/]+x",
            "^/u/[^/]+[^/]+$",
            "^/(a|b)/(c|d)",
            "^/a?",
        ] {
            assert_eq!(paths_of(regex), None, "{regex}");
        }
    }
}

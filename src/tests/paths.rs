//! No reading of a path escapes its route. The apps here are models with code of their own.

use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use serde_json::json;

use super::seeded;
use super::world::{request, settings};
use crate::config::Config;
use crate::policy::Router;

/// What one server or framework might do to a path.
fn app_step(path: &str, step: u8) -> String {
    let segments = || path.split('/').skip(1);
    match step {
        0 => percent_decode_str(path).decode_utf8_lossy().into(),
        1 => path.replace('\\', "/"),
        2 => segments().map(|segment| format!("/{}", segment.split(';').next().unwrap())).collect(),
        3 => format!(
            "/{}",
            segments().filter(|segment| !segment.is_empty()).collect::<Vec<_>>().join("/")
        ),
        4 => path.to_lowercase(),
        5 => path.replace("%2e", ".").replace("%2E", ".").replace("%61", "a"),
        _ => {
            let kept = segments().fold(Vec::new(), |mut kept, segment| {
                match segment {
                    "." => {}
                    ".." => kept.truncate(kept.len().saturating_sub(1)),
                    _ => kept.push(segment),
                }
                kept
            });
            format!("/{}", kept.join("/"))
        }
    }
}

fn path() -> impl Strategy<Value = String> {
    let segments = [
        "public", "public", "admin", "ADMIN", "%61dmin", "key", "..", "..", "%2e%2E", ".", "", "x",
        "..;v", "admin;v",
    ];
    let separators = ["/", "/", "/", "/", "\\", "%2f", "%5c", "%252f"];
    let pair = (prop::sample::select(segments.to_vec()), prop::sample::select(separators.to_vec()));
    prop::collection::vec(pair, 1..6).prop_map(|pairs| {
        let text: String =
            pairs.iter().flat_map(|(segment, separator)| [*separator, *segment]).skip(1).collect();
        format!("/{text}")
    })
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn whatever_route_an_app_sees_was_selected(path in path(), steps in prop::collection::vec(0..7_u8, 0..6)) {
        let routes = json!([
            {"path": "/public/key", "require": {"roles": ["keeper"]}},
            {"prefix": "/public", "access": "public"},
            {"prefix": "/admin", "require": {"roles": ["admin"]}},
        ]);
        let config = Config::new(settings(json!({"routes": routes})), None).unwrap();
        let seen = steps.iter().fold(path.clone(), |path, &step| app_step(&path, step));
        let under = |prefix: &str| seen == prefix || seen.starts_with(&format!("{prefix}/"));
        let route = [seen == "/public/key", under("/public"), under("/admin")].iter().position(|&hit| hit);

        let request = request(0, &path, &[]);
        // A path with too many readings is refused, which escapes nothing.
        if let Ok(rules) = Router::new(&config.routes).rules(&config, &request, request.methods(), request.path()) {
            let guarded = route != Some(1);
            prop_assert!(!guarded || rules.selected.contains(&route), "{path} read as {seen}: {:?}", rules.selected);
        }
    }
}

//! No reading of a path escapes its route. The apps here are models with code of their own.

use std::cell::Cell;

use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use serde_json::json;

use crate::seeded;
use crate::world::settings;
use oidc_gate::internals::config::{Access, Config};
use oidc_gate::internals::error::Code;
use oidc_gate::internals::policy::{Router, Target};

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

#[test]
fn whatever_route_an_app_sees_was_selected() {
    let routes = json!([
        {"path": "/public/key", "require": {"roles": ["keeper"]}},
        {"prefix": "/public", "access": "public"},
        {"prefix": "/admin", "require": {"roles": ["admin"]}},
    ]);
    let router =
        Router::new(Config::new(settings(json!({"routes": routes})), None).unwrap().routes.clone());
    let (refused, public) = (Cell::new(0), Cell::new(0));

    let check = |(path, steps): (String, Vec<u8>)| {
        let seen = steps.iter().fold(path.clone(), |path, &step| app_step(&path, step));
        let under = |prefix: &str| seen == prefix || seen.starts_with(&format!("{prefix}/"));
        let route =
            [seen == "/public/key", under("/public"), under("/admin")].iter().position(|&hit| hit);

        match router.rules(Target {
            path: path.as_bytes(),
            methods: [],
            authorities: [],
            client: None,
        }) {
            Ok(rules) => {
                let guarded = route != Some(1);
                prop_assert!(!guarded || rules.selected.contains(&route), "{path} read as {seen}");
                public.update(|count| count + u32::from(rules.access == Access::Public));
            }
            Err(failure) => {
                prop_assert_eq!(failure.code, Code::PathAmbiguous);
                refused.update(|count| count + 1);
            }
        }
        Ok(())
    };
    let cases = (path(), prop::collection::vec(0..7_u8, 0..6));
    TestRunner::new(seeded(3000)).run(&cases, check).unwrap();

    // Refusing everything, or guarding everything, would escape nothing either.
    assert!(refused.get() < 300 && public.get() > 100, "{refused:?} refused, {public:?} public");
}

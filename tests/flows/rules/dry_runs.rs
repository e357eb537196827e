//! A rule on trial refuses nobody, and still lets no stranger in.

use serde_json::json;

use crate::world::World;
use oidc_gate::internals::flow::Outcome;

#[test]
fn only_a_rule_that_asks_who_is_calling_demands_a_credential_on_an_optional_route() {
    let office = json!(["192.0.2.0/24"]);
    for (access, require, outcome) in [
        ("optional", json!({"networks": office}), Outcome::Anonymous),
        ("optional", json!({"not": {"networks": office}}), Outcome::Anonymous),
        ("optional", json!({"networks": office, "roles": ["a"]}), Outcome::Unauthenticated),
        (
            "optional",
            json!({"any_of": [{"networks": office}, {"roles": ["a"]}]}),
            Outcome::Anonymous,
        ),
        ("required", json!({"networks": office}), Outcome::Unauthenticated),
    ] {
        let route = json!({"prefix": "/", "access": access, "require": require, "dry_run": true});
        let decision = World::new(1, json!({"routes": [route]})).ask("/", &[]);
        assert_eq!(decision.outcome, outcome, "{route}");
        assert_eq!(decision.dry_run_refusal.is_some(), outcome == Outcome::Anonymous, "{route}");
    }
}

//! Roles from a map, and what an identity knows of the claims and roles that it lacks.

use serde_json::{Value, json};

use crate::provider::ISSUER;
use crate::world::{World, settings};
use oidc_gate::internals::config::Config;
use oidc_gate::internals::flow::Decision;
use oidc_gate::internals::jose::{ClaimName, Claims};
use oidc_gate::internals::provider::Profile;

fn with_provider(mut keys: Value, mut others: Value) -> Value {
    keys["issuer"] = ISSUER.into();
    keys["client_id"] = "app".into();
    others["providers"] = json!([keys]);
    others
}

fn bearer(settings: Value, claims: Value) -> Decision {
    let mut world = World::new(1, settings);
    let header = format!("Bearer {}", world.provider.token("a", world.now, claims));
    world.ask("/", &[("authorization", header.as_bytes())])
}

#[test]
fn a_map_adds_roles_or_replaces_them() {
    for (only, groups, expected) in [
        (false, json!(["g2", "other"]), "g2,other,admin"),
        (false, json!(["g1", "admin"]), "g1,admin"),
        (true, json!(["g1", "g2", "other"]), "admin"),
        (true, json!(["admin"]), ""),
    ] {
        let keys = json!({"role_map": {"admin": ["g1", "g2"]}, "only_mapped_roles": only});
        let who =
            bearer(with_provider(keys, json!({})), json!({"groups": groups})).identity.unwrap();
        assert_eq!(who.roles.join(","), expected);
        assert!(who.knows_role("admin"));
        assert_eq!(who.knows_role("other"), !only);
    }
}

#[test]
fn what_the_provider_holds_elsewhere_or_has_not_verified_is_unknown() {
    let claims = json!({"_claim_names": {"groups": "s"}, "email": "a@x", "email_verified": false});
    let who = bearer(json!({"headers": {"x-email": "email"}}), claims).identity.unwrap();
    assert!(!who.knows_all_roles() && !who.knows_claim(&ClaimName::first_of(&["email"])));
    assert!(who.knows_claim(&ClaimName::first_of(&["department"])) && !who.is_outdated());
}

#[test]
fn a_trimmed_profile_gives_the_same_roles() {
    let keys = json!({"role_map": {"admin": ["g1"]}, "only_mapped_roles": true});
    let reads_groups = json!({"headers": {"x-groups": "groups"}});
    for (others, claims, kept) in [
        (json!({}), json!({"groups": ["g0", "g1"]}), json!(["g1"])),
        (json!({}), json!({"roles": ["other"], "groups": ["g1"]}), json!(["g1"])),
        (reads_groups, json!({"groups": ["g0", "g1"]}), json!(["g0", "g1"])),
    ] {
        let config = Config::new(settings(with_provider(keys.clone(), others)), None).unwrap();
        let provider = &config.providers[0];
        let whole: Claims = serde_json::from_value(claims.clone()).unwrap();
        let mut profile: Profile = serde_json::from_value(claims).unwrap();
        profile.trim(provider);
        assert_eq!(profile.claims().get("groups"), Some(&kept));
        assert_eq!(provider.roles(profile.claims()), provider.roles(&whole));
    }
}

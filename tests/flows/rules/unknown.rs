//! What a credential leaves out must not pass for something that its user lacks.

use serde_json::{Value, json};

use crate::provider::ISSUER;
use crate::world::{Seen as _, World};

fn world(mut provider: Value, require: Value) -> World {
    provider["issuer"] = ISSUER.into();
    provider["client_id"] = "app".into();
    World::new(1, json!({"providers": [provider], "require": require}))
}

fn admits(world: &mut World, claims: Value) -> bool {
    let header = format!("Bearer {}", world.provider.token("a", world.now, claims));
    world.ask("/", &[("authorization", header.as_bytes())]).user().is_ok()
}

#[test]
fn a_token_cannot_shed_a_claim_that_sessions_get_from_elsewhere() {
    let by_claim = json!({"not": {"claims": {"job": "contractor"}}});
    let by_role = json!({"not": {"roles": ["contractor"]}});
    let from_userinfo = json!({"merge_userinfo": true});
    let keycloak = json!({"preset": "keycloak", "access_token_claims": ["realm_access"]});
    for (provider, require, claims, expected) in [
        (&json!({}), &by_claim, json!({}), true),
        (&from_userinfo, &by_claim, json!({}), false),
        (&from_userinfo, &by_claim, json!({"job": "staff"}), true),
        (&from_userinfo, &by_role, json!({}), false),
        (&from_userinfo, &by_role, json!({"groups": []}), true),
        (&from_userinfo, &by_role, json!({"groups": ["sre"]}), true),
        (&json!({"access_token_claims": ["job"]}), &by_claim, json!({}), false),
        (&keycloak, &by_role, json!({}), false),
        (&keycloak, &by_role, json!({"realm_access": {"roles": ["sre"]}}), true),
        (&json!({}), &by_role, json!({"hasgroups": true}), false),
    ] {
        let mut world = world(provider.clone(), require.clone());
        assert_eq!(admits(&mut world, claims.clone()), expected, "{provider} {require} {claims}");
    }
}

#[test]
fn one_claim_of_roles_does_not_hide_another_from_not() {
    let require = json!({"not": {"roles": ["contractor"]}});
    let mut plain = world(json!({}), require.clone());
    assert!(!admits(&mut plain, json!({"roles": ["sre"], "groups": ["contractor"]})));
    assert!(!admits(&mut plain, json!({"roles": ["sre"], "_claim_names": {"groups": "s"}})));
    assert!(admits(&mut plain, json!({"roles": ["sre"], "groups": ["staff"]})));

    let map = json!({"role_map": {"contractor": ["g1"]}, "only_mapped_roles": true});
    let mut mapped = world(map, require);
    assert!(!admits(&mut mapped, json!({"roles": ["sre"], "groups": ["g1"]})));
    assert!(admits(&mut mapped, json!({"roles": ["sre"], "groups": ["contractor"]})));
}

#[test]
fn a_malformed_address_and_unstated_scopes_are_unknown() {
    let mut by_domain = world(json!({}), json!({"not": {"email_domains": ["rival.test"]}}));
    assert!(admits(&mut by_domain, json!({"email": "a@own.test"})));
    assert!(!admits(&mut by_domain, json!({"email": "\"a@b\"@rival.test"})));

    let mut by_scope = world(json!({}), json!({"not": {"scopes": ["guest"]}}));
    let cookie = by_scope.log_in("a");
    assert!(by_scope.visit(&cookie).user().is_err());
}

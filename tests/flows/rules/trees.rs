//! Requirements against a plain model, which reads them as written and knows everything.

use std::cell::Cell;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};

use crate::provider::ISSUER;
use crate::seeded;
use crate::world::World;
use oidc_gate::internals::config::{Requirement, Verdict};
use oidc_gate::internals::policy::Capture;
use oidc_gate::internals::policy::requirement::{self, Facts, reasons, verdict};

const NAMES: [&str; 3] = ["a", "b", "c"];
const ADDRESSES: [&str; 3] = ["10.0.0.1", "10.0.0.2", "2001:db8::1"];

struct Person {
    user: &'static str,
    roles: &'static [&'static str],
    team: &'static str,
}

const PEOPLE: [Person; 4] = [
    Person { user: "a", roles: &[], team: "b" },
    Person { user: "a", roles: &["a", "b"], team: "a" },
    Person { user: "b", roles: &["c"], team: "c" },
    Person { user: "c", roles: &["b", "c"], team: "a" },
];

fn model(rule: &Value, person: &Person, address: &str, segment: &str) -> bool {
    let holds = |inner: &Value| model(inner, person, address, segment);
    let lists = |list: &Value, own: &str| list.as_array().unwrap().iter().any(|item| item == own);
    rule.as_object().unwrap().iter().all(|(key, value)| match key.as_str() {
        "any_of" => value.as_array().unwrap().iter().any(holds),
        "all_of" => value.as_array().unwrap().iter().all(holds),
        "not" => !holds(value),
        "users" => lists(value, person.user),
        "roles" => person.roles.iter().any(|role| lists(value, role)),
        "claims" => lists(&value["team"], person.team),
        "networks" => lists(value, address),
        "credentials" => lists(value, "token"),
        "captures" => segment == person.user,
        other => panic!("{other}"),
    })
}

fn rule() -> impl Strategy<Value = Value> {
    let names = || subsequence(&NAMES[..], 1..3);
    let leaf = prop_oneof![
        names().prop_map(|list| json!({"users": list})),
        names().prop_map(|list| json!({"roles": list})),
        names().prop_map(|list| json!({"claims": {"team": list}})),
        subsequence(&ADDRESSES[..], 1..3).prop_map(|list| json!({"networks": list})),
        select(&["token", "session"][..]).prop_map(|kind| json!({"credentials": [kind]})),
        Just(json!({"captures": {"name": "$user"}})),
    ];
    leaf.prop_recursive(4, 20, 3, |inner| {
        let list = || prop::collection::vec(inner.clone(), 1..4);
        let side_by_side = |list: Vec<Value>| {
            list.iter().flat_map(|one| one.as_object().unwrap().clone()).collect::<Value>()
        };
        prop_oneof![
            list().prop_map(|list| json!({"any_of": list})),
            list().prop_map(|list| json!({"all_of": list})),
            list().prop_map(side_by_side),
            inner.clone().prop_map(|one| json!({"not": one})),
        ]
    })
}

#[test]
fn the_verdict_is_the_models_and_knowing_less_never_admits_more() {
    let mut plain = World::new(1, json!({"headers": {}, "paths": {"userinfo": "/me"}}));
    let mapped = json!({
        "issuer": ISSUER, "client_id": "app", "role_map": {"b": ["b"]}, "only_mapped_roles": true,
    });
    let mut mapping = World::new(1, json!({"providers": [mapped], "headers": {"x-team": "team"}}));
    let identify = |world: &mut World, person: &Person, mut claims: Value| {
        claims["preferred_username"] = person.user.into();
        claims["team"] = person.team.into();
        let header = format!("Bearer {}", world.provider.token(person.user, world.now, claims));
        world.ask("/", &[("authorization", header.as_bytes())]).identity.unwrap()
    };
    let identities = PEOPLE.each_ref().map(|person| {
        [
            identify(&mut plain, person, json!({"groups": person.roles})),
            identify(&mut plain, person, json!({"_claim_names": {"groups": "elsewhere"}})),
            identify(&mut mapping, person, json!({"groups": person.roles})),
        ]
    });
    let (admitted, lost) = (Cell::new(0), Cell::new(0));

    let check = |(rule, index, address, segment): (Value, usize, &str, &str)| {
        let require: Requirement = serde_json::from_value(rule.clone()).unwrap();
        let [known, without_groups, with_mapped_roles] = &identities[index];
        let captures = [Capture { name: "name".into(), segment: segment.into() }];
        let all = Facts { captures: &captures, ..Facts::new(known, address.parse().ok()) };
        let expected = model(&rule, &PEOPLE[index], address, segment);
        prop_assert_eq!(verdict(&require, &all), Verdict::of(expected));
        prop_assert!(!reasons(&require, &all).is_empty());
        admitted.update(|count| count + u32::from(expected));
        // What an identity remembers of earlier verdicts changes no later one.
        for _ in 0..2 {
            prop_assert_eq!(requirement::check(&require, &all).is_ok(), expected);
        }

        for less in [
            Facts { who: None, ..all },
            Facts { who: Some(without_groups), ..all },
            Facts { who: Some(with_mapped_roles), ..all },
            Facts { client: None, ..all },
            Facts { credential: None, ..all },
            Facts { captures: &[], ..all },
            Facts::default(),
        ] {
            let is_met = verdict(&require, &less) == Verdict::Met;
            prop_assert!(expected || !is_met);
            prop_assert_eq!(requirement::check(&require, &less).is_ok(), is_met);
            lost.update(|count| count + u32::from(expected && !is_met));
        }
        Ok(())
    };
    let cases = (rule(), 0..PEOPLE.len(), select(&ADDRESSES[..]), select(&NAMES[..]));
    TestRunner::new(seeded(3000)).run(&cases, check).unwrap();
    assert!((800..2200).contains(&admitted.get()) && lost.get() > 1000, "{admitted:?} {lost:?}");
}

#[test]
fn only_the_ascii_letters_of_an_address_have_no_case() {
    let users = ["Ada@Example.com", "Bob", "Émil@example.com"];
    let mut world = World::new(1, json!({"require": {"users": users}}));
    for (user, is_admitted) in [
        ("ada@example.com", true),
        ("ADA@EXAMPLE.COM", true),
        ("Bob", true),
        ("bob", false),
        ("Émil@EXAMPLE.com", true),
        ("émil@example.com", false),
    ] {
        let header = format!("Bearer {}", world.provider.token(user, world.now, json!({})));
        let decision = world.ask("/", &[("authorization", header.as_bytes())]);
        assert_eq!(decision.failure.is_none(), is_admitted, "{user}");
    }
}

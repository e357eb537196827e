//! What a Security Event Token says: the events of CAEP and RISC, and the subjects of RFC 9493.

use serde_json::Value;

use crate::error::{Code, Result, quote};
use crate::jose::{Claims, Issuer};

const TYPES: &str = "https://schemas.openid.net/secevent/";
/// No time in seconds is this large. Some transmitters count milliseconds.
const MILLISECONDS: u64 = 100_000_000_000;

pub struct Event<'a> {
    /// The last part of its type, such as `session-revoked`.
    pub name: &'a str,
    pub effect: Effect,
    /// In seconds.
    pub at: u64,
    pub names: Vec<Name<'a>>,
    /// Of a verification.
    pub state: &'a str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    None,
    EndsSessions,
    EndsAccount,
}

#[derive(Debug, PartialEq)]
pub enum Name<'a> {
    Sid(&'a str),
    Sub(&'a str),
    /// A user's name or email address.
    User(&'a str),
    /// An opaque id, in an event that may be about either.
    SidOrSub(&'a str),
}

/// The events of types that we know. `issuer` is the provider whose users they are about.
pub fn read<'a>(claims: &'a Claims, issuer: Issuer) -> Result<Vec<Event<'a>>> {
    let issued = claims.seconds("iat").unwrap_or(0);
    let is_ours = |name: &str| {
        let bare = name.trim_end_matches('/');
        issuer.is(name) || issuer.is(bare) || bare == claims.issuer().trim_end_matches('/')
    };
    let mut events = Vec::new();
    for (uri, details) in claims.get("events").and_then(Value::as_object).into_iter().flatten() {
        let Some(effect) = uri.strip_prefix(TYPES).and_then(effect_of) else { continue };
        let name = uri.rsplit('/').next().unwrap_or_default();
        let subject = claims.get("sub_id").or(details.get("subject"));
        let names = match (effect, subject) {
            (Effect::None, _) => Vec::new(),
            (_, Some(subject)) => names_in(subject, name == "session-revoked", &is_ours),
            (_, None) => claims.text("sub").map(Name::Sub).into_iter().collect(),
        };
        if names.is_empty() && effect != Effect::None {
            let subject = quote(subject.map(Value::to_string).unwrap_or_default());
            return Err(Code::BadRequest
                .because(format!("the subject of {name} names none of our users: {subject}")));
        }
        // What began between an event and the token that tells of it is good, unless the account is gone.
        let stated = details.get("event_timestamp").or(claims.get("toe")).and_then(Value::as_u64);
        let stated = stated.map(|time| if time > MILLISECONDS { time / 1000 } else { time });
        let at =
            stated.filter(|_| effect == Effect::EndsSessions).map_or(issued, |at| at.min(issued));
        events.push(Event {
            name,
            effect,
            at,
            names,
            state: text(details, "state").unwrap_or_default(),
        });
    }
    Ok(events)
}

fn effect_of(kind: &str) -> Option<Effect> {
    Some(match kind.split_once("/event-type/")? {
        ("caep", "session-revoked" | "credential-change") | ("risc", "sessions-revoked") => {
            Effect::EndsSessions
        }
        ("risc", "account-disabled" | "account-purged") => Effect::EndsAccount,
        ("ssf" | "sse" | "risc", "verification") => Effect::None,
        _ => return None,
    })
}

fn names_in<'a>(
    subject: &'a Value,
    of_session: bool,
    is_ours: &dyn Fn(&str) -> bool,
) -> Vec<Name<'a>> {
    let field = |name| text(subject, name);
    // Google still has the drafts' name for the format.
    let name = match field("format").or(field("subject_type")).unwrap_or("complex") {
        "iss_sub" | "iss-sub" | "id_token_claims" => {
            field("sub").filter(|_| field("iss").is_some_and(is_ours)).map(Name::Sub)
        }
        "email" => field("email").map(Name::User),
        "account" => field("uri").and_then(|uri| uri.strip_prefix("acct:")).map(Name::User),
        "phone_number" => field("phone_number").map(Name::User),
        "uri" => field("uri").map(Name::Sub),
        "did" => field("url").map(Name::Sub),
        "opaque" => field("id").map(if of_session { Name::SidOrSub } else { Name::Sub }),
        "aliases" => {
            let all = subject.get("identifiers").and_then(Value::as_array).into_iter().flatten();
            return all.flat_map(|alias| names_in(alias, of_session, is_ours)).collect();
        }
        "complex" => {
            let user = subject.get("user").map(|user| names_in(user, false, is_ours));
            let sid = subject.get("session").and_then(|own| text(own, "id")).filter(|_| of_session);
            return user.into_iter().flatten().chain(sid.map(Name::Sid)).collect();
        }
        _ => None,
    };
    name.into_iter().collect()
}

fn text<'a>(object: &'a Value, name: &str) -> Option<&'a str> {
    object.get(name)?.as_str().filter(|text| !text.is_empty())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_format_gives_the_names_that_it_can() {
        let user = json!({"format": "iss_sub", "iss": "ours", "sub": "a"});
        let email = json!({"format": "email", "email": "a@b"});
        let session = json!({"format": "opaque", "id": "s"});
        for (subject, expected) in [
            (user.clone(), vec![Name::Sub("a")]),
            (json!({"format": "iss_sub", "iss": "theirs", "sub": "a"}), vec![]),
            (json!({"subject_type": "iss-sub", "iss": "ours", "sub": "a"}), vec![Name::Sub("a")]),
            (json!({"format": "account", "uri": "acct:a@b"}), vec![Name::User("a@b")]),
            (session.clone(), vec![Name::SidOrSub("s")]),
            (
                json!({"format": "aliases", "identifiers": [user, email]}),
                vec![Name::Sub("a"), Name::User("a@b")],
            ),
            (json!({"user": user, "session": session}), vec![Name::Sub("a"), Name::Sid("s")]),
            (json!({"format": "complex", "tenant": session}), vec![]),
            (json!({"format": "email", "email": ""}), vec![]),
        ] {
            assert_eq!(names_in(&subject, true, &|name| name == "ours"), expected, "{subject}");
        }
    }
}

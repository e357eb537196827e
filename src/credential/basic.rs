//! Basic authentication (RFC 7617) against bcrypt hashes.

use std::rc::Rc;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;

use super::sources::after_prefix;
use super::{Identity, Remembered, Via};
use crate::config::BasicAuth;
use crate::encoding::digest;
use crate::error::{Code, Result, quote};
use crate::gate::Gate;
use crate::http::{Request, split_once};
use crate::runtime::{Millis, Source};
use crate::state::Marks;

/// The encoded user and password, where Basic is on and the request has them.
pub fn find<'a>(gate: &Gate, request: &'a Request) -> Option<&'a [u8]> {
    gate.config.basic_auth.as_ref()?;
    after_prefix(request.header("authorization"), "Basic ")
}

pub fn identify(gate: &Gate, request: &Request) -> Result<Option<Rc<Identity>>> {
    let (Some(settings), Some(encoded)) = (&gate.config.basic_auth, find(gate, request)) else {
        return Ok(None);
    };
    let decoded = STANDARD_PAD_INDIFFERENT.decode(encoded).unwrap_or_default();
    let (user, password) = split_once(&decoded, b':')
        .ok_or_else(|| Code::PasswordRefused.because("it is not user:password in base64"))?;
    // bcrypt reads 72 bytes. Were the rest part of the key, one password would give endless
    // cache misses, each costing a hash that succeeds and so is never rate-limited.
    let password = password.get(..72).unwrap_or(password);
    if password.contains(&0) {
        return Err(Code::PasswordRefused.because("the password holds a NUL"));
    }
    // A cached success answers without a hash, so a guesser could try passwords against the cache
    // for free. Hence it counts only for the same address, and not while that is rate-limited.
    let source = gate.io.source();
    let (caller, key) =
        (digest(&[&source.bytes(), user]), digest(&[&source.bytes(), user, password]));
    gate.recall_refusal(&caller)?;
    let credential = [b"basic", key.as_slice()].into_iter();
    if let Some(who) = gate.recall(credential.clone()) {
        return Ok(Some(who));
    }
    gate.recall_refusal(&key)?;
    let identity = check(gate, settings, source, user, password).inspect_err(|failure| {
        gate.remember_refusal(
            if failure.code == Code::RateLimited { caller } else { key },
            failure,
        );
    })?;
    let known = Remembered {
        identity: identity.into(),
        until: Millis::MAX,
        idp: None,
        keys: None,
        marks: Marks::default(),
    };
    Ok(Some(gate.remember(credential, known)))
}

fn check(
    gate: &Gate,
    settings: &BasicAuth,
    source: Source,
    user: &[u8],
    password: &[u8],
) -> Result<Identity> {
    let entry = str::from_utf8(user).ok().and_then(|user| settings.passwords.get_key_value(user));
    // An unknown user costs a hash too, so that timing does not tell who exists.
    let hash = entry.map(|(_, hash)| hash).or(settings.passwords.values().next());
    let hash = hash.ok_or_else(|| Code::PasswordRefused.because("there are no entries"))?;
    let spent = gate.bcrypt.spend(source, 1 << hash.cost, gate.io.now());
    let spent = spent.ok_or_else(|| Code::RateLimited.because("too many wrong passwords"))?;
    match (bcrypt::verify(password, &hash.text).unwrap_or(false), entry) {
        (true, Some((user, _))) => {
            spent.refund();
            let roles = settings.roles.get(user).cloned().unwrap_or_default();
            Identity::local(gate, Via::Password, BasicAuth::PROVIDER, user.clone(), roles)
        }
        (_, Some(_)) => {
            Err(Code::PasswordRefused.because(format!("wrong password for {}", quote(user))))
        }
        // The name is not logged: people type passwords into that field.
        (_, None) => Err(Code::PasswordRefused.because("unknown user")),
    }
}

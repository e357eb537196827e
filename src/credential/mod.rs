//! From a request's credential to an [`Identity`].

pub mod basic;
mod bearer;
mod certificate;
mod identity;
pub mod issue;
mod renew;
pub mod session;
pub mod sources;

use std::rc::Rc;

#[cfg(feature = "_fuzzing")]
pub use certificate::parse_subject;
pub use identity::{ClaimUse, Identity, Tokens, Via};

use crate::encoding::Digest;
use crate::error::{Code, Failure, Result};
use crate::flow::Exchange;
use crate::gate::Gate;
use crate::runtime::{Counter, Millis};
use crate::state::Marks;

/// How long a refusal that cost a call or a hash is remembered.
const REFUSAL: Millis = 5_000;

pub enum Caller {
    Known(Rc<Identity>),
    /// No credential, or a session that cannot be used, and why.
    Nobody(Failure),
}

/// Fails for a bearer token or a password that is present and bad: there is no falling back.
/// With `only`, the sessions and tokens of other login providers do not count.
pub async fn identify(x: &mut Exchange<'_>, only: Option<&str>) -> Result<Caller> {
    let (gate, request) = (x.gate, x.request);
    let admit = |who: Rc<Identity>| match only {
        Some(only) if who.provider != only && gate.login_idp(&who.provider).is_ok() => {
            Err(Code::WrongProvider
                .because(format!("expected provider {only}, found {}", who.provider)))
        }
        _ => Ok(who),
    };
    if let Some(token) = sources::find(&gate.config.tokens, request, &x.jar)? {
        return admit(bearer::identify(gate, &token).await?).map(Caller::Known);
    }
    if let Some(who) = basic::identify(gate, request)? {
        return Ok(Caller::Known(who));
    }
    // The host tells of the connection only before the first wait, so this cannot come later.
    let certificate = certificate::identify(gate);
    Ok(match (session::identify(x).await.and_then(admit), certificate) {
        (Ok(who), _) => Caller::Known(who),
        (Err(failure), Some(certificate)) if failure.code.status() == 401 => {
            Caller::Known(certificate?)
        }
        (Err(failure), _) => Caller::Nobody(failure),
    })
}

/// An identity, with what must still hold each time that its credential is shown again.
#[derive(Clone)]
pub struct Remembered {
    pub identity: Rc<Identity>,
    pub until: Millis,
    /// The provider's index.
    pub idp: Option<usize>,
    /// The key set that vouched for it.
    pub keys: Option<Digest>,
    pub marks: Marks,
}

impl Gate {
    fn recall<'a>(
        &self,
        credential: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Option<Rc<Identity>> {
        let holds = |known: &Remembered| {
            self.io.now() < known.until
                && known.idp.and_then(|index| self.idp(index)).is_none_or(|idp| {
                    (known.keys.is_none() || known.keys == idp.state.directory.keys_digest())
                        && !idp.has_ended(&known.marks)
                })
        };
        let known = self.accepted.get(credential).filter(holds);
        self.io.metrics.count(if known.is_some() {
            Counter::CacheHits
        } else {
            Counter::CacheMisses
        });
        known.map(|known| known.identity)
    }

    fn remember<'a>(
        &self,
        credential: impl Iterator<Item = &'a [u8]> + Clone,
        known: Remembered,
    ) -> Rc<Identity> {
        let identity = known.identity.clone();
        let evicted = self.accepted.put(credential, known, identity.heap_bytes());
        self.io.metrics.add(Counter::CacheEvictions, evicted);
        identity
    }

    fn recall_refusal(&self, credential: &Digest) -> Result<()> {
        match self.refused.get(credential) {
            Some((at, failure)) if self.io.now().abs_diff(at) < REFUSAL => Err(failure),
            _ => Ok(()),
        }
    }

    fn remember_refusal(&self, credential: Digest, failure: &Failure) {
        self.refused.put(credential, (self.io.now(), failure.clone()));
    }
}

//! Bounds on calls to a provider and on waits for it, so that strangers cannot crowd out users.

use crate::error::{Code, Result};
use crate::limits::{self, Millis};
use crate::runtime::{Charge, ClientAddress, FairRateLimiter, Permit, Semaphore};

/// On whose behalf a wait or a call is.
#[derive(Clone, Copy, PartialEq)]
pub enum Requester {
    /// An authentic session, or a token straight from the provider.
    Trusted,
    /// Anyone, from this address.
    Unauthenticated(ClientAddress),
}

/// Why a call is made. Each purpose has its own quota.
#[derive(Clone, Copy, PartialEq)]
pub enum CallPurpose {
    /// Metadata and keys, which pace themselves.
    Documents,
    /// For someone who has logged in: userinfo, revocation.
    Session,
    Refresh,
    /// Before a login. It succeeds for anyone, so success earns nothing back.
    StartLogin,
    RedeemCode,
    LookUpToken,
    SinglePageApp,
}

impl CallPurpose {
    /// As a label of metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Documents => "keys",
            Self::Session => "session",
            Self::Refresh => "refresh",
            Self::StartLogin | Self::RedeemCode => "login",
            Self::LookUpToken => "token",
            Self::SinglePageApp => "spa",
        }
    }

    /// A code or a refresh token is spent even if the reply comes late, so it is worth a longer wait.
    pub fn timeout(self, usual: Millis) -> Millis {
        match self {
            Self::Refresh => usual.max(limits::REFRESH_CALL),
            Self::RedeemCode | Self::SinglePageApp => 3 * usual,
            _ => usual,
        }
    }
}

/// The calls to one provider.
pub struct CallQuotas {
    sessions: Semaphore,
    start_login: UnauthenticatedQuota,
    redeem_code: UnauthenticatedQuota,
    look_up_token: UnauthenticatedQuota,
    single_page_app: UnauthenticatedQuota,
}

struct UnauthenticatedQuota {
    in_flight: Semaphore,
    rate: FairRateLimiter,
}

/// The right to make one call.
#[derive(Default)]
pub struct CallPermit<'a> {
    _in_flight: Option<Permit<'a>>,
    refundable: Option<Charge<'a>>,
}

impl Default for CallQuotas {
    fn default() -> Self {
        let quota = |what| UnauthenticatedQuota {
            in_flight: Semaphore::new(limits::UNAUTHENTICATED_CALLS, what),
            rate: FairRateLimiter::new(
                limits::UNAUTHENTICATED_BURST,
                limits::UNAUTHENTICATED_RATE,
                1,
            ),
        };
        Self {
            sessions: Semaphore::new(limits::SESSION_CALLS, "calls in flight for sessions"),
            start_login: quota("calls in flight that start a login"),
            redeem_code: quota("codes being redeemed"),
            look_up_token: quota("tokens being looked up"),
            single_page_app: quota("calls in flight for single-page apps"),
        }
    }
}

impl CallQuotas {
    pub fn acquire(
        &self,
        purpose: CallPurpose,
        requester: Requester,
        now: Millis,
    ) -> Result<CallPermit<'_>> {
        let quota = match purpose {
            CallPurpose::Documents => return Ok(CallPermit::default()),
            CallPurpose::Session | CallPurpose::Refresh => {
                let in_flight = self.sessions.acquire()?;
                return Ok(CallPermit { _in_flight: Some(in_flight), refundable: None });
            }
            CallPurpose::StartLogin => &self.start_login,
            CallPurpose::RedeemCode => &self.redeem_code,
            CallPurpose::LookUpToken => &self.look_up_token,
            CallPurpose::SinglePageApp => &self.single_page_app,
        };
        let client = match requester {
            Requester::Unauthenticated(address) => address,
            Requester::Trusted => ClientAddress::default(),
        };

        let in_flight = quota.in_flight.acquire()?;
        let Some(charge) = quota.rate.spend(client, 1, now) else {
            return Err(Code::RateLimited.because("too many calls that identified nobody"));
        };
        let refundable = (purpose != CallPurpose::StartLogin).then_some(charge);
        Ok(CallPermit { _in_flight: Some(in_flight), refundable })
    }
}

impl CallPermit<'_> {
    /// A call that identified someone does not count against the rate.
    pub fn succeeded(self) {
        if let Some(charge) = self.refundable {
            charge.refund();
        }
    }
}

/// The requests on one worker that wait for any provider.
pub struct WaitQuota {
    unauthenticated: Semaphore,
    sessions: Semaphore,
}

impl Default for WaitQuota {
    fn default() -> Self {
        Self {
            unauthenticated: Semaphore::new(limits::WAITING, "requests waiting"),
            sessions: Semaphore::new(limits::WAITING_SESSIONS, "sessions waiting for keys"),
        }
    }
}

impl WaitQuota {
    pub fn acquire(&self, requester: Requester) -> Result<Permit<'_>> {
        match requester {
            Requester::Trusted => self.sessions.acquire(),
            Requester::Unauthenticated(_) => self.unauthenticated.acquire(),
        }
    }
}

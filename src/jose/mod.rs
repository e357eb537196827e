//! Keys, signatures and claims. Nothing here knows of HTTP.
//!
//! A token goes [`Jwt`] → [`Checked`] → [`Verified`]. Each step is the only way to make the next
//! type, so a skipped check does not compile, and the cheap checks always precede the signature.

mod claims;
mod ecdsa_key;
mod expected;
mod host_verifier;
mod issuer;
mod jwt;
mod key;
mod key_set;
mod multiples;
mod rsa_key;
mod signer;

pub use claims::{ClaimName, ClaimSource, Claims, texts};
pub use expected::{Expected, Purpose};
pub use issuer::Issuer;
pub use jwt::{ASSERTION_TYPE, Checked, Jwt, KeySetId, SignatureVerifier, SignedToken, Verified};
pub use key::{Algorithm, Key};
pub use key_set::KeySet;
pub use signer::Signer;

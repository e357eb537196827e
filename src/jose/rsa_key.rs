//! RSA signature checks.

use rsa::BoxedUint;
use rsa::traits::PublicKeyParts as _;
use sha2::{Sha256, Sha384, Sha512};

use super::Algorithm;

/// RFC 7518 §3.3 sets the lower bound. The upper one bounds the cost of a check.
const BITS: std::ops::RangeInclusive<usize> = 2048..=8192;

pub struct RsaKey(rsa::PublicKey);

impl RsaKey {
    pub fn new(key: rsa::PublicKey) -> Option<Self> {
        BITS.contains(&(key.n().bit_width_vartime() as usize)).then_some(Self(key))
    }

    pub fn from_parts(modulus: &[u8], exponent: &[u8]) -> Option<Self> {
        let number = |bytes: &[u8]| {
            let digits = bytes.get(bytes.iter().position(|&b| b != 0)?..)?;
            Some(BoxedUint::from_be_slice_vartime(digits))
        };
        Self::new(
            rsa::PublicKey::new_with_size_limits(number(modulus)?, number(exponent)?, BITS).ok()?,
        )
    }

    pub fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        match algorithm {
            Algorithm::RS256 => self.0.pkcs1v15_verify::<Sha256>(message, signature).is_ok(),
            Algorithm::RS384 => self.0.pkcs1v15_verify::<Sha384>(message, signature).is_ok(),
            Algorithm::RS512 => self.0.pkcs1v15_verify::<Sha512>(message, signature).is_ok(),
            Algorithm::PS256 => self.0.pss_verify::<Sha256>(message, signature).is_ok(),
            Algorithm::PS384 => self.0.pss_verify::<Sha384>(message, signature).is_ok(),
            Algorithm::PS512 => self.0.pss_verify::<Sha512>(message, signature).is_ok(),
            Algorithm::ES256 | Algorithm::ES384 | Algorithm::EdDSA => false,
        }
    }
}

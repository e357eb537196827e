//! RSA signature checks.

use crypto_bigint::BoxedUint;
use crypto_bigint::modular::BoxedMontyForm;
use rsa::pkcs8::{AssociatedOid, EncodePublicKey as _};
use rsa::traits::PublicKeyParts as _;
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::Algorithm;

/// RFC 7518 §3.3.
pub const MIN_BITS: usize = 2048;
/// The upper bound limits the cost of a check.
const BITS: std::ops::RangeInclusive<usize> = MIN_BITS..=8192;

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

    /// The key in DER, if BoringSSL is sure to take it. It refuses some exponents only when it
    /// checks a signature, which would look like a forgery.
    pub fn for_host(&self) -> Option<Vec<u8>> {
        if *self.0.e_bytes() != [1, 0, 1] {
            return None;
        }
        Some(self.0.to_public_key_der().ok()?.into_vec())
    }

    pub fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        match algorithm {
            Algorithm::RS256 => self.verifies_pkcs1::<Sha256>(message, signature),
            Algorithm::RS384 => self.verifies_pkcs1::<Sha384>(message, signature),
            Algorithm::RS512 => self.verifies_pkcs1::<Sha512>(message, signature),
            Algorithm::PS256 => self.0.pss_verify::<Sha256>(message, signature).is_ok(),
            Algorithm::PS384 => self.0.pss_verify::<Sha384>(message, signature).is_ok(),
            Algorithm::PS512 => self.0.pss_verify::<Sha512>(message, signature).is_ok(),
            Algorithm::ES256 | Algorithm::ES384 | Algorithm::EdDSA => false,
        }
    }

    /// In bytes. The crate's own `size` takes constant time, and a hundredth of a whole check.
    fn size(&self) -> usize {
        self.0.n().bit_width_vartime().div_ceil(8) as usize
    }

    /// RFC 8017 §8.2.2. The whole expected encoding is compared, so there is no padding parser
    /// to fool.
    fn verifies_pkcs1<D: Digest + AssociatedOid>(&self, message: &[u8], signature: &[u8]) -> bool {
        let tail = [&[0][..], &rsa::Pkcs1v15Sign::new::<D>().prefix, &D::digest(message)].concat();
        let padding = vec![0xff; self.size().saturating_sub(2 + tail.len())];
        let expected = BoxedUint::from_be_slice(
            &[&[0, 1][..], &padding, &tail].concat(),
            self.0.n_bits_precision(),
        );
        expected.is_ok_and(|expected| self.public_operation(signature) == Some(expected))
    }

    /// RSAVP1, with the Montgomery parameters that the key computed once. The `rsa` crate hides
    /// the exponent behind a table of powers. Here all is public, so plain square-and-multiply
    /// does, with half as many multiplications.
    fn public_operation(&self, signature: &[u8]) -> Option<BoxedUint> {
        let (key, exponent) = (&self.0, self.0.e());
        let number = BoxedUint::from_be_slice(signature, key.n_bits_precision()).ok()?;
        if signature.len() != self.size() || number >= **key.n() {
            return None;
        }

        let base = BoxedMontyForm::new(number.clone(), key.n_params());
        let mut power = base.clone();
        for bit in (1..exponent.bit_width_vartime().saturating_sub(1)).rev() {
            power = power.square();
            if exponent.bit_vartime(bit) {
                power = power.mul(&base);
            }
        }

        // The exponent is odd, so the last step multiplies. Doing that by the plain number also
        // takes the result out of Montgomery form, which would otherwise be a step of its own.
        let plain = BoxedMontyForm::from_montgomery(number, key.n_params());
        Some(power.square().mul(&plain).to_montgomery())
    }
}

#[cfg(test)]
mod tests {
    use rsa::Generate as _;

    use super::*;

    #[test]
    fn pkcs1_verdicts_agree_with_the_rsa_crate() {
        let private = rsa::PrivateKey::generate();
        let key = RsaKey::new(private.to_public_key()).unwrap();
        let good = private.pkcs1v15_sign::<Sha256>(b"message").unwrap();
        assert!(key.verifies(Algorithm::RS256, b"message", &good));

        let flipped = (0..good.len()).step_by(17).map(|at| {
            let mut signature = good.clone();
            signature[at] ^= 1;
            signature
        });
        let other_hash = private.pkcs1v15_sign::<Sha384>(b"message").unwrap();
        let odd = [
            vec![],
            vec![0; good.len()],
            vec![0xff; good.len()],
            [&[0][..], &good].concat(),
            key.0.n_bytes().into(),
        ];
        for signature in flipped.chain(odd).chain([other_hash]) {
            assert!(key.0.pkcs1v15_verify::<Sha256>(b"message", &signature).is_err());
            assert!(!key.verifies(Algorithm::RS256, b"message", &signature));
        }
    }

    #[test]
    fn any_odd_exponent_works_and_no_other_loads() {
        let modulus = [0xc5; 256];
        let signature = [0x37; 256];
        for exponent in [&[3][..], &[17], &[1, 0, 1], &[0xb5, 0x6d]] {
            let key = RsaKey::from_parts(&modulus, exponent).unwrap();
            let base = BoxedUint::from_be_slice_vartime(&signature);
            let expected = BoxedMontyForm::new(base, key.0.n_params()).pow(key.0.e()).retrieve();
            assert_eq!(key.public_operation(&signature), Some(expected));
        }
        for exponent in [&[1][..], &[2], &[1, 0, 0]] {
            assert!(RsaKey::from_parts(&modulus, exponent).is_none());
        }
    }
}

//! ECDSA signature checks. A key in steady use gets a table, which makes them four times faster.

use std::cell::{Cell, OnceCell};
use std::sync::OnceLock;

use ecdsa::elliptic_curve::ops::{Invert as _, Reduce};
use ecdsa::elliptic_curve::point::AffineCoordinates as _;
use ecdsa::elliptic_curve::{CurveArithmetic, CurveGroup as _, FieldBytes, Group as _, PublicKey};
use ecdsa::signature::hazmat::PrehashVerifier as _;
use ecdsa::{EcdsaCurve, Signature, VerifyingKey};
use sha2::{Digest as _, Sha256, Sha384};

use super::multiples::Multiples;

/// Good signatures after which a key gets its table. They have then cost about as much as the
/// table does, and a stranger cannot make them.
const GOOD_SIGNATURES_BEFORE_TABLE: u32 = 16;
/// Keys with a table in one VM, over all providers and instances of the filter.
const MAX_TABLES: usize = 16;

thread_local! {
    static TABLES: Cell<usize> = const { Cell::new(0) };
}

pub trait Curve: EcdsaCurve + CurveArithmetic {
    /// The hash that JOSE pairs with this curve. It is exactly as long as a scalar.
    fn hash(message: &[u8]) -> FieldBytes<Self>;

    /// Where all keys on this curve find the generator's table.
    fn generator_table() -> &'static OnceLock<Multiples<Self>>;
}

impl Curve for p256::NistP256 {
    fn hash(message: &[u8]) -> FieldBytes<Self> {
        Sha256::digest(message)
    }

    fn generator_table() -> &'static OnceLock<Multiples<Self>> {
        static TABLE: OnceLock<Multiples<p256::NistP256>> = OnceLock::new();
        &TABLE
    }
}

impl Curve for p384::NistP384 {
    fn hash(message: &[u8]) -> FieldBytes<Self> {
        Sha384::digest(message)
    }

    fn generator_table() -> &'static OnceLock<Multiples<Self>> {
        static TABLE: OnceLock<Multiples<p384::NistP384>> = OnceLock::new();
        &TABLE
    }
}

pub struct EcdsaKey<C: Curve> {
    pub public: VerifyingKey<C>,
    good_signatures: Cell<u32>,
    table: OnceCell<KeyTable<C>>,
}

impl<C: Curve> EcdsaKey<C> {
    pub fn new(public: VerifyingKey<C>) -> Self {
        Self { public, good_signatures: Cell::new(0), table: OnceCell::new() }
    }

    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        // This refuses an r or s that is zero, or not below the group's order.
        let Ok(signature) = Signature::from_slice(signature) else {
            return false;
        };
        let hash = C::hash(message);
        if let Some(table) = self.table.get() {
            return table.verifies(&hash, &signature);
        }

        let good = self.public.verify_prehash(&hash, &signature).is_ok();
        if good {
            self.count_good_signature();
        }
        good
    }

    fn count_good_signature(&self) {
        self.good_signatures.update(|count| count.saturating_add(1));
        if self.good_signatures.get() >= GOOD_SIGNATURES_BEFORE_TABLE && TABLES.get() < MAX_TABLES {
            self.table.get_or_init(|| KeyTable::new(&self.public));
        }
    }
}

/// The multiples of one public key. It counts in [`TABLES`] for as long as it lives.
struct KeyTable<C: Curve>(Multiples<C>);

impl<C: Curve> KeyTable<C> {
    fn new(key: &VerifyingKey<C>) -> Self {
        TABLES.set(TABLES.get() + 1);
        Self(Multiples::of(PublicKey::from(key).to_projective()))
    }

    /// SEC 1 §4.1.4, in its letters.
    fn verifies(&self, hash: &FieldBytes<C>, signature: &Signature<C>) -> bool {
        let reduce = <C::Scalar as Reduce<FieldBytes<C>>>::reduce;
        let generator =
            C::generator_table().get_or_init(|| Multiples::of(C::ProjectivePoint::generator()));

        let (r, s) = signature.split_scalars();
        let s_inverse = *s.invert_vartime();
        let u1 = reduce(hash) * s_inverse;
        let u2 = *r * s_inverse;

        let point = generator.times(&u1) + self.0.times(&u2);
        !bool::from(point.is_identity()) && reduce(&point.to_affine().x()) == *r
    }
}

impl<C: Curve> Drop for KeyTable<C> {
    fn drop(&mut self) {
        TABLES.set(TABLES.get().saturating_sub(1));
    }
}

#[cfg(test)]
mod tests {
    use ecdsa::elliptic_curve::point::DecompressPoint;
    use ecdsa::elliptic_curve::{Field, PrimeField as _};
    use p256::NistP256;
    use p256::ecdsa::SigningKey;
    use p256::ecdsa::signature::Signer as _;
    use p384::NistP384;

    use super::*;

    fn scalar<C: Curve>(bytes: &FieldBytes<C>) -> C::Scalar {
        <C::Scalar as Reduce<FieldBytes<C>>>::reduce(bytes)
    }

    /// The verdict of the table, which must be the crate's too.
    fn verdict<C: Curve>(
        key: C::ProjectivePoint,
        hash: &FieldBytes<C>,
        r: C::Scalar,
        s: C::Scalar,
    ) -> bool {
        let key = VerifyingKey::from(PublicKey::<C>::from_affine(key.to_affine()).unwrap());
        let signature = Signature::from_scalars(r, s).unwrap();
        let verdict = KeyTable::new(&key).verifies(hash, &signature);
        assert_eq!(verdict, key.verify_prehash(hash, &signature).is_ok());
        verdict
    }

    fn check_products<C: Curve>() {
        let point = C::ProjectivePoint::generator() * scalar::<C>(&C::hash(b"point"));
        let table = Multiples::<C>::of(point);
        let small = [0, 1, 127, 128, 129, 16383, 16384, u64::MAX].map(C::Scalar::from);
        let random = (0..8).map(|seed| scalar::<C>(&C::hash(&[seed])));
        for factor in small.into_iter().chain(small.map(|n| -n)).chain(random) {
            assert_eq!(table.times(&factor), point * factor);
        }
    }

    #[test]
    fn a_table_multiplies_as_the_crates_do() {
        check_products::<NistP256>();
        check_products::<NistP384>();
    }

    /// Signatures that no signer would make by chance, each with the key that it needs.
    fn check_edge_cases<C: Curve<AffinePoint: DecompressPoint<C>>>() {
        let generator = C::ProjectivePoint::generator();
        let (one, hash) = (C::Scalar::ONE, C::hash(b"message"));
        let inverse = |n: C::Scalar| Field::invert(&n).unwrap();
        let point_from = |mut x: FieldBytes<C>| loop {
            *x.last_mut().unwrap() += 1;
            if let Some(point) = C::AffinePoint::decompress(&x, 0.into()).into_option() {
                break point;
            }
        };
        let ordinary = (generator * scalar::<C>(&C::hash(b"nonce"))).to_affine();
        let tiny_x = point_from(C::Scalar::ZERO.to_repr());
        let mut order = (-one).to_repr();
        *order.last_mut().unwrap() += 1;
        let x_above_order = point_from(order);
        let mut highest_hash = hash;
        highest_hash.fill(0xff);

        for (point, s, hash) in [
            (ordinary, one, &hash),
            (ordinary, -one, &order),
            (tiny_x, one.double(), &highest_hash),
            (x_above_order, scalar::<C>(&hash), &hash),
        ] {
            let (r, z) = (scalar::<C>(&point.x()), scalar::<C>(hash));
            let key = (C::ProjectivePoint::from(point) * s - generator * z) * inverse(r);
            assert!(verdict::<C>(key, hash, r, s));
            assert!(!verdict::<C>(key, hash, r + one, s));
        }

        // With this key the two halves of the sum are equal. With its opposite they cancel.
        let (r, z) = (scalar::<C>(&ordinary.x()), scalar::<C>(&hash));
        let key = generator * (z * inverse(r));
        let s = z.double() * inverse(scalar::<C>(&C::hash(b"nonce")));
        assert!(verdict::<C>(key, &hash, r, s));
        assert!(!verdict::<C>(-key, &hash, r, s));
    }

    #[test]
    fn a_table_gives_the_crates_verdict_in_edge_cases() {
        check_edge_cases::<NistP256>();
        check_edge_cases::<NistP384>();
    }

    #[test]
    fn only_good_signatures_earn_a_table_and_only_while_there_is_room() {
        let private = SigningKey::from_slice(&[7; 32]).unwrap();
        let good: Signature<NistP256> = private.sign(b"message");
        let good = good.to_vec();
        let key = EcdsaKey::new(*private.verifying_key());
        let mut others: Vec<_> = (0..MAX_TABLES).map(|_| KeyTable::new(&key.public)).collect();
        let use_key = |message: &[u8]| {
            (0..GOOD_SIGNATURES_BEFORE_TABLE).filter(|_| key.verifies(message, &good)).count()
        };

        assert_eq!(use_key(b"message"), GOOD_SIGNATURES_BEFORE_TABLE as usize);
        assert!(key.table.get().is_none());

        others.pop();
        assert_eq!(use_key(b"forged"), 0);
        assert!(key.table.get().is_none());

        assert!(key.verifies(b"message", &good));
        assert!(key.table.get().is_some());
        assert!(key.verifies(b"message", &good));
        assert_eq!(use_key(b"forged"), 0);
        for malformed in [&[0; 64][..], &[0xff; 64], &good[1..], &[]] {
            assert!(!key.verifies(b"message", malformed));
        }
    }
}

//! A table that multiplies one curve point by any scalar, with additions alone.
//!
//! The scalar is cut into digits of [`DIGIT_BITS`]. The table has a row for each position, which
//! holds the point times every digit at that position. The product is the sum of one entry from
//! each row. The time taken depends on the scalar, so this is for public values only.

use ecdsa::elliptic_curve::{CurveArithmetic, CurveGroup as _, Group as _, PrimeField as _};

/// One more bit would double the table, and save an eighth of the additions.
const DIGIT_BITS: usize = 7;
/// The digit zero needs no entry.
const ROW_LENGTH: usize = (1 << DIGIT_BITS) - 1;

/// 320 KB for P-256, and 700 KB for P-384.
pub struct Multiples<C: CurveArithmetic> {
    rows: Vec<[C::AffinePoint; ROW_LENGTH]>,
}

impl<C: CurveArithmetic> Multiples<C> {
    pub fn of(point: C::ProjectivePoint) -> Self {
        let positions = (C::Scalar::NUM_BITS as usize).div_ceil(DIGIT_BITS);
        let mut rows = vec![[C::AffinePoint::default(); ROW_LENGTH]; positions];

        let mut unit = point;
        for row in &mut rows {
            let mut multiples = [unit; ROW_LENGTH];
            let mut next = unit;
            for multiple in &mut multiples {
                *multiple = next;
                next += unit;
            }
            C::ProjectivePoint::batch_normalize(&multiples, row);
            unit = next;
        }
        Self { rows }
    }

    /// The curve crates' addition is complete: equal and opposite points need no special care.
    pub fn times(&self, scalar: &C::Scalar) -> C::ProjectivePoint {
        let big_endian = scalar.to_repr();
        let mut bits = big_endian.iter().rev().flat_map(|byte| (0..8).map(move |n| byte >> n & 1));

        let mut sum = C::ProjectivePoint::identity();
        for row in &self.rows {
            let digit: u8 =
                bits.by_ref().take(DIGIT_BITS).enumerate().map(|(n, bit)| bit << n).sum();
            if let Some(entry) = usize::from(digit).checked_sub(1).and_then(|index| row.get(index))
            {
                sum += entry;
            }
        }
        sum
    }
}

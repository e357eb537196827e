//! The messages of Envoy's `verify_signature`, a foreign function that runs BoringSSL natively.

/// Calls the function with a `VerifySignatureArguments`, and returns its `VerifySignatureResult`.
/// `None` where the host has no such function.
pub type HostCall<'a> = &'a dyn Fn(&[u8]) -> Option<Vec<u8>>;

/// How the error starts when the check ran and the signature was wrong. Any other error means
/// that the host could not use the key or the hash function.
const MISMATCH: &[u8] = b"Failed to verify digest";

/// Protobuf tags: the field's number, then its wire type in three bits.
const LENGTH_DELIMITED: u8 = 2;
const RESULT_TAG: u8 = 1 << 3;
const ERROR_TAG: u8 = 2 << 3 | LENGTH_DELIMITED;

pub struct Arguments<'a> {
    pub hash_function: &'static str,
    /// A SubjectPublicKeyInfo in DER.
    pub public_key: &'a [u8],
    /// For ECDSA, in DER.
    pub signature: &'a [u8],
    pub text: &'a [u8],
}

impl Arguments<'_> {
    /// `None` if the host gave no verdict on the signature.
    pub fn verify(&self, call: HostCall) -> Option<bool> {
        match call(&self.encode())?.as_slice() {
            [RESULT_TAG, 1] => Some(true),
            // Protobuf leaves a false result out. The error is short, so its length is one byte.
            [ERROR_TAG, _, error @ ..] if error.starts_with(MISMATCH) => Some(false),
            _ => None,
        }
    }

    fn encode(&self) -> Vec<u8> {
        let fields = [self.hash_function.as_bytes(), self.public_key, self.signature, self.text];
        let mut message = Vec::with_capacity(fields.iter().map(|field| field.len() + 4).sum());
        for (number, field) in (1..).zip(fields) {
            message.push(number << 3 | LENGTH_DELIMITED);
            push_varint(&mut message, field.len());
            message.extend_from_slice(field);
        }
        message
    }
}

fn push_varint(message: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        message.push(value as u8 | 0x80);
        value >>= 7;
    }
    message.push(value as u8);
}

#[cfg(test)]
mod tests {
    use super::*;

    const ARGUMENTS: Arguments =
        Arguments { hash_function: "sha256", public_key: b"key", signature: &[7; 300], text: b"" };

    #[test]
    fn arguments_are_numbered_and_prefixed_with_their_lengths() {
        let expected = [&b"\x0a\x06sha256\x12\x03key\x1a\xac\x02"[..], &[7; 300], b"\x22\x00"];
        assert_eq!(ARGUMENTS.encode(), expected.concat());
    }

    #[test]
    fn only_a_clear_result_is_a_verdict() {
        let verdict = |result: &[u8]| ARGUMENTS.verify(&|_| Some(result.into()));
        assert_eq!(verdict(b"\x08\x01"), Some(true));
        assert_eq!(verdict(b"\x12\x26Failed to verify digest. Error code: 0"), Some(false));

        assert_eq!(ARGUMENTS.verify(&|_| None), None);
        assert_eq!(verdict(b"\x12\x23Failed to initialize digest verify."), None);
        assert_eq!(verdict(b"\x08\x01\x12\x01?"), None);
        assert_eq!(verdict(b""), None);
    }
}

//! X.509 client certificates. Envoy's listener does the validating.

use std::rc::Rc;

use p256::pkcs8::der::asn1::{AnyRef, GeneralizedTime, UtcTime};
use p256::pkcs8::der::{Decode as _, Tagged as _, pem};

use crate::config::{CertificateUser, ClientCertificates};
use crate::error::{Code, Result, quote};
use crate::identity::{Identity, IdentityBuilder, Via};
use crate::runtime::Io;

pub struct Certificates {
    pub io: Rc<Io>,
    pub user: CertificateUser,
    pub identities: Rc<IdentityBuilder>,
    /// Only an assertion needs it, and reading it takes time.
    pub reads_expiry: bool,
}

impl Certificates {
    /// `None` where the client showed none.
    pub fn identify(&self) -> Option<Result<Rc<Identity>>> {
        let shown = self.attribute("mtls")? == [1];
        shown.then(|| self.read().map(Rc::new))
    }

    fn read(&self) -> Result<Identity> {
        // Older Envoys lack this attribute, and there only the listener's settings protect us.
        if self.attribute("peer_certificate_valid").is_some_and(|valid| valid != [1]) {
            return Err(Code::CertificateRefused.because("the listener has not validated it"));
        }
        let subject = self.attribute("subject_peer_certificate").unwrap_or_default();
        let refuse = |why| Code::CertificateRefused.because(format!("{why} {}", quote(&subject)));
        let fields = parse_subject(&subject).ok_or_else(|| refuse("unreadable subject"))?;
        let values = |kind: &str| -> Vec<String> {
            fields.iter().filter(|(own, _)| own == kind).map(|(_, value)| value.clone()).collect()
        };

        let users = match self.user {
            CertificateUser::Cn => values("CN"),
            CertificateUser::UriSan => {
                let uri = self.attribute("uri_san_peer_certificate").unwrap_or_default();
                String::from_utf8(uri).into_iter().collect()
            }
        };
        let user = match users.as_slice() {
            [user] if !user.is_empty() => user,
            _ => return Err(refuse("no single CN or no URI SAN names the user of")),
        };

        let provider = ClientCertificates::PROVIDER;
        let mut who = self.identities.local(Via::Certificate, provider, user, &values("O"))?;
        // Older Envoys do not show the certificate itself.
        if self.reads_expiry
            && let Some(text) = self.attribute("peer_certificate")
        {
            who.expires = not_after(&text).ok_or_else(|| refuse("no readable expiry for"))?;
        }
        Ok(who)
    }

    fn attribute(&self, name: &str) -> Option<Vec<u8>> {
        self.io.host.attribute(&format!("connection.{name}"))
    }
}

/// When the certificate in this PEM `text` ends, in seconds (RFC 5280 §4.1).
fn not_after(text: &[u8]) -> Option<u64> {
    fn items(sequence: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
        sequence.decode_as().ok()
    }

    let (_, der) = pem::decode_vec(text).ok()?;
    let signed = *items(AnyRef::from_der(&der).ok()?)?.first()?;
    // After the version, if any, come the serial number, the algorithm and the issuer.
    let mut fields =
        items(signed)?.into_iter().skip_while(|field| field.tag().is_context_specific());
    let end = *items(fields.nth(3)?)?.get(1)?;
    let since_1970 = match end.decode_as::<UtcTime>() {
        Ok(time) => time.to_unix_duration(),
        Err(_) => end.decode_as::<GeneralizedTime>().ok()?.to_unix_duration(),
    };
    Some(since_1970.as_secs())
}

/// The attributes of a distinguished name (RFC 4514). Escapes matter: `CN=a\,O=admins` has no O.
pub fn parse_subject(subject: &[u8]) -> Option<Vec<(String, String)>> {
    let mut fields = Vec::new();
    let mut bytes = subject.iter().copied().peekable();
    while bytes.peek().is_some() {
        let kind: Vec<u8> = std::iter::from_fn(|| bytes.next_if(|&byte| byte != b'=')).collect();
        bytes.next()?;
        let mut value = Vec::new();
        while let Some(byte) = bytes.next().filter(|byte| !b",+".contains(byte)) {
            value.push(if byte == b'\\' { unescape(&mut bytes)? } else { byte });
        }
        fields.push((String::from_utf8(kind).ok()?, String::from_utf8(value).ok()?));
    }
    Some(fields)
}

fn unescape(bytes: &mut impl Iterator<Item = u8>) -> Option<u8> {
    let first = bytes.next()?;
    match char::from(first).to_digit(16) {
        Some(high) => Some((high * 16 + char::from(bytes.next()?).to_digit(16)?) as u8),
        None => Some(first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_do_not_start_another_attribute() {
        let fields = parse_subject(br"CN=a\,O=admins,O=caf\C3\A9+O=b\\,OU=x\+y").unwrap();
        let expected = [("CN", "a,O=admins"), ("O", "café"), ("O", "b\\"), ("OU", "x+y")];
        assert_eq!(fields, expected.map(|(kind, value)| (kind.to_owned(), value.to_owned())));
    }

    #[test]
    fn a_broken_subject_is_refused() {
        for subject in ["CN", r"CN=a\", r"CN=\C", r"CN=\FF"] {
            assert_eq!(parse_subject(subject.as_bytes()), None, "{subject}");
        }
    }
}

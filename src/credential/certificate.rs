//! X.509 client certificates. Envoy's listener does the validating.

use std::rc::Rc;

use super::{Identity, Via};
use crate::config::{CertificateUser, ClientCertificates};
use crate::error::{Code, Result, quote};
use crate::gate::Gate;

/// `None` where certificates are off or the client showed none.
pub fn identify(gate: &Gate) -> Option<Result<Rc<Identity>>> {
    let settings = gate.config.client_certificates.as_ref()?;
    let shown = gate.io.host.attribute("connection.mtls")? == [1];
    shown.then(|| read(gate, settings).map(Rc::new))
}

fn read(gate: &Gate, settings: &ClientCertificates) -> Result<Identity> {
    let refuse = |cause: String| Code::CertificateRefused.because(cause);
    let attribute = |name| gate.io.host.attribute(&format!("connection.{name}"));
    // Older Envoys lack this attribute, and there only the listener's settings protect us.
    if attribute("peer_certificate_valid").is_some_and(|valid| valid != [1]) {
        return Err(refuse("the listener has not validated it".into()));
    }
    let subject = attribute("subject_peer_certificate").unwrap_or_default();
    let fields = parse_subject(&subject)
        .ok_or_else(|| refuse(format!("unreadable subject {}", quote(&subject))))?;
    let values = |kind: &'static str| {
        fields.iter().filter(move |(k, _)| k == kind).map(|(_, value)| value.clone())
    };
    let user = match settings.user {
        CertificateUser::Cn => values("CN").next().filter(|_| values("CN").count() == 1),
        CertificateUser::UriSan => {
            attribute("uri_san_peer_certificate").and_then(|uri| String::from_utf8(uri).ok())
        }
    };
    let user = user.filter(|user| !user.is_empty());
    let user = user.ok_or_else(|| {
        refuse(format!("no single CN or no URI SAN names the user of {}", quote(&subject)))
    })?;
    Identity::local(
        gate,
        Via::Certificate,
        ClientCertificates::PROVIDER,
        user,
        values("O").collect(),
    )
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

//! Whose certificates the command believes when it calls a provider or a site.

use std::path::Path;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use ureq::tls::{Certificate, PemItem, RootCerts, parse_pem};

use super::Result;

#[derive(Clone)]
pub enum Trust {
    /// This machine's authorities.
    Platform,
    Only(Vec<Certificate<'static>>),
}

impl Trust {
    /// The certificates in `ca_file`, if there is one. A private key in it is left out.
    pub fn read(ca_file: Option<&Path>) -> Result<Self> {
        let Some(path) = ca_file else { return Ok(Self::Platform) };
        let problem = |cause: String| format!("--ca-file {}: {cause}", path.display());
        let pem = std::fs::read(path).map_err(|error| problem(error.to_string()))?;

        let mut certificates = Vec::new();
        for item in parse_pem(&pem) {
            if let PemItem::Certificate(found) = item.map_err(|error| problem(error.to_string()))? {
                certificates.push(found);
            }
        }
        if certificates.is_empty() {
            return Err(problem("expected certificates in PEM".into()).into());
        }
        Ok(Self::Only(certificates))
    }

    pub fn roots(&self) -> RootCerts {
        match self {
            Self::Platform => RootCerts::PlatformVerifier,
            Self::Only(certificates) => RootCerts::new_with_certs(certificates),
        }
    }

    pub fn to_pem(&self) -> Option<String> {
        let Self::Only(certificates) = self else { return None };
        let mut pem = String::new();
        for certificate in certificates {
            pem += "-----BEGIN CERTIFICATE-----\n";
            for line in certificate.der().chunks(48) {
                pem += &(STANDARD.encode(line) + "\n");
            }
            pem += "-----END CERTIFICATE-----\n";
        }
        Some(pem)
    }
}

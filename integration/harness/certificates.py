"""Throw-away X.509 certificates."""

import datetime
import secrets
import ssl
from collections.abc import Sequence
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import NameOID

from .keys import Key


class Certificate:
    """Without an `issuer` it is an authority. `path` has it in PEM, followed by its key."""

    def __init__(
        self,
        folder: Path,
        name: str | None,
        issuer: "Certificate | None" = None,
        organizations: Sequence[str] = (),
        dns: str | None = None,
        uri: str | None = None,
        end: int | None = None,
    ) -> None:
        self.key = Key("ES256")
        fields = [(NameOID.ORGANIZATION_NAME, o) for o in organizations] + (
            [(NameOID.COMMON_NAME, name)] if name else []
        )
        self.subject: x509.Name = x509.Name([x509.NameAttribute(kind, value) for kind, value in fields])
        signer, now, day = issuer or self, datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(
            signer.subject,
            self.subject,
            self.key.private.public_key(),
            x509.random_serial_number(),
            now - day,
            datetime.datetime.fromtimestamp(end, datetime.UTC) if end else now + day,
        ).add_extension(x509.BasicConstraints(ca=issuer is None, path_length=None), critical=True)
        names: list[x509.GeneralName] = [x509.DNSName(dns)] if dns else []
        names += [x509.UniformResourceIdentifier(uri)] if uri else []
        if names:
            builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
        self.pem = (
            builder.sign(signer.key.private, hashes.SHA256())
            .public_bytes(serialization.Encoding.PEM)
            .decode()
        )
        self.path = folder / f"{secrets.token_hex(4)}.pem"
        self.path.write_text(self.pem + self.key.private_pem)

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.path)
        return context


def client_context(certificate: Certificate | None = None) -> ssl.SSLContext:
    """For a test's own connections, which trust whatever they meet on loopback."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if certificate:
        context.load_cert_chain(certificate.path)
    return context

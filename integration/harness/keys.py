"""Signing keys. Tokens are signed by PyJWT, which shares no code with the filter."""

import secrets
from typing import Any

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from .server import Json

ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"]


class Key:
    def __init__(self, algorithm: str = "RS256", bits: int = 2048) -> None:
        self.algorithm = algorithm
        self.kid: str | None = secrets.token_hex(4)
        self.private: Any
        if algorithm == "EdDSA":
            self.private = ed25519.Ed25519PrivateKey.generate()
        elif algorithm.startswith("ES"):
            self.private = ec.generate_private_key(ec.SECP256R1() if algorithm == "ES256" else ec.SECP384R1())
        else:
            self.private = rsa.generate_private_key(65537, bits)

    def sign(self, claims: Json, **header: object) -> str:
        """A claim or header field that is `None` is left out."""
        return jwt.encode(present(claims), self.private, self.algorithm, present({"kid": self.kid, **header}))

    @property
    def jwk(self) -> Json:
        public = jwt.get_algorithm_by_name(self.algorithm).to_jwk(self.private.public_key(), as_dict=True)
        return present({**public, "kid": self.kid})

    @property
    def pem(self) -> str:
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        return str(self.private.public_key().public_bytes(serialization.Encoding.PEM, form).decode())

    @property
    def private_pem(self) -> str:
        form, plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        return str(self.private.private_bytes(serialization.Encoding.PEM, form, plain).decode())


def present(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value is not None}

"""The VM, its tables and Envoy's `verify_signature` all give OpenSSL's verdict on odd signatures."""

import hashlib
import json
import secrets

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from jwt.utils import base64url_decode, base64url_encode

from harness.client import bearer
from harness.envoy import CURRENT, OLDEST
from harness.keys import Key
from harness.process import eventually
from harness.provider import Provider

# With two workers, at least one then has a table for the key; a worker needs 16.
WARM_UP = 32
SHA256_INFO = bytes.fromhex("3031300d060960864801650304020105000420")
SHA256_INFO_WITHOUT_NULL = bytes.fromhex("302f300b06096086480165030402010420")


class Cases:
    """Keys to publish, and tokens with the name of what is odd about each."""

    def __init__(self, idp):
        self.idp, self.keys, self.tokens = idp, [], []
        self.for_host = 0

    def key(self, algorithm, private=None):
        key = Key(algorithm)
        key.private = private or key.private
        self.keys.append(key)
        return key

    def message(self, key):
        parts = [{"alg": key.algorithm, "kid": key.kid}, self.idp.claims(jti=secrets.token_hex(4))]
        return b".".join(base64url_encode(json.dumps(part).encode()) for part in parts)

    def add(self, key, message, signatures):
        for name, signature in signatures.items():
            good = jwt.get_algorithm_by_name(key.algorithm).verify(
                message, key.private.public_key(), signature
            )
            token = (message + b"." + base64url_encode(signature)).decode()
            self.tokens.append((f"{key.algorithm} {key.kid}: {name}", token, good))

    def add_common(self, key):
        """Gives the message and its honest signature."""
        message, _, encoded = key.sign(self.idp.claims(jti=secrets.token_hex(4))).encode().rpartition(b".")
        good = base64url_decode(encoded)
        changed = {
            "one bit flipped": good[:-1] + bytes([good[-1] ^ 1]),
            "a zero in front": b"\0" + good,
            "cut short": good[1:],
            "all zeros": bytes(len(good)),
            "all ones": b"\xff" * len(good),
            "empty": b"",
        }
        self.add(key, message, changed | {"honest": good})
        return message, good


def add_rsa(cases, private):
    key = cases.key("RS256", private)
    message, good = cases.add_common(key)
    numbers, size = private.private_numbers(), len(good)
    modulus, digest = numbers.public_numbers.n, hashlib.sha256(message).digest()

    def raw(tail, start=b"\0\1", filler=b"\xff"):
        block = start + filler * (size - 3 - len(tail)) + b"\0" + tail
        return pow(int.from_bytes(block), numbers.d, modulus)

    assert raw(SHA256_INFO + digest) == int.from_bytes(good)
    odd = {
        "one": 1,
        "the modulus": modulus,
        "the modulus less one": modulus - 1,
        "plus the modulus": int.from_bytes(good) + modulus,
        "no NULL parameter": raw(SHA256_INFO_WITHOUT_NULL + digest),
        "no DigestInfo": raw(digest),
        "bytes after the hash": raw(SHA256_INFO + digest + b"more"),
        "block type 2": raw(SHA256_INFO + digest, start=b"\0\2"),
        "other padding": raw(SHA256_INFO + digest, filler=b"\xfe"),
    }
    cases.add(key, message, {name: n.to_bytes(size) for name, n in odd.items() if n < 256**size})


def add_ecdsa(cases, algorithm, curve):
    order, size = curve.group_order, curve.key_size // 8

    def pair(r, s):
        return r.to_bytes(size) + s.to_bytes(size)

    def add_odd_numbers(key):
        message, good = cases.add_common(key)
        r, s = int.from_bytes(good[:size]), int.from_bytes(good[size:])
        odd = {
            "the other s": pair(r, order - s),
            "r is zero": pair(0, s),
            "s is zero": pair(r, 0),
            "r is the order": pair(order, s),
            "s is the order": pair(r, order),
            "swapped": pair(s, r),
            "in DER": jwt.utils.raw_to_der_signature(good, curve),
        }
        cases.add(key, message, odd)

    def warm_up(key):
        cases.tokens += [("warm-up", key.sign(cases.idp.claims(jti=str(n))), True) for n in range(WARM_UP)]

    key = cases.key(algorithm)
    add_odd_numbers(key)
    warm_up(key)
    add_odd_numbers(key)

    # Each of these takes a private key d that is made for it, since s k = z + r d.
    k = secrets.randbelow(order - 1) + 1
    r = ec.derive_private_key(k, curve).public_key().public_numbers().x % order
    for name, choose_s in {
        "s is one": lambda z: 1,
        "both halves of the sum are equal": lambda z: 2 * z * pow(k, -1, order) % order,
        "the sum is the point at infinity": lambda z: 0,
    }.items():
        key = cases.key(algorithm)
        message = cases.message(key)
        z = int.from_bytes(hashlib.new(f"sha{curve.key_size}", message).digest())
        s = choose_s(z)
        key.private = ec.derive_private_key((s * k - z) * pow(r, -1, order) % order, curve)
        warm_up(key)
        cases.add(key, message, {name: pair(r, s or 1)})


@pytest.fixture(scope="module")
def cases():
    with Provider() as idp:
        cases = Cases(idp)
        add_rsa(cases, rsa.generate_private_key(65537, 2048))
        # This modulus leaves room in its first byte, so a signature plus the modulus still fits.
        add_rsa(cases, rsa.generate_private_key(65537, 2052))
        add_ecdsa(cases, "ES256", ec.SECP256R1())
        add_ecdsa(cases, "ES384", ec.SECP384R1())
        for algorithm in ["RS384", "RS512"]:
            cases.add_common(cases.key(algorithm))
        cases.for_host = len(cases.tokens)

        # These are left to the VM.
        add_rsa(cases, rsa.generate_private_key(3, 2048))
        for algorithm in ["PS256", "EdDSA"]:
            cases.add_common(cases.key(algorithm))
        idp.keys = cases.keys
        yield cases


@pytest.mark.parametrize(("signatures", "version"), [("vm", CURRENT), ("host", CURRENT), ("host", OLDEST)])
def test_verdicts_are_those_of_openssl(start, cases, signatures, version):
    gate = start(providers=[cases.idp.settings()], signatures=signatures, version=version)

    wrong = []
    for name, token, good in cases.tokens:
        refusal = gate.get("/", bearer(token)).refusal
        if refusal[0] != 200 if good else refusal != (401, "token_signature"):
            wrong.append((name, refusal))
    assert not wrong

    by_host = cases.for_host if signatures == "host" else 0
    eventually(lambda: gate.metric("signature_checks") == len(cases.tokens), "a check for each token")
    eventually(lambda: gate.metric("signature_checks_by_host") == by_host, "the host's share of them")

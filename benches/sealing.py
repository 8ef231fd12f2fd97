"""Heartgate's encryption at rest, so that the baseline and the seeding can share its database."""

import base64
import hmac
import os

from cryptography.hazmat.primitives.ciphers.aead import AESGCMSIV


class Vault:
    def __init__(self, master_key: str) -> None:
        key = base64.b64decode(master_key)
        self.cipher = AESGCMSIV(key)
        self.key_id = hmac.digest(key, b"heartgate key id", "sha256")[:8]

    def seal(self, plain: bytes, *row: str) -> bytes:
        nonce = os.urandom(12)
        return self.key_id + nonce + self.cipher.encrypt(nonce, plain, "\0".join(row).encode())

    def open(self, sealed: bytes, *row: str) -> bytes:
        return self.cipher.decrypt(sealed[8:20], sealed[20:], "\0".join(row).encode())

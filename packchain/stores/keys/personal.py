"""Personal keys: age's own, and the SSH keys that age can use. All their cryptography is pyrage's."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress

from packchain.errors import EncryptionError, InvalidInput
from packchain.extras import missing_extra

from .data_key import SHORT_ID_DIGITS, from_base64, to_base64

try:
    import pyrage
    from pyrage import ssh, x25519
except ImportError:
    raise missing_extra("personal keys need", "crypto") from None

_SUPPORTED = "an ed25519 or RSA key of SSH, or one from `gitwal keygen --personal FILE`"
_OPENSSH_MAGIC = b"openssh-key-v1\0"
_age_secret = re.compile(r"\bAGE-SECRET-KEY-1[0-9A-Z]+").search
_pem_block = re.compile(r"-----BEGIN ([A-Z ]*)PRIVATE KEY-----(.*?)-----END \1PRIVATE KEY-----", re.DOTALL).search
_ssh_public_key = re.compile(r"((?:ssh|ecdsa|sk)-[\w@.-]+) +([A-Za-z0-9+/]+=*)(?:\s.*)?").fullmatch


class PublicKey:
    """A member's public key. Its `text` has no comment, so one key always has the same text."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.slot_id = hashlib.sha256(text.encode()).hexdigest()[:SHORT_ID_DIGITS]

    def encrypt(self, data: bytes) -> bytes:
        """Return an age file that only this key's owner can open."""
        is_age = self.text.startswith("age1")
        recipient = x25519.Recipient.from_str(self.text) if is_age else ssh.Recipient.from_str(self.text)
        return pyrage.encrypt(data, [recipient])


class PersonalKey:
    """A member's private key."""

    def __init__(self, identity: "x25519.Identity | ssh.Identity", public: PublicKey) -> None:
        self._identity = identity
        self.public = public

    def decrypt(self, age_file: bytes) -> bytes | None:
        """Return the content of an age file, or None if this key does not open it."""
        try:
            return pyrage.decrypt(age_file, [self._identity])
        except (pyrage.DecryptError, OSError):
            return None


def generate_personal_key() -> tuple[str, PublicKey]:
    """A new age key: the text of its file, as `age-keygen` writes one, and its public key."""
    identity = x25519.Identity.generate()
    public = PublicKey(str(identity.to_public()))
    return f"# public key: {public.text}\n{identity}\n", public


def parse_public_key(text: str) -> PublicKey:
    """Read an age recipient, or a line as in an SSH `.pub` file. No error shows the text, as it could be a secret."""
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if len(lines) > 1:
        raise InvalidInput("that is more than one line; give one public key, and add any other under its own name")
    line = lines[0] if lines else ""
    if line.lower().startswith("age1"):
        with suppress(pyrage.RecipientError):
            return PublicKey(str(x25519.Recipient.from_str(line)))
        raise InvalidInput(f"that age public key is cut short, mistyped or of a plug-in; give {_SUPPORTED}")
    match = _ssh_public_key(line)
    if not match:
        raise InvalidInput("that is neither a public key nor a file with one; give one like ~/.ssh/id_ed25519.pub")
    if match[1] not in ("ssh-ed25519", "ssh-rsa"):
        raise InvalidInput(f"a key of the type {match[1]} cannot decrypt; give {_SUPPORTED}")
    public = PublicKey(f"{match[1]} {match[2]}")
    try:
        ssh.Recipient.from_str(public.text)
    except pyrage.RecipientError:
        size = ", or has not 2,048 to 4,096 bits" if match[1] == "ssh-rsa" else ""
        raise InvalidInput(f"that SSH public key is cut short or mistyped{size}; give {_SUPPORTED}") from None
    return public


def parse_private_key(text: str, describe: Callable[[], str]) -> PersonalKey:
    """Read an age key file or a private SSH key. `describe` names its source for an error."""
    secret = _age_secret(text)
    if secret:
        with suppress(pyrage.IdentityError):
            identity = x25519.Identity.from_str(secret[0])
            return PersonalKey(identity, PublicKey(str(identity.to_public())))
        raise EncryptionError(f"{describe()} is cut short or mistyped; copy the key again")

    block = _pem_block(text)
    if not block:
        raise EncryptionError(f"{describe()} is cut short, or of a kind that gitwal cannot use; give {_SUPPORTED}")
    kind = block[1].strip()
    if kind == "ENCRYPTED" or "ENCRYPTED" in block[2]:
        raise _has_passphrase(describe())
    # A CI system may have turned the line breaks into spaces or into `\n`.
    body = "".join(block[2].replace("\\n", "\n").split())
    lines = [f"-----BEGIN {kind} PRIVATE KEY-----", *_wrapped(body, kind), f"-----END {kind} PRIVATE KEY-----", ""]
    pem = "\n".join(lines).encode()
    try:
        ssh_identity = ssh.Identity.from_buffer(pem)
    except pyrage.IdentityError:
        if kind == "OPENSSH" and _openssh_header(body)[0] not in (b"none", b""):
            raise _has_passphrase(describe()) from None
        raise EncryptionError(f"{describe()} is of a kind that cannot decrypt; use {_SUPPORTED}") from None
    return PersonalKey(ssh_identity, _openssh_public_key(body) if kind == "OPENSSH" else _pem_public_key(pem))


def _has_passphrase(source: str) -> EncryptionError:
    return EncryptionError(
        f"{source} has a passphrase, which gitwal cannot ask for; make a key with `gitwal keygen --personal FILE` and "
        "have it added, or have gitwal.keyCommand print this one from a password manager"
    )


def _wrapped(body: str, kind: str) -> list[str]:
    width = 70 if kind == "OPENSSH" else 64
    return [body[start : start + width] for start in range(0, len(body), width)]


def _openssh_header(body: str) -> tuple[bytes, bytes]:
    """The cipher's name and the public key, which a private key of OpenSSH starts with.

    Pyrage does not tell an SSH key's public half, and `cryptography` takes most of a second to load a large RSA key.
    """
    rest = from_base64(body.encode()).removeprefix(_OPENSSH_MAGIC)
    cipher, rest = _ssh_string(rest)
    _kdf, rest = _ssh_string(rest)
    _kdf_options, rest = _ssh_string(rest)
    public_key, _ = _ssh_string(rest[4:])  # After the number of keys, which is always one.
    return cipher, public_key


def _ssh_string(data: bytes) -> tuple[bytes, bytes]:
    """Split off one string of SSH's wire format, which is four bytes of length and then the content."""
    end = 4 + int.from_bytes(data[:4])
    return data[4:end], data[end:]


def _openssh_public_key(body: str) -> PublicKey:
    _, public_key = _openssh_header(body)
    key_type, _ = _ssh_string(public_key)
    return PublicKey(f"{key_type.decode()} {to_base64(public_key).decode()}")


def _pem_public_key(pem: bytes) -> PublicKey:
    from cryptography.hazmat.primitives import serialization

    # Pyrage has just checked the key.
    private = serialization.load_pem_private_key(pem, None, unsafe_skip_rsa_key_validation=True)
    line = private.public_key().public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    return PublicKey(line.decode())

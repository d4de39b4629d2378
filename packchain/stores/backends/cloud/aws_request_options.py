"""What a bucket may demand of each request: an encryption header, a checksum, or that the requester pays.

The variables have obstore's names and values, so they also serve a release that lacks the URL options.
"""

from collections.abc import Mapping

from packchain.errors import InvalidInput

from .settings import Section, variable

_ENCRYPTION = {"aes256": "AES256", "aws:kms": "aws:kms", "aws:kms:dsse": "aws:kms:dsse", "sse-c": "sse-c"}
_CHECKSUMS = {"sha256": "sha256", "crc64nvme": "crc64nvme"}
_PAYS = dict.fromkeys(("true", "requester", "1", "on", "yes", "y"), "true")
_PAYS |= dict.fromkeys(("false", "0", "off", "no", "n"), "false")


def demanded(options: Mapping[str, str]) -> Section:
    """Obstore's settings for them."""
    encryption = _choice(options, "sse", "AWS_SERVER_SIDE_ENCRYPTION", _ENCRYPTION, "AES256, aws:kms or aws:kms:dsse")
    key = options.get("sse-kms-key-id")
    if key and not (encryption or "").startswith("aws:kms"):
        if options.get("sse"):
            raise InvalidInput("?sse-kms-key-id= names a key that this ?sse= does not use; write ?sse=aws:kms")
        encryption = "aws:kms"
    if encryption and encryption.startswith("aws:kms"):
        key = key or variable("AWS_SSE_KMS_KEY_ID")
    if key and not (key.isascii() and key.isprintable()):
        raise InvalidInput("the KMS key's id holds a character that none has; write its id, ARN or alias")
    config = {
        "server_side_encryption": encryption,
        "sse_kms_key_id": key,
        "checksum_algorithm": _choice(options, "checksum", "AWS_CHECKSUM_ALGORITHM", _CHECKSUMS, "sha256 or crc64nvme"),
        "request_payer": _choice(options, "requester-pays", "AWS_REQUEST_PAYER", _PAYS, "true or false"),
    }
    return {name: value for name, value in config.items() if value}


def _choice(options: Mapping[str, str], option: str, name: str, values: Section, advice: str) -> str | None:
    if not (given := options.get(option) or variable(name)):
        return None
    if given.lower() not in values:
        source = f"?{option}=" if options.get(option) else name
        raise InvalidInput(f"{source} has a value that gitwal does not know; write {advice}")
    return values[given.lower()]

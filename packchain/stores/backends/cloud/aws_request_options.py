"""What a bucket may require of each request: an encryption header, a checksum, or that the requester pays.

The variables have obstore's names and values, so they also serve a release that lacks the URL options.
"""

from collections.abc import Mapping

from packchain.errors import InvalidInput
from packchain.text import parse_bool

from .settings import Section, Setting, from_environment, from_options

# Each value in lower case, and obstore's spelling of it.
_ENCRYPTIONS = {"aes256": "AES256", "aws:kms": "aws:kms", "aws:kms:dsse": "aws:kms:dsse", "sse-c": "sse-c"}
_CHECKSUMS = {"sha256": "sha256", "crc64nvme": "crc64nvme"}
# Obstore takes these besides the usual words for true and false.
_OTHER_PAYER_WORDS = {"requester": True, "y": True, "n": False}


def s3_request_options(options: Mapping[str, str]) -> Section:
    """Obstore's settings for these requirements, from a location's options or else from the environment."""
    config = _encryption(options)
    checksum = from_options(options, "checksum") or from_environment("AWS_CHECKSUM_ALGORITHM")
    if checksum:
        config["checksum_algorithm"] = _one_of(_CHECKSUMS, checksum, "sha256 or crc64nvme")
    payer = from_options(options, "requester-pays") or from_environment("AWS_REQUEST_PAYER")
    if payer:
        config["request_payer"] = "true" if _requester_pays(payer) else "false"
    return config


def _encryption(options: Mapping[str, str]) -> Section:
    """The settings for server-side encryption. A KMS key among the options implies `aws:kms`."""
    setting = from_options(options, "sse") or from_environment("AWS_SERVER_SIDE_ENCRYPTION")
    encryption = _one_of(_ENCRYPTIONS, setting, "AES256, aws:kms or aws:kms:dsse") if setting else ""
    key = from_options(options, "sse-kms-key-id")
    if key and not encryption.startswith("aws:kms"):
        if options.get("sse"):
            raise InvalidInput("?sse-kms-key-id= names a key that this ?sse= does not use; write ?sse=aws:kms")
        encryption = "aws:kms"
    if not encryption:
        return {}
    config = {"server_side_encryption": encryption}
    key = key or from_environment("AWS_SSE_KMS_KEY_ID")
    if key and encryption.startswith("aws:kms"):
        if not (key.value.isascii() and key.value.isprintable()):
            raise InvalidInput(f"{key.source} holds a character that no KMS key's id has; write its id, ARN or alias")
        config["sse_kms_key_id"] = key.value
    return config


def _requester_pays(setting: Setting) -> bool:
    pays = parse_bool(setting.value)
    if pays is None:
        pays = _OTHER_PAYER_WORDS.get(setting.value.lower())
    if pays is None:
        raise _unknown_value(setting, "true or false")
    return pays


def _one_of(spellings: Section, setting: Setting, choices: str) -> str:
    spelling = spellings.get(setting.value.lower())
    if spelling is None:
        raise _unknown_value(setting, choices)
    return spelling


def _unknown_value(setting: Setting, choices: str) -> InvalidInput:
    return InvalidInput(f"{setting.source} has a value that gitwal does not know; write {choices}")

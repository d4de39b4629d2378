"""Hides credentials in log entries. The text comes from the remote, so every pattern takes linear time."""

import re

MASK = "***"

_FLAGS = re.ASCII | re.IGNORECASE
# The rest of a URL after `://`, up to a space or the next URL.
_AFTER_SCHEME = re.compile(r"(?<=://)(?:(?!://)[^\s\0])++", _FLAGS)
_HOST_AND_PORT = re.compile(r"(?:\[[^\]]*\]|[^:]*)(?::[0-9]*)?")
# `Name: value`, where the name suggests a secret. After a slash it is part of a refspec, as in `refs/heads/token:x`.
_HEADER = re.compile(
    r"""(?<![/\w-])([\w-]*?(?:authorization|cookie|token|secret|password|api-?key)["']?[ \t]*+:[ \t]*+)"""
    r"[^\r\n\0]+",
    _FLAGS,
)
# `Bearer TOKEN` or `Basic BASE64`. The latter needs a digit or `=`, to tell it from the English word.
_SCHEME_AND_TOKEN = re.compile(r"\b(bearer ++|basic ++(?=[\w+/]*[0-9=]))[\w.~+/=-]{8,}", _FLAGS)
# `name=value`, where the name suggests a secret. The value may be in quotes.
_PARAMETER = re.compile(
    r"(?<![\w.-])"
    r"(?=[\w.-]*?(?:token|secret|passw|signature|credential|authorization|(?:key|key_?id|sig|auth|pass|pwd|jwt)=))"
    r"""([\w.-]++=)(?:\\?"[^"]*"|'[^']*'|[^\s&\0]+)""",
    _FLAGS,
)


def mask(text: str) -> str:
    """Replace whatever looks like a credential: a URL's userinfo, a header, a bearer token or a parameter."""
    text = _AFTER_SCHEME.sub(lambda match: _mask_userinfo(match[0]), text)
    for pattern in (_HEADER, _SCHEME_AND_TOKEN, _PARAMETER):
        text = pattern.sub(rf"\1{MASK}", text)
    return text


def mask_address(address: str) -> str:
    """Mask a remote's address. Unlike a URL in running text, it may lack its scheme or have spaces in its password."""
    scheme = re.match(r"(?:[\w+.-]+://)*", address)
    start = scheme.end() if scheme else 0
    return mask(address[:start] + _mask_userinfo(address[start:]))


def _mask_userinfo(location: str) -> str:
    """Mask the `user:password@` of a URL that has lost its scheme. The user goes too, as it is often a token."""
    authority = location.partition("/")[0]
    # What is neither `host:port` nor `user@host` is a password cut short by an unescaped slash.
    slash_in_password = "@" not in authority and not _HOST_AND_PORT.fullmatch(authority)
    end = location.rfind("@") if slash_in_password else authority.rfind("@")
    if end < 0:
        return location
    return MASK + location[end:]

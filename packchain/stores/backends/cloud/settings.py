"""Reads and checks the settings of all three providers, and remembers where each was set."""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

from packchain.errors import AccessDenied, InvalidInput, warn
from packchain.text import decode_text_file, parse_bool, printable
from packchain.trace import trace_once

Section = dict[str, str]
"""The keys and values of one section of an INI file."""

_HIGHEST_PORT = 65535


class Setting(NamedTuple):
    """A value, and where it was set."""

    value: str
    source: str
    """The variable, option or file, for messages. It is printable and holds no secret."""

    def __repr__(self) -> str:
        return f"Setting({self.source})"  # The value may be a secret.


def from_environment(*names: str) -> Setting | None:
    """The first of the environment variables that is set and not blank."""
    for name in names:
        value = os.environ.get(name, "").strip()
        if value:
            trace_once(f"{name} is set in the environment")
            return Setting(value, name)
    return None


def variable(*names: str) -> str | None:
    """The value of the first of the environment variables that is set and not blank."""
    setting = from_environment(*names)
    return setting.value if setting else None


def from_options(options: Mapping[str, str], name: str) -> Setting | None:
    """One of a location's options, unless it is absent or empty."""
    value = options.get(name)
    return Setting(value, f"?{name}= (in the URL or git config)") if value else None


def is_switched_on(switch: Setting | None) -> bool:
    """Whether one of AWS's switches is on.

    The AWS CLI takes only `true` for on, and gitwal must reach the same host with the same credentials. So git's
    other words for true count as off, with a warning.
    """
    if switch is None or not parse_bool(switch.value):
        return False
    if switch.value.lower() == "true":
        return True
    warn(f"{switch.source} is '{switch.value}', which AWS's tools and gitwal take for false; write true or false")
    return False


def metadata_allowed() -> bool:
    """Whether the machine's metadata service may be asked. AWS's switch covers all three clouds, at one address."""
    return not is_switched_on(from_environment("AWS_EC2_METADATA_DISABLED"))


def checked_endpoint(endpoint: Setting) -> str:
    """Return an endpoint's URL without its final slash, or refuse it.

    Obstore panics on a URL that it cannot parse. The message omits the URL, which may hold a secret.
    """
    match = re.fullmatch(r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(?::([0-9]{1,5}))?[\w./~%-]*", endpoint.value, re.ASCII)
    if not match or not _is_host(match[1]) or int(match[2] or 0) > _HIGHEST_PORT:
        raise InvalidInput(
            f"the endpoint from {endpoint.source} is not a plain URL; "
            "write https://host[:port], with no keys, quotes or comment in it"
        )
    return endpoint.value.rstrip("/")


def _is_host(host: str) -> bool:
    """Whether this is a well-formed IPv6 address in brackets, IPv4 address or host name."""
    if host.startswith("["):
        return _is_ipv6_address(host[1:-1])
    labels = host.removesuffix(".").split(".")
    if labels[-1].isdigit():
        return len(labels) == 4 and all(label.isdigit() and int(label[:4]) < 256 for label in labels)
    return all(labels)


def _is_ipv6_address(text: str) -> bool:
    import ipaddress

    try:
        ipaddress.IPv6Address(text)
    except ValueError:
        return False
    return True


def checked_secret(secret: Setting) -> str:
    """Return a key or a token, or refuse one that cannot go into a header. Obstore would panic on it."""
    if not (secret.value.isascii() and secret.value.isprintable()):
        raise AccessDenied(
            f"the credentials from {secret.source} hold a line break or another character that no key or token has; "
            "copy them again"
        )
    return secret.value


def read_ini(path: str) -> dict[str, Section]:
    """The sections of a cloud CLI's settings file; none if there is no such file."""
    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        return {}
    import configparser

    trace_once(f"reading {path}")
    parser = configparser.RawConfigParser(strict=False)
    # The parser's own messages quote the line at fault, which may be a key.
    invalid = f"{printable(path)} is not a valid INI file"
    try:
        with open(path, "rb") as file:
            parser.read_file(decode_text_file(file.read()).splitlines())
    except OSError as error:
        raise AccessDenied(f"cannot read {printable(path)}: {error.strerror}; check its permissions") from None
    except configparser.MissingSectionHeaderError as error:
        raise InvalidInput(f"{invalid}; put a heading such as [default] above line {error.lineno}") from None
    except configparser.ParsingError as error:
        line_number = error.errors[0][0]
        raise InvalidInput(f"{invalid}; write line {line_number} as `name = value`, or remove it") from None
    return {name: dict(parser[name]) for name in parser.sections()}

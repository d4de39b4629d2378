"""`gitwal keygen` and `gitwal key`: making a key, and the members of an encrypted remote."""

from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.text import plural, printable

from ..arguments import DEFAULT_REMOTE, Json, Remote
from ..output import amount, explaining, show, table
from ..registry import Section, command

Name = Annotated[str, typer.Argument(metavar="NAME", help="The member's name, such as alice or alice-laptop.")]
_SHOWN_KEY_ENDING = 24


@command(Section.KEYS, order=10, refuses_private_keys=True)
def keygen(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file that does not exist yet.")],
    personal: Annotated[
        bool, typer.Option("--personal", help="Make an age key for one person, and print its public key.")
    ] = False,
) -> None:
    """Write a new private key, for encrypted remotes.

    Examples:
      gitwal keygen ~/team.key
      gitwal keygen --personal ~/me.key
      git config --global gitwal.keyFile ~/me.key
    """
    with explaining():
        public_key = packchain.keygen(file, personal=personal)
    message = f"Wrote {printable(file)}. Keep a copy: without it, nobody can read what it encrypts."
    if public_key:
        message = f"Wrote {printable(file)}. Keep it to yourself, and give this public key to a member:\n{public_key}"
    show(None, False, lambda _: [message])


@command(Section.KEYS, name="key add", order=20, refuses_private_keys=True)
def key_add(
    remote: Remote,
    name: Name,
    public_key: Annotated[
        str, typer.Argument(metavar="PUBLIC_KEY", help="An SSH or age public key, or a file that holds one.")
    ],
    as_json: Json = False,
) -> None:
    """Let someone open an encrypted remote with their own key.

    After the first use, releases before 1.2.0 can no longer open the remote.

    Examples:
      gitwal key add origin alice alice.pub
      gitwal key add origin me ~/.ssh/id_ed25519.pub
    """

    def describe(report: packchain.KeyReport) -> Iterator[str]:
        lead = f"Added {name}." if report.changed else f"{name} is a member already."
        yield f"{lead} {report.url} has {plural(len(report.members), 'member')}."
        yield f"Fingerprint: {report.fingerprint}"

    with explaining(as_json):
        show(packchain.key_add(remote, name, public_key), as_json, describe)


@command(Section.KEYS, name="key remove", order=30, refuses_private_keys=True)
def key_remove(remote: Remote, name: Name, as_json: Json = False) -> None:
    """Remove a member, and change the key for later writes.

    Examples:
      gitwal key remove origin bob
    """

    def describe(report: packchain.KeyReport) -> Iterator[str]:
        yield f"Removed {name}. {report.url} has {plural(len(report.members), 'member')}, and a new data key."
        yield f"Fingerprint: {report.fingerprint}"
        yield "What is stored already stays under the old key until `gitwal compact --force` and `gitwal gc` have run."
        yield f"Also take away {name}'s right to write to the store."

    with explaining(as_json):
        show(packchain.key_remove(remote, name), as_json, describe)


@command(Section.KEYS, name="key list", order=40, prints_when_quiet=True, refuses_private_keys=True)
def key_list(remote: Remote = DEFAULT_REMOTE, as_json: Json = False) -> None:
    """Show the members, and what is left under older keys.

    Examples:
      gitwal key list origin
    """
    with explaining(as_json):
        show(packchain.key_list(remote), as_json, _describe_members)


def _describe_members(report: packchain.KeyReport) -> Iterator[str]:
    rows = [(member.name, _short_key(member), "(you)" if member.is_you else "") for member in report.members]
    yield from table(rows)
    yield f"Fingerprint: {report.fingerprint}"
    left = report.under_old_keys
    if left is None:
        yield "Under older keys: unknown, since this store cannot be listed"
    elif left.objects:
        yield f"Under older keys: {amount(left)}; `gitwal compact --force` and then `gitwal gc` clear them"
    elif report.old_keys:
        yield "Under older keys: nothing"
    if report.team_key_opens_all:
        yield "Removed members can still get in with the team's key, until `gitwal key remove shared`."


def _short_key(member: packchain.Member) -> str:
    """A public key, with only the end of an SSH key's long line."""
    if member.public_key is None:
        return "the team's key file"
    kind, _, encoded = printable(member.public_key).partition(" ")
    return f"{kind} ...{encoded[-_SHOWN_KEY_ENDING:]}" if encoded else kind

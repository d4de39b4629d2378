"""What a push says, or refuses, when a setting sends its LFS files to another server than the remote."""

import re
from contextlib import closing

from packchain.chains.state.session import Snapshot
from packchain.errors import Refused, warn
from packchain.git.repository import Repository
from packchain.operations.engines.interface import Engine
from packchain.operations.engines.open import open_engine
from packchain.operations.lfs.endpoint import ServerSetting
from packchain.operations.remote.addresses import lfs_stores, locate_as_git
from packchain.text import as_path, printable


def check_separate_server(
    repository: Repository, remote: str, setting: ServerSetting, engine: Engine, listed: Snapshot, *, may_upload: bool
) -> None:
    """Warn of a setting that looks left over from a move, or that bypasses the remote's encryption.

    The second is refused unless the user chose that server for this very remote, or git-lfs will upload nothing.
    Messages name only the key, since the URL may hold a password.
    """
    gitwal_urls = lfs_stores(repository, remote, push=True)
    key = printable(setting.key)
    subject = f"{key} in .lfsconfig" if setting.is_committed else f"{key} in git config"

    if engine.session.store.encrypted and not _are_encrypted(repository, gitwal_urls, engine):
        problem = f"this remote is encrypted, but {subject} sends its LFS files to another server, in the clear"
        to_keep_them_here = "to keep them here, remove that setting or run `git -c lfs.pushurl=gitwal:: push`"
        if may_upload and not _was_chosen_for(repository, remote, setting):
            raise Refused(
                f"nothing was pushed: {problem}; {to_keep_them_here}; "
                "to accept it, set remote.<name>.lfsurl to the same URL in git config"
            )
        warn(f"{problem}; {to_keep_them_here}")
        return

    # `lfs.url` is the usual way to keep files elsewhere on purpose, so it is suspect only if some are here.
    if not gitwal_urls and (setting.key.startswith("remote.") or engine.has_lfs_files(listed)):
        remedy = "remove that line in a new commit" if setting.is_committed else f"run `git config --unset {key}`"
        warn(f"{subject} sends LFS files to another server than this remote; if that is left from a move, {remedy}")


def _are_encrypted(repository: Repository, gitwal_urls: list[str], engine: Engine) -> bool:
    """Whether the separate server is an encrypted gitwal remote, or will be created as one."""
    if not gitwal_urls:
        return False
    with closing(open_engine(locate_as_git(repository, gitwal_urls[0]), engine.session.settings)) as separate:
        separate.read_refs_for_push()
        return bool(separate.session.store.encrypted)


def _was_chosen_for(repository: Repository, remote: str, setting: ServerSetting) -> bool:
    """Whether the user's own git config ties the server to this remote. `lfs.url` may be meant for another one."""
    config = repository.config
    if setting.url in [as_path(config.get(f"remote.{remote}.{name}", "")) for name in ("lfsurl", "lfspushurl")]:
        return True
    remote_urls = [key for key in config if re.fullmatch(r"remote\..*\.(?:push)?url", key)]
    return not setting.is_committed and remote_urls == [f"remote.{remote}.url"]

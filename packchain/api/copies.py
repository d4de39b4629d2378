"""Moving a repository into a gitwal remote."""

import os
from contextlib import ExitStack

from packchain.errors import InvalidInput, Refused
from packchain.operations.engines.interface import Engine
from packchain.operations.remote.addresses import is_git_remote, locate, plain_git_url
from packchain.progress import OnProgress
from packchain.reports import CopyReport
from packchain.stores.location import BUNDLE_ENGINE

from .arguments import Address, local_errors
from .sessions import engine_on, engine_to_create


def copy(
    source: Address,
    target: Address,
    *,
    to_key_file: Address | None = None,
    decrypt: bool = False,
    force: bool = False,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> CopyReport:
    """Copy all of a git URL or a gitwal remote into a gitwal remote, and verify it. The source is only read.

    As with a first push, the target is encrypted if a key is set: `to_key_file`, or else the source's. `decrypt`
    uses none. A second run catches up. With `force`, it also follows refs that the source has forced or deleted.
    """
    from packchain.operations.copy.copy import copy as copy_source
    from packchain.operations.copy.copy import keep_members
    from packchain.operations.copy.git_source import git_source
    from packchain.operations.copy.source import gitwal_source
    from packchain.operations.engines.lfs_servers import warn_of_other_lfs_servers

    if decrypt and to_key_file is not None:
        raise InvalidInput("a copy is either decrypted or given a new key; ask for one of the two")
    typed_source = os.fspath(source)
    with local_errors():
        location = locate(target)
        git_url = plain_git_url(typed_source)
        remote_name = typed_source if git_url != typed_source and is_git_remote(typed_source) else None

    with engine_to_create(location, to_key_file or key_file, progress) as engine, ExitStack() as cleanup:
        has_key = not decrypt and engine.session.store.has_key
        # A key that is merely set for other remotes does not stand in the way of bundles.
        encrypt = has_key and (engine.name != BUNDLE_ENGINE or to_key_file is not None)
        if git_url is not None:
            opened = cleanup.enter_context(git_source(git_url, remote_name, engine.session.progress))
        else:
            origin = cleanup.enter_context(engine_on(source, key_file, progress))
            if _is_same_remote(origin, engine):
                raise InvalidInput(f"the source and the target are both {engine.session.store.name}; name a new target")
            if origin.session.store.encrypted and not encrypt and not decrypt:
                raise _would_decrypt(engine)
            if encrypt and to_key_file is None:
                keep_members(origin.session, engine.session)
            opened = cleanup.enter_context(gitwal_source(origin))
        report = copy_source(opened, engine, encrypt=encrypt, force=force)
        warn_of_other_lfs_servers(engine, moved_remote=remote_name)
        return report


def _would_decrypt(target: Engine) -> Refused:
    if target.name == BUNDLE_ENGINE:
        return Refused("the source is encrypted, and the bundle engine cannot be; add --decrypt if that is meant")
    return Refused(
        f"the source is encrypted, and no key is set for {target.session.store.name}; "
        "name one with --to-key-file, or add --decrypt if that is meant"
    )


def _is_same_remote(one: Engine, other: Engine) -> bool:
    """Options count, since another endpoint or account makes the same address another remote."""
    first, second = one.session.location, other.session.location
    return str(first) == str(second) and first.options == second.options

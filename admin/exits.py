"""The one table from failures to exit codes."""

import packchain

USAGE = 2
DAMAGED = 6
INTERRUPTED = 130

# The first class that fits decides. A failure that fits none, such as one of git, exits with 1.
_CODES: dict[type[packchain.GitwalError], int] = {
    packchain.InvalidInput: USAGE,
    packchain.RemoteNotFound: 3,
    packchain.AccessDenied: 4,
    packchain.StoreError: 5,
    packchain.RemoteDamaged: DAMAGED,
    packchain.UnsupportedFormat: 7,
    packchain.EncryptionError: 8,
    packchain.Refused: 9,
    packchain.RefNotFound: 10,
    packchain.PathNotFound: 11,
    packchain.PathIsDirectory: 12,
    packchain.PathIsFile: 12,
    packchain.PathIsSubmodule: 12,
}


def exit_code(error: packchain.GitwalError) -> int:
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            return code
    return 1


def public_name(error: packchain.GitwalError) -> str:
    """Return the name of the nearest class of the error that the library exports."""
    return next(kind.__name__ for kind in type(error).__mro__ if kind.__name__ in packchain.__all__)

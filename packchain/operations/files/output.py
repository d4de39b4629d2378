"""Writing a file that appears whole or not at all, on disk or in a bucket."""

import os
import shutil
from collections.abc import Callable
from typing import IO

from packchain.errors import InvalidInput
from packchain.git.folders import temporary_folder
from packchain.reports import Export
from packchain.settings import Settings
from packchain.stores.interface import STATE_FILE
from packchain.stores.keys.user_key import is_key_file
from packchain.stores.location import BUCKET_SCHEMES, Location, is_url, parse_url, with_defaults
from packchain.streams import is_standard_output
from packchain.system import replace_file, writer_for
from packchain.text import printable

_STDOUT = 1

WriteContent = Callable[[IO[bytes]], None]


def export(settings: Settings, output: str, write: WriteContent) -> Export:
    """Have `write` fill a temporary file, then deliver it to `output`: a path, a bucket's URL, or `-` for stdout."""
    if not is_url(output):
        return _export_to_path(output, write)
    location = parse_url(output)
    _refuse_state_file(location.path)
    if location.scheme == "file":
        return _export_to_path(location.path, write)
    if location.scheme not in BUCKET_SCHEMES:
        raise InvalidInput(f"{location} cannot be written; give a file, or an s3://, az:// or gs:// URL")
    if output.partition("?")[0].endswith("/"):
        raise InvalidInput(f"{location}/ is a folder; add a file's name to the URL")
    return _export_to_bucket(with_defaults(location, settings.for_prefixes_of(str(location))), write)


def _refuse_state_file(path: str) -> None:
    if os.path.basename(path) == STATE_FILE:
        raise InvalidInput(f"{STATE_FILE} is the name of a remote's list of refs; name another file")


def _export_to_bucket(location: Location, write: WriteContent) -> Export:
    from packchain.stores.backends.cloud.connect import upload_file

    size = _write_then_deliver(None, write, lambda path: upload_file(location, path))
    return Export(output=str(location), bytes=size)


def _export_to_path(target: str, write: WriteContent) -> Export:
    if os.path.isdir(target) or not os.path.isdir(os.path.dirname(os.path.abspath(target))):
        raise InvalidInput(f"{printable(target)} is a folder, or is in none that exists; name a file to write")
    _refuse_state_file(os.path.realpath(target))
    is_pipe_or_device = os.path.exists(target) and not os.path.isfile(target)
    if is_standard_output(target):
        # Opening standard output anew would empty a file that the shell appends to.
        size = _write_then_deliver(None, write, lambda path: _copy_to_descriptor(path, _STDOUT))
    elif is_pipe_or_device:
        size = _write_then_deliver(None, write, lambda path: _copy_to_device(path, target))
    elif is_key_file(target):
        raise InvalidInput(f"{printable(target)} holds a private key, which is never overwritten; name another file")
    else:
        # The temporary file lies beside the final one, since a rename cannot cross file systems.
        final = os.path.realpath(target)
        size = _write_then_deliver(os.path.dirname(final), write, lambda path: replace_file(path, final))
    return Export(output=target, bytes=size)


def _write_then_deliver(parent: str | None, write: WriteContent, deliver: Callable[[str], None]) -> int:
    """Write a temporary file beneath `parent`, hand its path to `deliver`, and return its size."""
    with temporary_folder(parent) as folder:
        path = os.path.join(folder, "export")
        with open(path, "wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        size = os.path.getsize(path)
        deliver(path)
    return size


def _copy_to_device(path: str, device: str) -> None:
    with open(device, "wb") as opened:
        _copy_to_descriptor(path, opened.fileno())


def _copy_to_descriptor(path: str, descriptor: int) -> None:
    with open(path, "rb") as source, writer_for(descriptor) as sink:
        shutil.copyfileobj(source, sink)

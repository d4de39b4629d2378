"""Writing a file that appears whole or not at all, on disk or in a bucket."""

import os
import shutil
from collections.abc import Callable
from typing import IO

from packchain.errors import InvalidInput
from packchain.git.folders import temporary_folder
from packchain.reports import Export
from packchain.settings import Settings
from packchain.stores.location import BUCKET_SCHEMES, is_url, parse_url, with_defaults
from packchain.streams import is_standard_output
from packchain.system import replace_file
from packchain.text import printable


def export(settings: Settings, output: str, write: Callable[[IO[bytes]], None]) -> Export:
    location = parse_url(output) if is_url(output) else None
    if location and location.scheme not in ("file", *BUCKET_SCHEMES):
        raise InvalidInput(f"{location} cannot be written; give a file, or an s3://, az:// or gs:// URL")
    if location and location.scheme in BUCKET_SCHEMES:
        from packchain.stores.backends.cloud.connect import upload_file

        if output.partition("?")[0].endswith("/"):
            raise InvalidInput(f"{location}/ is a folder; add a file's name to the URL")
        bucket = with_defaults(location, settings.for_prefixes_of(str(location)))
        return Export(output=str(location), bytes=_stage(None, write, lambda path: upload_file(bucket, path)))
    target = location.path if location else output
    if os.path.isdir(target) or not os.path.isdir(os.path.dirname(os.path.abspath(target))):
        raise InvalidInput(f"{printable(target)} is a folder, or is in none that exists; name a file to write")
    if is_standard_output(target) or (os.path.exists(target) and not os.path.isfile(target)):
        return Export(output=target, bytes=_stage(None, write, lambda path: _pour(path, target)))
    final = os.path.realpath(target)
    return Export(output=target, bytes=_stage(os.path.dirname(final), write, lambda path: replace_file(path, final)))


def _stage(near: str | None, write: Callable[[IO[bytes]], None], deliver: Callable[[str], None]) -> int:
    with temporary_folder(near) as folder:
        path = os.path.join(folder, "export")
        with open(path, "wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        size = os.path.getsize(path)
        deliver(path)
    return size


def _pour(path: str, target: str) -> None:
    # Opening standard output anew would empty a file that the shell appends to.
    with open(path, "rb") as source, open(os.dup(1) if is_standard_output(target) else target, "wb") as sink:
        shutil.copyfileobj(source, sink)

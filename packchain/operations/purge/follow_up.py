"""The copies of purged data that lie beyond gitwal's reach."""

import shlex
from collections.abc import Iterator

from packchain.stores.location import BUCKET_SCHEMES, Location
from packchain.system import cache_folder


def left_to_do(location: Location) -> Iterator[str]:
    """One sentence for each thing that the user must still see to."""
    yield "If it was a secret, change it: anyone who could read the remote may have a copy."
    yield f"For each replica, run `gitwal replicate --grace-hours 0 {shlex.quote(str(location))} REPLICA`."
    if location.scheme in BUCKET_SCHEMES:
        yield "If the bucket has versioning or soft delete, remove the old versions of its objects there."
    elif location.scheme == "dropbox":
        yield "Dropbox keeps deleted files and old versions for a while. Delete them permanently there."
    else:
        yield "Backups and snapshots of the folder, and old versions in a bucket behind it, keep their copies."
    yield "Every clone keeps its copy, and a push from one can bring it back. Have everyone clone again."
    yield f"Each machine's disk cache may hold a copy too. Here it is {cache_folder()}, and it is safe to delete."

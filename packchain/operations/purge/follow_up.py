"""The copies of purged data that lie beyond gitwal's reach."""

import shlex
from collections.abc import Iterator, Sequence

from packchain.stores.location import BUCKET_SCHEMES, Location
from packchain.system import cache_folder

_MOST_LFS_FILES_NAMED = 10


def left_to_do(location: Location, lfs_elsewhere: Sequence[str]) -> Iterator[str]:
    """One sentence for each thing that the user must still see to.

    `lfs_elsewhere` are the LFS files that the purged objects point to, and that the remote does not hold.
    """
    yield "If it was a secret, change it: anyone who could read the remote may have a copy."
    for oid in lfs_elsewhere[:_MOST_LFS_FILES_NAMED]:
        yield f"The LFS file {oid} is not on this remote. If a separate LFS server has it, purge or delete it there."
    if len(lfs_elsewhere) > _MOST_LFS_FILES_NAMED:
        more = len(lfs_elsewhere) - _MOST_LFS_FILES_NAMED
        yield f"The same holds for {more:,} more. In a clone, `git lfs ls-files --long COMMIT` lists a commit's."
    yield f"For each replica, run `gitwal replicate --grace-hours 0 {shlex.quote(str(location))} REPLICA`."
    if location.scheme in BUCKET_SCHEMES:
        yield "If the bucket has versioning or soft delete, remove the old versions of its objects there."
    elif location.scheme == "dropbox":
        yield "Dropbox keeps deleted files and old versions for a while. Delete them permanently there."
    else:
        yield "Backups and snapshots of the folder, and old versions in a bucket behind it, keep their copies."
    yield "Every clone keeps its copy, and a push from one can bring it back. Have everyone clone again."
    yield f"Each machine's disk cache may hold a copy too. Here it is {cache_folder()}, and it is safe to delete."

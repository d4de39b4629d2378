"""`gitwal doctor` on a remote of bundles.

A repair deletes only a bundle that another contains. Any other bundle that is in the way moves to a ref of its own.
"""

import os
from dataclasses import replace

from packchain.chains.read.lfs_file import pointers_in
from packchain.errors import GitError, PathNotFound, RemoteDamaged
from packchain.formats.names import Namespace, folders_above
from packchain.git.folders import temporary_folder
from packchain.git.repository import Repository
from packchain.reports import Damage, DoctorReport, amount
from packchain.text import printable

from .fetch import receive
from .layout import LFS, LOCK, Bundle, Bundles, Listing, bundle_name, hash_of
from .lfs import BundleLfs
from .lock import is_stale, locked
from .push import write_bundle


def check(bundles: Bundles, full: bool) -> DoctorReport:
    """Look for damage. A full check also unpacks each bundle, and reads each LFS file."""
    listing = bundles.list_existing()
    lfs = BundleLfs(bundles)
    damage = layout_damage(listing)
    hurt_refs: set[str] = set()
    pointed_to: set[str] = set()
    if full:
        for ref, folder in listing.folders.items():
            for bundle in folder.bundles:
                try:
                    pointed_to |= _unpack_and_find_pointers(bundles, ref, bundle)
                except (GitError, RemoteDamaged) as error:
                    if bundles.files.find(bundle_name(ref, bundle.id)):  # If not, a push has just replaced it.
                        damage[bundle_name(ref, bundle.id)] = f"cannot be unpacked: {error}"
                        hurt_refs.add(ref)
    lfs_files = lfs.all_sizes()
    hurt_lfs = _damaged_files(lfs, sorted(lfs_files)) if full else []
    damage |= {f"{LFS}/{oid}": "does not match its checksum" for oid in hurt_lfs}
    missing_lfs = sorted(pointed_to.difference(lfs_files))
    # A remote that holds no LFS files may leave them to a server elsewhere.
    lost_lfs = missing_lfs if missing_lfs and lfs.is_in_use() else []
    return DoctorReport(
        url=bundles.name,
        full=full,
        healthy=not damage and not lost_lfs,
        damage=tuple(Damage(subject=printable(subject), problem=problem) for subject, problem in damage.items()),
        hurt_refs=tuple(sorted(hurt_refs)),
        hurt_lfs=tuple(hurt_lfs),
        checked=len(lfs_files) + sum(len(folder.bundles) for folder in listing.folders.values()),
        leftovers=amount([]),
        doubts=tuple(f"history points to the LFS file {oid}, which is not here" for oid in lost_lfs),
        missing_lfs=tuple(missing_lfs),
    )


def layout_damage(listing: Listing) -> dict[str, str]:
    """What a killed push can leave behind, by the name of the file or ref. The listing alone shows it."""
    damage = {}
    for ref, folder in sorted(listing.folders.items()):
        if is_stale(folder.locked_at):
            damage[f"{ref}/{LOCK}"] = "is a stale lock"
        is_being_pushed = folder.locked_at is not None and not is_stale(folder.locked_at)
        if len(folder.bundles) > 1 and not is_being_pushed:
            damage[ref] = f"has {len(folder.bundles)} bundles, where there should be one"
    for ref, beneath in _name_conflicts(listing):
        damage[ref] = f"exists beside {printable(beneath)}, so git cannot clone"
    return damage


def repair(bundles: Bundles, full: bool, clone: Repository | None) -> DoctorReport:
    """Clear stale locks, leave each ref one bundle, and rename a ref that has others beneath it.

    `clone` supplies LFS files that are lost or damaged, and the history of a ref whose bundle is damaged.
    """
    repairs = []
    listing = bundles.list_existing()
    for ref, folder in sorted(listing.folders.items()):
        if is_stale(folder.locked_at) or len(folder.bundles) > 1:
            with locked(bundles, ref):  # This breaks a stale lock.
                if is_stale(folder.locked_at):
                    repairs.append(f"removed the stale lock of {ref}")
                repairs += _keep_newest(bundles, ref)
    renamed: set[str] = set()
    for ref, beneath in _name_conflicts(listing):
        if ref in renamed or beneath in renamed:
            continue
        # Of the two, HEAD keeps its name, and after that a protected ref.
        must_stay = ref == listing.head or (listing.folders[ref].is_protected and beneath != listing.head)
        in_the_way = beneath if must_stay else ref
        repairs += _rename(bundles, in_the_way)
        renamed.add(in_the_way)
    if clone:
        report = check(bundles, full=True)
        if report.hurt_refs:
            repairs += _mend_refs(bundles, report, clone)
            report = check(bundles, full=True)  # The mended bundles may point to more LFS files.
        repairs += _mend_lfs_files(bundles, report, clone)
    return replace(check(bundles, full), repairs=tuple(map(printable, repairs)))


def _mend_refs(bundles: Bundles, report: DoctorReport, clone: Repository) -> list[str]:
    repairs = []
    for ref in report.hurt_refs:
        # Seen through a scratch repository, a shallow or partial clone is not taken for complete.
        with Repository.scratch(clone.layout.hash, borrow=clone) as scratch, locked(bundles, ref):
            path = os.path.join(scratch.layout.folder, "bundle")
            for id in scratch.complete([bundle.id for bundle in bundles.list_ref(ref).bundles[-1:]]):
                write_bundle(bundles, scratch, ref, id, path)
                bundles.files.upload(bundle_name(ref, id), path)
                repairs.append(f"stored the history of {ref} again")
    return repairs


def _mend_lfs_files(bundles: Bundles, report: DoctorReport, clone: Repository) -> list[str]:
    repairs = []
    lfs = BundleLfs(bundles)
    for oid in (*report.hurt_lfs, *report.missing_lfs):
        if os.path.isfile(clone.lfs_path(oid)):
            lfs.replace(oid, clone.lfs_path(oid))
            repairs.append(f"stored the LFS file {oid} again")
    return repairs


def _name_conflicts(listing: Listing) -> list[tuple[str, str]]:
    """Each pair of a ref and another that lies beneath it, such as `fix` and `fix/login`."""
    refs = {name for name, folder in listing.folders.items() if folder.bundles}
    return [(above, name) for name in sorted(refs) for above in folders_above(name) if above in refs]


def _keep_newest(bundles: Bundles, ref: str) -> list[str]:
    """Leave the ref the bundle that readers already take as its value, so that no forced push is undone."""
    found = bundles.list_ref(ref).bundles
    if len(found) < 2:
        return []
    *older, newest = found
    repairs = []
    with Repository.scratch(hash_of(newest.id)) as scratch:
        try:
            _unpack(bundles, scratch, ref, newest)
            commits = scratch.present_commits([bundle.id for bundle in found])
        except (GitError, RemoteDamaged):
            commits = set()  # A damaged bundle stands in for no other.
        for bundle in older:
            is_contained = {bundle.id, newest.id} <= commits and scratch.is_ancestor(bundle.id, newest.id)
            if not is_contained:
                _unpack(bundles, scratch, ref, bundle)  # A damaged one would become a ref that breaks every clone.
                aside = _copy_aside(bundles, ref, bundle)
                repairs.append(f"moved {bundle.id[:12]}, which the newer bundle lacks, to {aside}")
    bundles.remove(ref, older)
    return [*repairs, f"kept {newest.id[:12]} as the one bundle of {ref}"]


def _rename(bundles: Bundles, ref: str) -> list[str]:
    with locked(bundles, ref):
        found = bundles.list_ref(ref).bundles
        repairs = [f"renamed {ref} to {_copy_aside(bundles, ref, bundle)}" for bundle in found]
        bundles.remove(ref, found)
    return repairs


def _copy_aside(bundles: Bundles, ref: str, bundle: Bundle) -> str:
    """Store the bundle again under a new ref, and return that ref."""
    name = ref
    conflicting = Namespace(bundles.list_refs().state.refs).conflicting_ref(ref)
    if conflicting and ref.startswith(f"{conflicting}/"):  # The new name must leave the folder that is a ref itself.
        name = conflicting + ref.removeprefix(conflicting).replace("/", "_")
    aside = f"{name}_{bundle.id[:8]}"
    with temporary_folder() as folder:
        path = os.path.join(folder, "bundle")
        if not bundles.files.download(bundle_name(ref, bundle.id), path):
            raise RemoteDamaged(f"a bundle of {printable(ref)} vanished during the repair; run it again")
        bundles.files.upload(bundle_name(aside, bundle.id), path)
    return aside


def _unpack(bundles: Bundles, scratch: Repository, ref: str, bundle: Bundle) -> None:
    """Unpack a bundle, and raise unless it holds its whole history."""
    receive(bundles, scratch, ref, bundle.id)
    scratch.check_complete([bundle.id])


def _unpack_and_find_pointers(bundles: Bundles, ref: str, bundle: Bundle) -> set[str]:
    with Repository.scratch(hash_of(bundle.id)) as scratch:
        _unpack(bundles, scratch, ref, bundle)
        return pointers_in(scratch, [bundle.id])


def _damaged_files(lfs: BundleLfs, oids: list[str]) -> list[str]:
    damaged = []
    with temporary_folder() as folder:
        for oid in oids:
            try:
                lfs.save(oid, os.path.join(folder, "file"))
            except PathNotFound:
                continue  # It was deleted after the listing.
            except RemoteDamaged:
                damaged.append(oid)
    return damaged

"""`gitwal doctor` on a remote of bundles. A repair deletes only what another bundle contains."""

import os
from dataclasses import replace

from packchain.errors import GitError, RemoteDamaged
from packchain.formats.names import ID_LENGTHS
from packchain.git.folders import temporary_folder
from packchain.git.repository import Repository
from packchain.reports import Damage, DoctorReport, amount
from packchain.text import printable

from .fetch import receive
from .layout import LFS, LOCK, Bundle, Bundles, bundle_name
from .lfs import BundleLfs
from .lock import is_stale, locked


def check(bundles: Bundles, full: bool) -> DoctorReport:
    listing, lfs = bundles.existing(), BundleLfs(bundles)
    damage: dict[str, str] = {}
    hurt_refs, hurt_lfs = set(), []
    for ref, folder in sorted(listing.folders.items()):
        if is_stale(folder.locked_at):
            damage[f"{ref}/{LOCK}"] = "is a stale lock"
        if len(folder.bundles) > 1 and (folder.locked_at is None or is_stale(folder.locked_at)):
            damage[ref] = f"has {len(folder.bundles)} bundles, where there should be one"
        for bundle in folder.bundles if full else ():
            if problem := _fault_of(bundles, ref, bundle):
                damage[bundle_name(ref, bundle.id)] = problem
                hurt_refs.add(ref)
    files = lfs.sizes()
    with temporary_folder() as scratch:
        for oid in sorted(files) if full else ():
            try:
                lfs.save(oid, os.path.join(scratch, "file"))
            except RemoteDamaged:
                damage[f"{LFS}/{oid}"] = "does not match its checksum"
                hurt_lfs.append(oid)
    return DoctorReport(
        url=bundles.name,
        full=full,
        healthy=not damage,
        damage=tuple(Damage(subject=printable(subject), problem=problem) for subject, problem in damage.items()),
        hurt_refs=tuple(sorted(hurt_refs)),
        hurt_lfs=tuple(hurt_lfs),
        checked=len(files) + sum(len(folder.bundles) for folder in listing.folders.values()),
        leftovers=amount([]),
    )


def repair(bundles: Bundles, full: bool) -> DoctorReport:
    repairs = []
    for ref, folder in sorted(bundles.existing().folders.items()):
        if is_stale(folder.locked_at) or len(folder.bundles) > 1:
            with locked(bundles, ref):
                repairs += [f"removed the stale lock of {ref}"] * is_stale(folder.locked_at)
                repairs += _keep_one(bundles, ref, bundles.look_at(ref).bundles)
    return replace(check(bundles, full), repairs=tuple(map(printable, repairs)))


def _keep_one(bundles: Bundles, ref: str, found: list[Bundle]) -> list[str]:
    if len(found) < 2:
        return []
    repairs = []
    with Repository.scratch(_hash_of(found[0])) as scratch:
        for bundle in found:
            receive(bundles, scratch, ref, bundle.id)
        scratch.check_complete(bundle.id for bundle in found)
        commits = scratch.present_commits([bundle.id for bundle in found])
        ends = [
            bundle
            for bundle in found
            if bundle.id not in commits or not any(scratch.is_ancestor(bundle.id, id) for id in commits - {bundle.id})
        ]
        for bundle in ends[:-1]:
            aside, path = f"{ref}_{bundle.id[:8]}", os.path.join(scratch.layout.folder, "aside")
            if bundles.files.download(bundle_name(ref, bundle.id), path):
                bundles.files.upload(bundle_name(aside, bundle.id), path)
                repairs.append(f"moved {bundle.id[:12]}, which had diverged, to {aside}")
    bundles.remove(ref, (bundle for bundle in found if bundle != ends[-1]))
    return [*repairs, f"kept {ends[-1].id[:12]} as the one bundle of {ref}"]


def _fault_of(bundles: Bundles, ref: str, bundle: Bundle) -> str | None:
    with Repository.scratch(_hash_of(bundle)) as scratch:
        try:
            receive(bundles, scratch, ref, bundle.id)
            scratch.check_complete([bundle.id])
        except (GitError, RemoteDamaged) as error:
            if bundles.files.find(bundle_name(ref, bundle.id)):  # Or else a push has replaced it.
                return f"cannot be unpacked: {error}"
    return None


def _hash_of(bundle: Bundle) -> str:
    return next(hash for hash, length in ID_LENGTHS.items() if length == len(bundle.id))

"""The commands on a remote of bundles."""

from dataclasses import replace

from packchain.errors import InvalidInput, RefNotFound
from packchain.formats.names import BRANCHES, is_ref_name, matches_any
from packchain.operations.files.branch_zip import ZIP_FILE
from packchain.operations.refs.branches import check_deletable, check_unmoved
from packchain.operations.refs.names import existing_branch
from packchain.reports import RefChange, RefStatus, RemoteSettings, Status, amount
from packchain.stores.location import BUNDLE_ENGINE
from packchain.text import printable

from .layout import PROTECTED, Bundles, Listing
from .lfs import BundleLfs
from .lock import is_stale, locked


class ManagedBundles(Bundles):
    def init(self, encrypt: bool) -> RemoteSettings:
        listing = self.look()
        if encrypt or not listing.exists:
            self.create(wants_encryption=encrypt)
        return replace(self.settings(listing), created=not listing.exists)

    def settings(self, listing: Listing | None = None) -> RemoteSettings:
        listing = listing or self.existing()
        used = sum(bundle.size for folder in listing.folders.values() for bundle in folder.bundles)
        return RemoteSettings(
            url=self.name, encrypted=False, used=used, engine=BUNDLE_ENGINE, **listing.state.policy._asdict()
        )

    def status(self) -> Status:
        listing, lfs = self.existing(), list(BundleLfs(self).sizes().values())
        folders = listing.folders
        refs = tuple(
            RefStatus(
                name=name,
                id=ref.id,
                segments=len(folders[name].bundles),
                bytes=sum(bundle.size for bundle in folders[name].bundles),
                protected=folders[name].is_protected,
                due=False,
            )
            for name, ref in listing.state.refs.items()
        )
        sizes = [bundle.size for folder in folders.values() for bundle in folder.bundles]
        is_untidy = any(
            is_stale(item.locked_at) or (len(item.bundles) > 1 and not item.locked_at) for item in folders.values()
        )
        return Status(
            settings=self.settings(listing),
            refs=refs,
            segments=amount(sizes),
            lfs=amount(lfs),
            stored=amount([*sizes, *lfs]),
            garbage=None,
            next_steps=("doctor",) * is_untidy,
        )

    def protect(self, pattern: str) -> RemoteSettings:
        """A mark goes beside each ref, so a glob covers only the refs of today."""
        matched = [name for name in self.existing().state.refs if matches_any(name, [pattern])]
        named = pattern if pattern.startswith("refs/") else BRANCHES + pattern
        if not matched and not is_ref_name(named):
            raise RefNotFound(
                f"'{printable(pattern)}' matches no ref, and the bundle engine keeps no patterns; name a branch"
            )
        for name in matched or [named]:
            self.files.write(f"{name}/{PROTECTED}", b"")
        return replace(self.settings(), matched=tuple(matched))

    def unprotect(self, pattern: str) -> RemoteSettings:
        protected = self.existing().state.policy.protected
        if not (matched := [name for name in protected if matches_any(name, [pattern])]):
            known = ", ".join(map(printable, protected)) or "none"
            raise InvalidInput(f"'{printable(pattern)}' is not protected; the remote has: {known}")
        for name in matched:
            self.files.delete(f"{name}/{PROTECTED}")
        return self.settings()

    def choose_head(self, branch: str) -> RemoteSettings:
        self.set_head(existing_branch(self.existing().state, branch))
        return self.settings()

    def delete_branch(self, branch: str) -> RefChange:
        listing = self.existing()
        old = listing.state.id_of(name := existing_branch(listing.state, branch))
        with locked(self, name):
            folder = self.look_at(name)
            state = listing._replace(folders={name: folder}).state
            check_unmoved(state, name, old)
            check_deletable(state, name)
            self.remove(name, folder.bundles)
            self.files.delete(f"{name}/{ZIP_FILE}")
        return RefChange(ref=name, old=old, new=None)

"""Running Windows programs."""

from tests.support.git import Repo, run
from tests.support.servers import TOOLS

BED = TOOLS / "windows"


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


VARIABLES = {
    "WINEPREFIX": str(BED / "prefix"),
    "WINEDEBUG": "-all",
    "WINEDLLOVERRIDES": "mscoree,mshtml=;winedbg.exe=d",
    "WINEPATH": ";".join(windows_path(BED / folder) for folder in ("git/mingw64/bin", "python")),
}


def wine(*command, env=None, **options):
    return run("wine", *command, env=VARIABLES | (env or {}), **options)


class WindowsRepo(Repo):
    def run(self, *arguments, **options):
        identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
        return wine("git.exe", *identity, *arguments, cwd=self.path, **options)

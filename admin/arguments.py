"""Arguments and options that several commands share."""

from typing import Annotated

import typer

DEFAULT_REMOTE = "origin"

Remote = Annotated[
    str, typer.Argument(metavar="REMOTE", help="A URL, a path or a git remote. In a clone, it can be left out.")
]
Branch = Annotated[str, typer.Argument(metavar="BRANCH", help="A branch's name.")]
Pattern = Annotated[str, typer.Argument(metavar="PATTERN", help="A branch, a tag, a full ref name, or a glob.")]
Output = Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="A file, a bucket URL, or - for stdout.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the plan, and change nothing.")]
Pointers = Annotated[bool, typer.Option("--lfs-pointers", help="Give Git LFS pointers, not the files behind them.")]
Interval = Annotated[str, typer.Option(metavar="SECONDS", help="The time between looks.")]
Everything = Annotated[bool, typer.Option("--all", "-a", help="List every ref, however many.")]

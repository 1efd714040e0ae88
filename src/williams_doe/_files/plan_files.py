"""The plan that lies beside a text sheet: finding it, and replacing the two together.

Two files cannot be renamed at once. So both are drafted under fixed names, and the sheet is renamed
first. A drafted plan with no drafted sheet is then known to be the plan of the sheet that is there.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator
from typing import BinaryIO

from williams_doe._core.atomic import atomic_file, check_target, is_stream
from williams_doe._core.notices import warn
from williams_doe._core.types import PathLike
from williams_doe._core.wording import argument
from williams_doe._files.plans import FORMAT_NAME, SUFFIX
from williams_doe._files.writing import PLAN_SHEET, suffix_of

_MAX_BYTES = 2**26
_COPIES = (".xlsx", ".xlsm", ".csv", ".tsv", ".txt")  # that a sheet is saved as


def plan_path(path: PathLike) -> str | None:
    """Where a sheet's plan is written: beside it, unless it is a workbook, a pipe or a device."""
    name = os.fspath(path)
    return None if is_stream(name) or suffix_of(name) == ".xlsx" else name + SUFFIX


def _draft(path: str) -> str:
    folder, name = os.path.split(os.path.realpath(path))
    return os.path.join(folder, f".{name}.new")


def _own_plan(sheet: str) -> str | None:
    pending = _draft(sheet + SUFFIX)
    if os.path.isfile(pending) and not os.path.exists(_draft(sheet)):
        return pending
    return sheet + SUFFIX if os.path.isfile(sheet + SUFFIX) else None


def _plan_used(sheet: str) -> str | None:
    """A plan also serves a copy of its sheet under another suffix."""
    stem = os.path.splitext(sheet)[0]
    return next(filter(None, map(_own_plan, (sheet, f"{stem}.csv", f"{stem}.tsv"))), None)


def _bytes_of(path: str) -> bytes:
    with open(path, "rb") as stream:
        return stream.read(_MAX_BYTES)


def plan_beside(sheet: str) -> str | None:
    return (path := _plan_used(sheet)) and _bytes_of(path).decode("utf-8-sig", "replace")


def _holds_a_plan(path: str) -> bool:
    import zipfile

    from williams_doe._files.package import WORKBOOK

    with contextlib.suppress(zipfile.BadZipFile, KeyError, OSError), zipfile.ZipFile(path) as book:
        return PLAN_SHEET.encode() in book.read(WORKBOOK)
    return False


def _copies(sheet: str) -> list[str]:
    """Other files of this name that have no plan of their own, and so would take the sheet's."""
    stem, suffix = os.path.splitext(sheet)
    others = [stem + other for other in _COPIES if other != suffix and suffix in (".csv", ".tsv")]
    return [p for p in others if os.path.isfile(p) and not _own_plan(p) and not _holds_a_plan(p)]


def check_plan_target(path: PathLike, overwrite: bool) -> None:
    sheet = os.fspath(path)
    if not plan_path(sheet) or not (old := _own_plan(sheet)):
        return
    check_target(old, overwrite or FORMAT_NAME.encode() in _bytes_of(old)[:100])
    if not overwrite and (users := [p for p in _copies(sheet) if _plan_used(p) == old]):
        raise FileExistsError(
            f"{sheet}{SUFFIX} is the plan of {users[0]}, and was left as it is. Choose another "
            f"name. With {argument('overwrite', True)}, that plan moves to {users[0]}{SUFFIX}."
        )


def _keep_old_plan(sheet: str, plan: bytes, overwrite: bool) -> None:
    """For each file that uses it; and aside, if its sheet is not here to be replaced with it."""
    heirs = {copy + SUFFIX: used for copy in _copies(sheet) if (used := _plan_used(copy))}
    old = _own_plan(sheet)
    if old and not (heirs or overwrite) and _bytes_of(old) != plan:
        names = (f"{sheet}.{number}{SUFFIX}" for number in itertools.count(1))
        heirs[aside := next(name for name in names if not os.path.exists(name))] = old
        found = f"An earlier {sheet} left its plan here. That is now {aside}."
        warn("old-plan", found, "Remove it, unless the sheet lives on under another name.")
    for heir, used in heirs.items():
        with atomic_file(heir, overwrite=False) as stream:
            stream.write(_bytes_of(used))


def _settle(sheet: str) -> None:
    """Finish, or else undo, a replacement that was cut short."""
    pending = _draft(sheet + SUFFIX)
    if _own_plan(sheet) == pending:
        os.replace(pending, os.path.realpath(sheet + SUFFIX))
    for draft in (pending, _draft(sheet)):  # in this order, so that no state is misread
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


@contextlib.contextmanager
def sheet_with_plan(path: PathLike, plan: str, overwrite: bool) -> Iterator[BinaryIO]:
    """As `atomic_file`. Whenever it is stopped, the sheet that is there has its own plan."""
    sheet, stored = os.fspath(path), plan.encode() + b"\n"
    check_target(sheet, overwrite)
    check_plan_target(sheet, overwrite)
    if not (plan and plan_path(sheet)):
        with atomic_file(sheet, overwrite) as stream:
            yield stream
        return
    _settle(sheet)
    try:
        with atomic_file(_draft(sheet), overwrite=False, shown=sheet) as stream:
            yield stream
        _keep_old_plan(sheet, stored, overwrite)
        with atomic_file(_draft(sheet + SUFFIX), overwrite=False, shown=sheet + SUFFIX) as stream:
            stream.write(stored)
        if os.path.exists(sheet):
            check_target(sheet, overwrite)  # it may have appeared meanwhile
            os.chmod(_draft(sheet), os.stat(sheet).st_mode)
        os.replace(_draft(sheet), os.path.realpath(sheet))
    finally:
        _settle(sheet)

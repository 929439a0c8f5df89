"""Writing a file so that it is either complete or untouched."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sesam_core.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends without an exception."""
    target = _destination(path)
    draft = _draft(target)
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # no old file, or a file system without modes
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _refusal(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: PathLike, *, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse now what `atomic_write` would refuse later, and a path that is one of `inputs`."""
    target = _destination(path)
    for source in filter(None, inputs):
        container = os.fspath(source).rpartition(":")[0]  # FILE:NAME picks an array or a sheet
        if same_file(source, target) or (container and same_file(container, target)):
            raise InputError(f"{path}: writing here would overwrite the input {source}")
    draft = _draft(target)
    try:
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise _refusal(path, error) from error


def same_file(a: PathLike, b: PathLike) -> bool:
    """Whether two paths, which need not exist, lead to one file."""
    try:
        return Path(a).samefile(b)
    except OSError:
        return os.path.realpath(a) == os.path.realpath(b)


def _destination(path: PathLike) -> Path:
    target = Path(os.path.realpath(path))  # through a link, so that the link survives
    try:
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"{path}: cannot write: it is a folder; give the name of a file")
        if not target.parent.is_dir():
            raise InputError(f"{path}: cannot write: there is no folder {Path(path).parent}")
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot write: it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: cannot write: the file is read-only")
    except OSError as error:
        raise _refusal(path, error) from error
    return target


def _draft(target: Path) -> Path:
    return target.with_name(f".sesam-{os.urandom(6).hex()}.part")


def _refusal(path: PathLike, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write: {error.strerror or error}")

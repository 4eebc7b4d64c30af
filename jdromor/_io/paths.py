"""Opening files with clear errors, and writing them without losing anything."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from jdromor._errors import InputError, printable

# Files that this process has read as input. None of them is ever written over.
_protected: set[tuple[int, int, int]] = set()

partial_file_watchers: list[Callable[[Path], None]] = []
"""Each is told of a temporary file before it is made, so as to remove it if we are killed."""


def as_path(path: object) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"path is a {type(path).__name__}; give the name of a file.")
    return Path(os.path.expanduser(path))


def _identity(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns


def unprotect(path: Path) -> None:
    """Allow a file that has been read to be written over."""
    _protected.discard(_identity(path))


@contextlib.contextmanager
def probing(path: Path) -> Iterator[None]:
    """Read a file that is not an input: ignore its faults, and do not protect it."""
    was_protected = _identity(path) in _protected
    with contextlib.suppress(InputError):
        yield
    if not was_protected:
        unprotect(path)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Check that the file is there, protect it from being written over, and explain its faults."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the current folder.")
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Export it again.")
    _protected.add(_identity(path))
    with read_errors(path, kind):
        yield


@contextlib.contextmanager
def read_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a reader raises on a bad file into an `InputError` of one line."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise MemoryError(printable(f"there is not enough memory to read {path}")) from error
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied. Check its owner.") from error
    except Exception as error:  # readers raise every kind of exception on damaged input
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is not a readable {kind}: it may be truncated, corrupt or of another type "
            f"({detail}). Export it again."
        ) from error


def check_output(path: Path, suffixes: tuple[str, ...], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, an output file that would fail or do harm."""
    with _temporary_file(path) as probe:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a file to write.")
        protected = _protected | {_identity(one) for one in inputs if one.exists()}
        if path.exists() and _identity(path) in protected:
            raise InputError(
                f"{path} is an input file, and is never overwritten. Choose another name."
            )
        if path.suffix.lower() not in suffixes:
            raise InputError(
                f"cannot tell how to write {path}; end its name in {' or '.join(suffixes)}."
            )
        if not probe.parent.is_dir():
            folder = (probe if path.is_symlink() else path).parent
            raise InputError(f"the folder {folder} does not exist. Create it, or choose another.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{path} is read-only, or not an ordinary file. Choose another name.")
        probe.touch(exist_ok=False)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that appears whole or not at all. An older one survives any failure."""
    with _temporary_file(path) as partial:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path.resolve())


@contextlib.contextmanager
def _temporary_file(path: Path) -> Iterator[Path]:
    """Give an unused name beside `path`, remove that file afterwards, and explain any failure."""
    partial = Path(os.path.realpath(path)).parent / f".jdromor-{uuid.uuid4().hex}.part"
    for watcher in partial_file_watchers:
        watcher(partial)
    try:
        yield partial
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path} cannot be written: {reason}. Choose another place.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()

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


def release(path: Path) -> None:
    """Let a file that jdromor itself wrote be replaced."""
    _protected.discard(_identity(path))


@contextlib.contextmanager
def glancing(path: Path) -> Iterator[None]:
    """Look into a file that is no input: it may be unreadable, and may be written over later."""
    was_protected = _identity(path) in _protected
    with contextlib.suppress(InputError):
        yield
    if not was_protected:
        release(path)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Check that the file is there, and protect it from being written over."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the current folder.")
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Export it again.")
    _protected.add(_identity(path))
    with explaining(path, kind):
        yield


@contextlib.contextmanager
def explaining(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a reader raises on a bad file into one line."""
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
    """Refuse now what would fail, or do harm, after the work is done."""
    try:
        _check_output(path, suffixes, inputs)
    except OSError as error:
        raise _cannot_write(path, error) from error


def _check_output(path: Path, suffixes: tuple[str, ...], inputs: Iterable[Path]) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write.")
    if path.exists() and (
        _identity(path) in _protected or any(one.exists() and path.samefile(one) for one in inputs)
    ):
        raise InputError(f"{path} is an input file, and is never overwritten. Choose another name.")
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"cannot tell how to write {path}; end its name in {' or '.join(suffixes)}."
        )
    if not path.resolve().parent.is_dir():
        folder = (path.resolve() if path.is_symlink() else path).parent
        raise InputError(f"the folder {folder} does not exist. Create it, or choose another.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"{path} is read-only, or not an ordinary file. Choose another name.")
    probe = _beside(path.resolve())
    try:
        probe.touch(exist_ok=False)
    finally:
        probe.unlink(missing_ok=True)


def _beside(path: Path) -> Path:
    partial = path.with_name(f".jdromor-{uuid.uuid4().hex}.part")
    for watcher in partial_file_watchers:
        watcher(partial)
    return partial


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """The file appears whole or not at all; an older one survives any failure."""
    target = path.resolve()
    partial = _beside(target)
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()

"""Atomic writes: a file is either whole or untouched."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from formulations.errors import InputError


def check_writable(path: Path) -> None:
    """Refuse a destination before the work is done, not after."""
    if path.is_dir():
        raise InputError(f"{path}: cannot write, this is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot write, the folder {path.parent} does not exist")


def _scratch_beside(path: Path) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(dir=path.parent, prefix=".tradecredit-")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path. What is written there, and beside it, moves next to `path` on success."""
    check_writable(path)
    try:
        with _scratch_beside(path) as folder:
            yield Path(folder) / path.name
            for written in Path(folder).iterdir():
                # A symbolic link stays one. The file that it names may lie on another device.
                target = Path(os.path.realpath(path.parent / written.name))
                with _scratch_beside(target) as near:
                    moved = shutil.move(written, near)
                    if target.is_file():
                        shutil.copymode(target, moved)
                    os.replace(moved, target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")

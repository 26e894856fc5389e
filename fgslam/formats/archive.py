"""Typed trees of dataclasses and arrays in one zip file: JSON for the structure, raw bytes for the arrays.

Reading builds only the types that the annotations name, so a file can never run code.
"""

from __future__ import annotations

import dataclasses
import json
import math
import os
import typing
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar

import numpy as np

from fgslam.errors import InputError

T = TypeVar("T")

HEADER, TREE, ARRAYS = "format.json", "tree.json", "arrays.bin"
MAX_BYTES = 16 << 30
MAX_INFLATION = 200
ALIGNMENT = 8
DTYPES = ("<f8", "<f4", "<i8", "<i4", "<u8", "|u1", "|b1")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file beside `path` that takes its place only once it is whole and on the disk."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_archive(path: Path, value: Any, kind: str, version: int) -> None:
    """Atomic, and the same bytes for the same value."""
    encoder = _Encoder()
    tree = json.dumps(encoder.encode(value), separators=(",", ":"))
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps({"kind": kind, "version": version}))
        archive.writestr(zipfile.ZipInfo(TREE), tree, zipfile.ZIP_DEFLATED, 1)
        with archive.open(zipfile.ZipInfo(ARRAYS), "w", force_zip64=True) as member:
            for array in encoder.arrays:
                member.write(array.tobytes() + bytes(-array.nbytes % ALIGNMENT))


def read_archive(path: Path, root: type[T], kind: str, version: int) -> T:
    """Refuses a file that is damaged, of another kind, or of a later version."""
    try:
        with zipfile.ZipFile(path) as archive:
            claimed = sum(member.file_size for member in archive.infolist())
            if claimed > min(MAX_BYTES, MAX_INFLATION * path.stat().st_size):
                raise ValueError(f"it claims to hold {claimed:,} bytes")
            header = json.loads(archive.read(HEADER))
            if header["kind"] != kind:
                raise ValueError(f"it holds a {header['kind']!r}")
            if header["version"] > version:
                raise InputError(
                    f"this {kind} has the newer format {header['version']}: upgrade fgslam to open it",
                    path,
                )
            return _decode(root, json.loads(archive.read(TREE)), bytearray(archive.read(ARRAYS)))
    except InputError:
        raise
    except OSError as error:
        raise InputError(error.strerror or f"the {kind} is damaged ({error})", path) from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
    ) as error:
        raise InputError(f"the file is damaged, or is no {kind} ({error})", path) from None


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._offsets: dict[int, int] = {}  # many frames share one array
        self._size = 0

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if id(value) not in self._offsets:
                self._offsets[id(value)] = self._size
                self.arrays.append(value)
                self._size += value.nbytes + -value.nbytes % ALIGNMENT
            return [value.dtype.str, self._offsets[id(value)], *value.shape]
        kind: type = type(value)
        if _is_record(kind):
            return {"": kind.__name__} | {name: self.encode(getattr(value, name)) for name in _fields(kind)}
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {key: self.encode(item) for key, item in value.items()}
        return value.item() if isinstance(value, np.generic) else value


def _decode(kind: Any, tree: Any, data: bytearray) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return tree
    if origin in (UnionType, typing.Union):
        if tree is None and NoneType in arguments:
            return None
        named = [option for option in arguments if isinstance(tree, dict) and option.__name__ == tree.get("")]
        return _decode((named or arguments)[0], tree, data)
    if origin is list:
        return [_decode(arguments[0], item, data) for item in tree]
    if origin is dict:
        return {key: _decode(arguments[1], item, data) for key, item in tree.items()}
    if kind is np.ndarray:
        dtype, offset, *shape = tree
        if dtype not in DTYPES or min(shape, default=0) < 0:
            raise ValueError(f"an array of {dtype} and shape {shape}")
        return np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
    if _is_record(kind):
        return kind(**{name: _decode(_fields(kind)[name], item, data) for name, item in tree.items() if name})
    if issubclass(kind, Enum) or isinstance(tree, kind) or (kind is float and isinstance(tree, int)):
        return kind(tree)
    raise TypeError(f"{tree!r:.40} is no {kind.__name__}")


def _is_record(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


@cache
def _fields(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)

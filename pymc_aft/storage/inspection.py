"""What a file would cost to read, and whether it reaches outside itself, found before it is read."""

from collections.abc import Iterator
from math import prod
from pathlib import Path

import h5netcdf
import h5py

# Draws hardly compress, but padding and constant columns do. So each array may be MAX_RATIO times what
# the file stores of it, and all of them together may exceed that by MAX_EXCESS bytes.
MAX_RATIO = 100
MAX_EXCESS = 400_000_000
MAX_GROUPS = 100  # a fit has about ten
_NUMBER_BYTES = 8  # narrower types are widened when they are decoded
_CHARACTER_BYTES = 4  # NumPy's text, in which every entry is as long as the longest
_OBJECT_BYTES = 64  # text of variable length is first read as Python objects
_TEXT_BLOCK = 4096  # entries measured at once
_NOT_OURS = "pymc_aft.save writes no such thing: get the file again from its source."


class UnsafeFileError(ValueError):
    """A readable file that `load` will not read."""


def inspect_file(path: Path) -> None:
    """Raise unless the file is a tree of plain arrays that it holds itself, and of a size to match."""
    with h5py.File(path, "r") as file:
        budget = _Budget(path.stat().st_size)
        for dataset in _datasets(file):
            _require_plain(dataset)
            budget.admit(dataset)
        # NetCDF pads a variable to its dimensions, which can be longer than the array that it stores.
        with h5netcdf.File(file, "r", phony_dims="access") as netcdf:
            groups = [netcdf]
            for group in groups:
                groups.extend(group.groups.values())
                for variable in group.variables.values():
                    budget.pad(variable.name, variable.shape)


def _datasets(file: h5py.File) -> Iterator[h5py.Dataset]:
    """Yield every array, without following a link that is not an object's one name."""
    groups = [file["/"]]
    seen = {groups[0].id}
    for group in groups:
        for name in group:
            where = f"{group.name.rstrip('/')}/{name}"
            kind = group.id.links.get_info(name if isinstance(name, bytes) else name.encode()).type
            if kind != h5py.h5l.TYPE_HARD:
                link = "a soft link" if kind == h5py.h5l.TYPE_SOFT else "an external link to another file"
                raise UnsafeFileError(f"{where!r} is {link}. {_NOT_OURS}")
            member = group[name]
            if member.id in seen:
                raise UnsafeFileError(
                    f"{where!r} is a second link to an object, or a link cycle. {_NOT_OURS}"
                )
            seen.add(member.id)
            if isinstance(member, h5py.Dataset):
                yield member
            elif isinstance(member, h5py.Group):
                groups.append(member)
            if len(groups) > MAX_GROUPS:
                raise UnsafeFileError(f"It is past the limit of {MAX_GROUPS} groups. {_NOT_OURS}")


def _require_plain(dataset: h5py.Dataset) -> None:
    if dataset.external:
        fault = "has external storage, in another file"
    elif dataset.is_virtual:
        fault = "is a virtual dataset, which may read other files"
    elif dataset.shape is None or not (
        dataset.dtype.kind in "biufc" or h5py.check_string_dtype(dataset.dtype)
    ):
        fault = "is not an array of numbers or text"
    else:
        return
    raise UnsafeFileError(f"{dataset.name!r} {fault}. {_NOT_OURS}")


def _count(shape: tuple[int, ...]) -> int:
    """An empty axis does not excuse the others, which become coordinates."""
    return prod(max(length, 1) for length in shape)


class _Budget:
    """Adds up the memory that arrays would take beyond what their stored bytes account for."""

    def __init__(self, file_bytes: int) -> None:
        self._unclaimed = file_bytes
        self._excess = 0
        self._admitted: dict[str, tuple[int, int]] = {}

    def admit(self, dataset: h5py.Dataset) -> None:
        count = max(_count(dataset.shape), _count(dataset.chunks or ()))
        stored = dataset.id.get_storage_size()
        widened = {"S": _CHARACTER_BYTES * dataset.dtype.itemsize, "O": _OBJECT_BYTES}
        entry = max(widened.get(dataset.dtype.kind, dataset.dtype.itemsize), _NUMBER_BYTES)
        self._require(dataset, count * entry, stored)
        if dataset.dtype.kind == "O":
            for lengths in _text_lengths(dataset):
                stored += sum(lengths)
                entry = max(entry, _CHARACTER_BYTES * max(lengths, default=0))
                self._require(dataset, count * entry, stored)
        self._excess += self._beyond(count * entry, stored)
        self._unclaimed -= min(stored, self._unclaimed)
        self._admitted[dataset.name] = (count, entry)

    def pad(self, name: str, shape: tuple[int, ...]) -> None:
        count, entry = self._admitted.get(name, (0, _NUMBER_BYTES))
        self._excess += max(_count(shape) - count, 0) * entry
        if self._excess > MAX_EXCESS:
            raise _too_large(name, shape, _count(shape) * entry)

    def _beyond(self, needed: int, stored: int) -> int:
        return max(needed - MAX_RATIO * min(stored, self._unclaimed), 0)

    def _require(self, dataset: h5py.Dataset, needed: int, stored: int) -> None:
        if self._excess + self._beyond(needed, stored) > MAX_EXCESS:
            raise _too_large(dataset.name, dataset.shape, needed)


def _text_lengths(dataset: h5py.Dataset) -> Iterator[list[int]]:
    """Yield the lengths of text entries in blocks, the first being what unwritten entries would hold."""
    yield [len(dataset.fillvalue or b"")]
    if not dataset.shape:
        yield [len(dataset[()])]
        return
    start = 0
    while start < len(dataset):
        stop = start + min(start + 1, _TEXT_BLOCK)
        yield [len(text) for text in dataset[start:stop].flat]
        start = stop


def _too_large(name: str, shape: tuple[int, ...], needed: int) -> UnsafeFileError:
    return UnsafeFileError(
        f"Its arrays are too large for the bytes that it stores: {name!r} declares the shape {shape} and "
        f"would take {needed / 1e9:,.2f} GB. The limit is {MAX_RATIO} times the stored size, plus "
        f"{MAX_EXCESS // 10**6} MB for all arrays. If you compressed the file and trust it, decompress it, "
        "as with h5repack -f NONE."
    )

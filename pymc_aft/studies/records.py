"""The results of a study, and the folder that lets it continue."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pymc_aft.storage.atomic import replacing

Record = dict[str, Any]  # "seconds" with "result", or "error"
_MANIFEST = "study.json"


@dataclass(frozen=True, repr=False)
class Study:
    """What replicates returned, by their index.

    Attributes:
        results: Each finished replicate's mapping, with arrays as lists.
        failures: Each failed replicate's traceback.
        seconds: The CPU time that each finished replicate took in its process.
        random_seed: The seed that repeats the study.
    """

    results: dict[int, dict[str, Any]]
    failures: dict[int, str]
    seconds: dict[int, float]
    random_seed: int

    @classmethod
    def of(cls, records: Mapping[int, Record], random_seed: int) -> "Study":
        results, failures, seconds = (
            {index: records[index][key] for index in sorted(records) if key in records[index]}
            for key in ("result", "error", "seconds")
        )
        return cls(results, failures, seconds, random_seed)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each finished replicate."""
        return pd.DataFrame(list(self.results.values()), pd.Index(list(self.results), name="replicate"))

    def __repr__(self) -> str:
        return f"Study({len(self.results)} finished, {len(self.failures)} failed)"


def _read(path: Path, *alternatives: set[str]) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        content = None
    if not isinstance(content, dict) or set(content) not in alternatives:
        raise ValueError(f"{path} is damaged or was not written by a study. Delete it.")
    return content


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(content), encoding="utf-8")


class Folder:
    """A manifest that says which study this is, and one JSON file for each replicate."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def manifest(self) -> dict[str, Any] | None:
        path = self.path / _MANIFEST
        return _read(path, {"function", "random_seed"}) if path.exists() else None

    def claim(self, function: Any, random_seed: int) -> None:
        """Begin a study here, or check that the one here is the same."""
        wanted, found = {"function": function, "random_seed": random_seed}, self.manifest()
        if found is None:
            self.path.mkdir(parents=True, exist_ok=True)
            if any(not each.name.startswith(".") for each in self.path.iterdir()):
                raise ValueError(f"{self.path} holds files but no study. Pass a new or empty folder.")
            _write(self.path / _MANIFEST, wanted)
        elif found != wanted:
            what = "random_seed" if found["function"] == function else "function, model or settings"
            raise ValueError(
                f"{self.path} holds a different study: the {what} changed (see its {_MANIFEST}). "
                "Pass a new folder, or repeat the earlier call."
            )

    def records(self) -> dict[int, Record]:
        return {
            int(path.stem): _read(path, {"result", "seconds"}, {"error"})
            for path in self.path.glob("*.json")
            if path.stem.isdecimal()
        }

    def keep(self, index: int, record: Record) -> None:
        _write(self.path / f"{index:06d}.json", record)


def read(folder: str | os.PathLike[str]) -> Study:
    """Whatever a study has finished so far, even while it runs."""
    store = Folder(folder)
    if (manifest := store.manifest()) is None:
        raise FileNotFoundError(f"There is no study in {folder}. Pass the folder= that it was run with.")
    return Study.of(store.records(), manifest["random_seed"])

"""Trees of dataclasses, tuples, lists and dicts over arrays and numbers, stored without pickle."""

import dataclasses
import json
import sys
from typing import IO, Any

import numpy as np


def write_tree(file: IO[bytes], tree: Any) -> None:
    """Store the structure as JSON, beside the arrays."""
    arrays: dict[str, Any] = {}

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            arrays[name := f"a{len(arrays)}"] = item
            return {"array" if isinstance(item, np.ndarray) else "scalar": name}
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, np.random.Generator):
            return {"rng": item.bit_generator.state}
        if isinstance(item, dict):
            return {"dict": [[plain(key), plain(value)] for key, value in item.items()]}
        if (fields := _fields(item)) is not None:
            kind = [type(item).__module__, type(item).__name__]
            return {"class": kind, "fields": {name: plain(v) for name, v in fields.items()}}
        if isinstance(item, list | tuple):
            return {"list" if isinstance(item, list) else "tuple": [plain(part) for part in item]}
        raise TypeError(f"a {type(item).__name__} cannot be checkpointed")

    structure = json.dumps(plain(tree)).encode()
    np.savez(file, allow_pickle=False, structure=np.frombuffer(structure, np.uint8), **arrays)


def read_tree(file: IO[bytes]) -> Any:
    """Rebuild a tree. Only our own, already imported, data classes are made, and no code is run."""
    with np.load(file, allow_pickle=False) as arrays:

        def built(item: Any) -> Any:
            if not isinstance(item, dict):
                return item
            (tag, content), *_ = item.items()
            if tag == "class":
                fields = {name: built(value) for name, value in item["fields"].items()}
                return _instance(content[0], content[1], fields)
            if tag in ("array", "scalar"):
                return arrays[content] if tag == "array" else arrays[content][()]
            if tag == "rng":
                rng = np.random.default_rng(0)
                rng.bit_generator.state = content
                return rng
            if tag == "dict":
                return {built(key): built(value) for key, value in content}
            return (list if tag == "list" else tuple)(built(part) for part in content)

        return built(json.loads(arrays["structure"].tobytes()))


def _fields(item: Any) -> dict[str, Any] | None:
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return item._asdict() if hasattr(item, "_asdict") else None


def _instance(module: str, name: str, fields: dict[str, Any]) -> Any:
    cls: Any = vars(sys.modules[module])[name] if module.startswith("fluorobayes.") else None
    if isinstance(cls, type) and issubclass(cls, tuple):
        if tuple(fields) != getattr(cls, "_fields", None):
            raise ValueError(f"{name} has other fields now")
        return tuple.__new__(cls, fields.values())
    if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)):
        raise ValueError(f"{name} is not part of a checkpoint")
    made = object.__new__(cls)
    for field in dataclasses.fields(cls):
        object.__setattr__(made, field.name, fields[field.name])
    return made

"""Instances as JSON."""

import json
import warnings
from dataclasses import MISSING, fields
from typing import Any

from evq.errors import InputError, instance_of, one_of, sequence, whole
from evq.files import PathLike, read_text, write_text
from evq.problem.instance import Instance, Trip, Vehicle

__all__ = ["FORMAT", "instance_from_dict", "instance_to_dict", "load_instance", "save_instance"]

FORMAT = 1


def save_instance(instance: Instance, path: PathLike) -> None:
    """Write the instance as JSON. Numbers survive the round trip exactly.

    Args:
        instance: The fleet. What a subclass adds to the model is left out, with a warning.
        path: The file to write.
    """
    write_text(path, json.dumps(instance_to_dict(instance), indent=1, ensure_ascii=False) + "\n")
    if type(instance) is not Instance:
        kind = type(instance).__name__
        warnings.warn(f"{path}: holds the paper's model, not what a {kind} adds", stacklevel=2)


def load_instance(path: PathLike) -> Instance:
    """Read an instance from JSON.

    Args:
        path: A file in the format of docs/model.md, such as `save_instance` writes.

    Returns:
        The fleet.

    Raises:
        InputError: The file holds no valid instance. The message names the field and the cause.
    """
    text = read_text(path)
    try:
        return instance_from_dict(json.loads(text, object_pairs_hook=_without_repeats))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def instance_to_dict(instance: Instance) -> dict[str, Any]:
    """Return what the JSON file holds. What a subclass adds to the model is no part of it."""
    content = _fields_of(instance_of("instance", instance, Instance), Instance)
    content["vehicles"] = tuple(_fields_of(vehicle, Vehicle) for vehicle in instance.vehicles)
    content["trips"] = tuple(_fields_of(trip, Trip) for trip in instance.trips)
    return {"format": FORMAT, **content}


def instance_from_dict(content: Any) -> Instance:
    """Make an instance from what a JSON file holds."""
    if not isinstance(content, dict):
        raise InputError(f"instance: must be a JSON object, got a {type(content).__name__}")
    content = dict(content)
    version = whole("format", content.pop("format", FORMAT), low=1)
    if version > FORMAT:
        raise InputError(f"format: {version} is newer than this evq reads ({FORMAT}); upgrade evq")
    _check_keys("instance", content, Instance)
    for field, kind in (("vehicles", Vehicle), ("trips", Trip)):
        items = sequence(field, content.get(field, ()))
        for index, item in enumerate(items):
            _check_keys(f"{field}[{index}]", item, kind)
        content[field] = tuple(kind(**item) for item in items)
    return Instance(**content)


def _fields_of(value: Any, kind: type) -> dict[str, Any]:
    content = {field.name: getattr(value, field.name) for field in fields(kind)}
    return {name: item for name, item in content.items() if item is not None}


def _check_keys(where: str, content: Any, kind: type) -> None:
    if not isinstance(content, dict):
        raise InputError(f"{where}: must be a JSON object, got {content!r}")
    for key in content:
        one_of(f"{where} key", key, [field.name for field in fields(kind)])
    for field in fields(kind):
        if field.default is MISSING and field.name not in content:
            raise InputError(f"{where}: the key {field.name!r} is missing")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"{key}: the key appears twice")
        content[key] = value
    return content

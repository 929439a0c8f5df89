"""A backend's options are the fields of its dataclass. This checks values against them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import cache
from math import isfinite
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from sesam_core.backends.interface import Backend
from sesam_core.errors import InputError
from sesam_core.settings import Setting, suggestion

_EXPECTED = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


@cache
def option_types(cls: type) -> dict[str, Any]:
    """The annotation of each option. A field that starts with an underscore is no option."""
    if not is_dataclass(cls):
        return {}
    try:
        hints = get_type_hints(cls)
    except Exception:  # an annotation may name what was imported for type checkers alone
        hints = {}
    public = [f for f in fields(cls) if f.init and not f.name.startswith("_")]
    return {f.name: hints.get(f.name, type(f.default)) for f in public}


def options_of(backend: Backend) -> dict[str, object]:
    """The value of each option, defaults included."""
    return {name: getattr(backend, name) for name in option_types(type(backend))}


def configured(base: Backend | type[Backend], options: Mapping[str, Setting[object]]) -> Backend:
    """A new backend with these options, from a class or from another backend."""
    types = option_types(base if isinstance(base, type) else type(base))
    values = {}
    for name, setting in options.items():
        where = f"option {name!r} of backend {base.name!r} ({setting.origin})"
        if name not in types:
            raise InputError(f"unknown {where}. {suggestion(name, types)}")
        values[name] = _converted(setting, types[name], where)
    try:
        return base(**values) if isinstance(base, type) else replace(base, **values)  # type: ignore[type-var]
    except ValueError as error:
        origins = ", ".join(sorted({setting.origin for setting in options.values()})) or "defaults"
        raise InputError(f"options of backend {base.name!r} ({origins}): {error}") from error


def _converted(setting: Setting[object], hint: Any, where: str) -> object:
    kinds = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    value = setting.value
    if NoneType in kinds and (value is None or str(value).lower() == "none"):
        return None
    expected: list[str] = []
    for kind in kinds:
        if get_origin(kind) is Literal:
            for choice in get_args(kind):
                if str(value) == str(choice):
                    return choice
            expected += map(repr, get_args(kind))
        elif kind in (bool, int, float):
            with suppress(ValueError, OverflowError):
                return _scalar(value, kind)
            expected.append(_EXPECTED[kind])
        elif kind is not NoneType or len(kinds) == 1:
            if not setting.trusted:  # free text could be the path of a program to run
                raise InputError(
                    f"{where}: a project file may set numbers, switches and fixed choices only. "
                    "Use --option or your user file."
                )
            if kind is not str or isinstance(value, str):
                return value
            expected.append(_EXPECTED[str])
    raise InputError(f"{where} must be {' or '.join(expected)}, not {value!r}")


def _scalar(value: object, kind: type) -> bool | int | float:
    """`value`, or the text of one, as a `kind`. Raises ValueError if something would be lost."""
    if kind is bool:
        return bool(("false", "true").index(str(value).lower()))
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise ValueError(value)
    if kind is int and (isinstance(value, Integral) or str(value).isdecimal()):
        return int(str(value))
    number = float(value)
    if not isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError(value)
    return int(number) if kind is int else number

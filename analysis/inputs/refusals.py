"""Putting pydantic's findings into plain words."""

from typing import Any

from pydantic import ValidationError

_TABLE = "must be a table of settings, such as [name] in a file or a dictionary in Python"
_LIST = "must be a list, in square brackets"
_WHOLE = "must be a whole number"
_NUMBER = "must be a plain number, without a unit or quotes"
_TRUTH = "must be true or false"
# By pydantic's name for the problem. The fields in braces are those of its context.
_REMEDIES = {
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be greater than or equal to {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be less than or equal to {le:g}",
    "multiple_of": "must be a multiple of {multiple_of:g}",
    "finite_number": "must be a finite number",
    "literal_error": "must be {expected}",
    "enum": "must be {expected}",
    "too_short": "has too few entries; give at least {min_length}",
    "too_long": "has too many entries; give at most {max_length}",
    "string_type": "must be text, in quotes",
    "string_too_short": "must not be empty",
    "string_pattern_mismatch": "is not of the form that this setting takes",
    "path_type": "must be a path, in quotes",
    "extra_forbidden": "is not a known setting",
    "invalid_key": "cannot name a setting; use text",
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), _WHOLE),
    **dict.fromkeys(("float_type", "float_parsing"), _NUMBER),
    **dict.fromkeys(("bool_type", "bool_parsing"), _TRUTH),
    **dict.fromkeys(("tuple_type", "list_type", "set_type", "frozen_set_type"), _LIST),
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type", "is_instance_of"), _TABLE),
}
# Where a setting may have one of several types, pydantic puts the name of each in the path.
_TYPE_NAMES = {"int", "str", "float", "bool", "none", "path"}
_LONGEST_INPUT = 60  # characters: enough to recognise it, and the message stays one line


def _place(path: tuple[int | str, ...]) -> tuple[str, ...]:
    """Return the keys and positions, counted from 1, that lead to a setting."""
    parts = [str(part + 1) if isinstance(part, int) else part for part in path]
    return tuple(
        part
        for part in parts
        if part.isdigit() or (part.isidentifier() and part.islower() and part not in _TYPE_NAMES)
    ) or tuple(parts[:1])


def _remedy(problem: Any) -> str:
    if problem["type"] in _REMEDIES:
        return _REMEDIES[problem["type"]].format_map(problem.get("ctx", {}))
    return str(problem["msg"]).replace("Input should", "must")


def _sentence(place: tuple[str, ...], problems: list[Any]) -> str:
    name = ".".join(place)
    if own := next((p for p in problems if p["type"] == "value_error"), None):
        message = own["msg"].removeprefix("Value error, ")
        return f"{name}: {message}" if name else str(message)
    if problems[0]["type"] == "missing":
        if place[-1].isdigit():
            return f"{'.'.join(place[:-1])} has too few entries: number {place[-1]} is missing"
        return f"{name} is missing; add it"
    given = repr(problems[0]["input"])
    given = given if len(given) <= _LONGEST_INPUT else f"{given[:_LONGEST_INPUT]}..."
    remedies = ", or ".join(dict.fromkeys(map(_remedy, problems)))
    return f"{name} = {given}: {remedies}" if name else f"{given} {remedies}"


def explain(error: ValidationError) -> str:
    """Say on one line which settings are wrong, and what each must be."""
    by_place: dict[tuple[str, ...], list[Any]] = {}
    for problem in error.errors():
        by_place.setdefault(_place(problem["loc"]), []).append(problem)

    def follows_from_another(place: tuple[str, ...]) -> bool:
        """A list that has lost a bad entry is also reported as too short."""
        return any(other != place and other[: len(place)] == place for other in by_place)

    return "; ".join(
        _sentence(place, problems)
        for place, problems in by_place.items()
        if not follows_from_another(place)
    )

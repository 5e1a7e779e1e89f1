"""The base of every file format: forgiving about spelling, strict about meaning."""

import difflib
import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from csma_core import limits
from csma_core.errors import InputError, warn

ROUNDING = 1e-9
RESCALABLE = 0.01


@functools.lru_cache(1024)
def fold(word: str) -> str:
    """The spelling under which `Binomial_Gated` and `binomial-gated` are one word."""
    return re.sub(r"[\s_-]+", "-", unicodedata.normalize("NFKC", word).strip().casefold())


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    spellings = {fold(candidate): candidate for candidate in known}
    if close := difflib.get_close_matches(fold(word), spellings, n=1):
        return f'Did you mean "{spellings[close[0]]}"?'
    return f"Choose from: {', '.join(list(spellings.values())[:20])}."


def choose(word: object, known: Iterable[str], what: str) -> str:
    """The one of `known` that `word` spells."""
    spellings = {fold(candidate): candidate for candidate in known}
    if isinstance(word, str) and fold(word) in spellings:
        return spellings[fold(word)]
    raise ValueError(f'unknown {what} "{word}". {suggestion(str(word), spellings.values())}')


def respell_keys(
    table: Mapping[Any, Any], known: Iterable[str], *, keep_unknown: bool = False
) -> dict[str, Any]:
    """The table with its keys spelt as in `known`."""
    spellings = {fold(key): key for key in known}
    respelled: dict[str, Any] = {}
    for typed, value in table.items():
        key = spellings.get(fold(str(typed)))
        if key is None:
            key = str(typed) if keep_unknown else choose(typed, spellings.values(), "key")
        if key in respelled:
            raise ValueError(f'the key "{key}" is given twice, once as "{typed}"')
        respelled[key] = value
    return respelled


def read_number(value: Any) -> Any:
    """Turn "0.5" and "1/3" into numbers, and refuse what only looks like one."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).strip().replace("−", "-").replace("⁄", "/")
    if re.fullmatch(r"[-+\d.]*\d,\d[\d,.]*", text):
        raise ValueError(f'"{value}" is ambiguous: write a decimal point, and no commas')
    if re.fullmatch(r"[-+]?\d{1,30}", text):
        return int(text)
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f'must be a number, not "{value}"') from None


def read_number_or_word(value: Any, words: Iterable[str]) -> Any:
    """One of `words`, however it is spelt, or else a number."""
    if isinstance(value, str) and fold(value).replace("-", "").isalpha():
        return choose(value, words, "value")
    try:
        return read_number(value)
    except ValueError as error:
        if not str(error).startswith("must be a number"):
            raise
        others = "".join(f' or "{word}"' for word in words)
        raise ValueError(str(error).replace("a number", f"a number{others}", 1)) from None


def _read_whole(value: Any) -> Any:
    number = read_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else number


def read_name(value: Any) -> Any:
    """A name without spaces around it, in one Unicode form. A whole number will do."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        return value
    name = unicodedata.normalize("NFC", value.strip())
    if not name:
        raise ValueError("a name cannot be empty")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise ValueError(f"{name!r} holds a control character")
    return name


def pair_of(what: str) -> BeforeValidator:
    """Refuses all but a list of two, which are `what`."""

    def check(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value  # a NumPy array
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError(f"must be a list of two {what}, not {repr(value)[:60]}")
        return value

    return BeforeValidator(check)


def _rescale(probabilities: tuple[float, ...]) -> tuple[float, ...]:
    total = math.fsum(probabilities)
    if abs(total - 1) > RESCALABLE + ROUNDING:
        raise ValueError(f"the probabilities add up to {total:.6g}, not 1")
    if abs(total - 1) <= ROUNDING:
        return probabilities
    shown = ", ".join(f"{p:g}" for p in probabilities[:6]) + (", …" * (len(probabilities) > 6))
    warn(f"the probabilities ({shown}) add up to {total:.6g}; they were rescaled to 1")
    return tuple(p / total for p in probabilities)


# Squares and products of such numbers stay finite.
LARGEST = 1e50
_AS_NUMBER = BeforeValidator(read_number)

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), _AS_NUMBER]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), _AS_NUMBER]
Positive = Annotated[float, Field(gt=0, le=LARGEST), _AS_NUMBER]
Probability = Annotated[float, Field(ge=0, le=1), _AS_NUMBER]
PositiveProbability = Annotated[float, Field(gt=0, le=1), _AS_NUMBER]
Whole = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_read_whole)]
Count = Annotated[int, Field(ge=1, le=limits.ROUNDS), BeforeValidator(_read_whole)]
Name = Annotated[str, Field(max_length=limits.NAME_LENGTH), BeforeValidator(read_name)]
Distribution = Annotated[tuple[Probability, ...], Field(min_length=1), AfterValidator(_rescale)]


class Schema(BaseModel):
    """A table in a user's file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        if data.keys() <= cls.model_fields.keys():
            return data
        keep_unknown = cls.model_config["extra"] == "allow"
        hidden = {key for key, field in cls.model_fields.items() if field.exclude} - data.keys()
        known = [key for key in cls.model_fields if key not in hidden]
        return respell_keys(data, known, keep_unknown=keep_unknown)


def respell_kind(data: Any, kinds: Iterable[str], what: str) -> Any:
    """Prepare a table whose `kind` picks its schema. A bare word stands for `{kind = word}`."""
    if isinstance(data, str):
        data = {"kind": data}
    if not isinstance(data, Mapping):
        return data
    table = respell_keys(data, ["kind"], keep_unknown=True)
    if "kind" not in table:
        raise ValueError(f'a {what} needs a "kind", one of: {", ".join(kinds)}')
    return table | {"kind": choose(table["kind"], kinds, what)}


SchemaT = TypeVar("SchemaT", bound=BaseModel)
_ABSENT = object()


def validate(schema: type[SchemaT], data: Any, source: str) -> SchemaT:
    """Check `data`, or raise one message that names `source`, the place in it and the cause."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        parts = (source, _place(first["loc"], data), _cause(first))
        raise InputError(": ".join(part for part in parts if part)) from None


def _place(location: tuple[int | str, ...], data: Any) -> str:
    place = ""
    for step in location:
        if isinstance(step, int) and isinstance(data, list | tuple) and step < len(data):
            data = data[step]
            place += f"[{step}]"
            if isinstance(name := _lookup(data, "name"), str):
                place += f' ("{name[: limits.NAME_LENGTH]}")'
        elif (inner := _lookup(data, str(step), _ABSENT)) is not _ABSENT:
            data = inner
            place += f".{step}" if place else str(step)
    return place


def _lookup(table: Any, key: str, default: Any = None) -> Any:
    if not isinstance(table, Mapping):
        return default
    return next((value for typed, value in table.items() if fold(str(typed)) == fold(key)), default)


def _cause(error: ErrorDetails) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return f'the key "{error["loc"][-1]}" is missing'
    if kind == "too_long":
        return f"has more entries than the limit of {context['max_length']:,}"
    if kind == "too_short":
        return "cannot be empty"
    shown = "a table" if isinstance(given, Mapping) else repr(given)[:60]
    if isinstance(given, float) and not math.isfinite(given):
        return f"must be a finite number, not {shown}"
    bounds = {"gt": "greater than", "ge": "at least", "lt": "less than", "le": "at most"}
    for key, words in bounds.items():
        if key in context:
            return f"must be {words} {context[key]:g}, not {shown}"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"must be a table of keys and values, not {shown}"
    if kind in ("tuple_type", "list_type"):
        return f"must be a list, not {shown}"
    return f"{error['msg'].replace('Input should', 'must')}, not {shown}"

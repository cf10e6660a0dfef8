"""The kinds of value that a scenario key can take, each able to say what is legal."""

import re
import tomllib
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo

from ..limits import too_large
from ..plugins import is_plugin

# In the cascade, each eighth frame is fine and the rest predict from it. A deeper one gains 0.05 dB
# more on calm clips, and makes what moves in them pulse.
_QP_PATTERNS = {"flat": (0,), "cascade": (-4, 1, 0, 1, -1, 1, 0, 1)}
_MAX_OFFSETS = 64
_MAX_OFFSET = 12


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("not a number")
    return value


def _share(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        return float(value.strip()[:-1]) / 100
    return _number(value)


def _ratio(value: Any) -> Any:
    if isinstance(value, str) and (parts := re.fullmatch(r"(\d+)/([1-9]\d*)", value.strip())):
        return int(parts[1]) / int(parts[2])
    return _number(value)


def _name(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) and not is_plugin(value) else value


def _from_toml(value: Any) -> Any:
    return tomllib.loads(f"value = {value}")["value"] if isinstance(value, str) else value


def _size(value: Any) -> str:
    parts = re.fullmatch(r"(\d+)\s*[x×]\s*(\d+)", str(_name(value)))
    if not parts:
        raise ValueError("not a size")
    width, height = int(parts[1]), int(parts[2])
    if min(width, height) < 2 or too_large(width, height):
        raise ValueError("out of range")
    return f"{width}x{height}"


def offsets_of(pattern: str) -> tuple[int, ...]:
    """Return the offsets of a quantiser pattern, given by its name or its numbers."""
    return _QP_PATTERNS.get(pattern) or tuple(map(int, pattern.split()))


def _qp_pattern(value: Any) -> str:
    """Check a quantiser pattern. A list becomes text, with spaces between its numbers, as `--vary`
    needs."""
    text = " ".join(re.sub(r"[][,]", " ", str(_name(value))).split())
    offsets = offsets_of(text)
    if not 1 <= len(offsets) <= _MAX_OFFSETS or max(map(abs, offsets)) > _MAX_OFFSET:
        raise ValueError("out of range")
    return text if text in _QP_PATTERNS else " ".join(map(str, offsets))


ANY_CASE = BeforeValidator(_name)
AS_NUMBER = BeforeValidator(lambda value: int(value) if isinstance(value, str) else value)
FROM_TOML = BeforeValidator(_from_toml)
Name = Annotated[str, ANY_CASE]
Whole = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, BeforeValidator(_number)]
Ratio = Annotated[float, BeforeValidator(_ratio)]
Share = Annotated[float, BeforeValidator(_share)]
Size = Annotated[str, BeforeValidator(_size)]
QpPattern = Annotated[str, BeforeValidator(_qp_pattern)]


def named_or_own(names: tuple[str, ...]) -> AfterValidator:
    """Return a check that a value is one of these names, or a user's function."""

    def check(value: str) -> str:
        if value not in names and not is_plugin(value):
            raise ValueError("unknown")
        return value

    return AfterValidator(check)


def whole(default: int | None, low: int, high: int) -> Any:
    return Field(default, ge=low, le=high, description=f"a whole number from {low} to {high}")


def real(default: float | None, low: float, high: float) -> Any:
    return Field(default, ge=low, le=high, description=f"a number from {low} to {high}")


def share(default: float | None) -> Any:
    legal = 'a fraction from 0 to 1, or a percentage such as "10%"'
    return Field(default, ge=0, le=1, description=legal)


def qp_pattern() -> Any:
    numbers = f"up to {_MAX_OFFSETS} whole numbers from -{_MAX_OFFSET} to {_MAX_OFFSET}"
    legal = f'{", ".join(_QP_PATTERNS)}, or {numbers}, such as "-3 1 0 1"'
    return Field(None, description=legal)


def legal_values(field: FieldInfo) -> str:
    if field.description:
        return field.description
    if get_origin(field.annotation) is Literal:
        return "one of: " + ", ".join(map(str, get_args(field.annotation)))
    return "true or false" if field.annotation is bool else "text in quotes"

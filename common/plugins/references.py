"""The text by which a scenario names a user's function, with any parameters.

    parts.py:inpaint(radius=5)              a function in a file
    python:inpaint#1f3a9c04b7e2(radius=5)   a Python object, by its name and its fingerprint

Parameters are Python literals, so reading a reference runs nothing.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import BadInput

_OF_FILE = re.compile(r"(?s)(?P<file>.*?\.py):(?P<name>[^\W\d]\w*)(?P<call>\(.*\))?")
_OF_OBJECT = re.compile(r"(?s)python:(?P<name>\w+)#(?P<fingerprint>[0-9a-f]+)(?P<call>\(.*\))?")
_NOT_A_LITERAL = (SyntaxError, ValueError, TypeError, RecursionError, MemoryError)


class Reference(NamedTuple):
    """A user's function as a scenario names it. It has either a file or a fingerprint."""

    name: str
    parameters: dict[str, Any]
    file: str = ""
    fingerprint: str = ""

    def __str__(self) -> str:
        return self.target + self._call

    @property
    def target(self) -> str:
        """The reference without its parameters."""
        return f"{self.file}:{self.name}" if self.file else f"python:{self.name}#{self.fingerprint}"

    @property
    def label(self) -> str:
        """What a table or a legend calls it, such as `inpaint(radius=5)`."""
        return self.name + self._call

    @property
    def _call(self) -> str:
        pairs = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"({pairs})" if pairs else ""

    def with_parameters(self, parameters: Mapping[str, Any]) -> "Reference":
        """Return the reference with these parameters on top. Keys ignore case, so these do too."""
        replaced = {name.lower() for name in parameters}
        kept = {name: v for name, v in self.parameters.items() if name.lower() not in replaced}
        return self._replace(parameters=dict(sorted((kept | dict(parameters)).items())))


def is_plugin(value: str) -> bool:
    """Whether a key's value is meant as a user's function, and not as the name of one of ours."""
    return value.endswith(".py") or ".py:" in value or is_object(value)


def is_object(value: str) -> bool:
    return bool(_OF_OBJECT.fullmatch(value))


def parse(text: str) -> Reference:
    found = _OF_OBJECT.fullmatch(text) or _OF_FILE.fullmatch(text)
    if not found:
        raise BadInput(
            f'"{text}" names no function; use FILE.py:FUNCTION or FILE.py:FUNCTION(NAME=VALUE)'
        )
    fields = found.groupdict()
    call = fields.pop("call") or "()"
    try:
        return Reference(parameters=_keywords(call), **fields)
    except _NOT_A_LITERAL:
        raise BadInput(
            f"{found['name']}{call}: give each parameter once, by name and as a Python literal, "
            "such as (radius=5, mode='fast')"
        ) from None


def _keywords(call: str) -> dict[str, Any]:
    tree = ast.parse(f"f{call}", mode="eval").body
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)) or tree.args:
        raise ValueError("not one call with keywords alone")
    keywords = {each.arg: ast.literal_eval(each.value) for each in tree.keywords if each.arg}
    if len(keywords) < len(tree.keywords) or not is_literal(keywords):
        raise ValueError("a keyword is repeated or unpacked, or cannot be written down again")
    return keywords


def is_literal(value: Any) -> bool:
    """Whether a value can be written into a reference, and read back as it was."""
    try:
        return bool(ast.literal_eval(repr(value)) == value)
    except _NOT_A_LITERAL:
        return False


def typed(text: str) -> Any:
    """Return the literal that a parameter's text stands for, or else the text itself."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except _NOT_A_LITERAL:
        return text

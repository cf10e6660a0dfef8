"""The keys that take a user's function, and those that set its parameters.

A parameter's key, such as `receiver.conceal.radius`, is folded into the text of its function's key
as soon as it is given, so that a scenario has no keys but those in the manual.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .. import plugins
from ..errors import BadSetting
from ..plugins import objects, references
from .link_keys import general

PLUGGABLE = (
    "receiver.conceal",
    "receiver.interpolator",
    "receiver.blend",
    "mark.kind",
    "channel.model",
    "reply.model",
    "sender.congestion",
    "sender.scheduler",
)


def owner_of(key: str) -> str | None:
    """Return the key of the function whose parameter this key is, or None for any other key."""
    owner = key.rpartition(".")[0]
    return owner if general(owner) in PLUGGABLE else None


def with_parameters(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return these dotted keys with each parameter folded into its function's key, where None
    unsets it. One whose key names no function stays, since a later layer may name one."""
    folded = dict(values)
    for key, value in values.items():
        if not (owner := owner_of(key)):
            continue
        function, name = folded.get(owner), key.rpartition(".")[2]
        if not (isinstance(function, str) and plugins.is_plugin(function)):
            continue
        literal = references.typed(value) if isinstance(value, str) else value
        if not (name.isidentifier() and references.is_literal(literal)):
            raise BadSetting(
                key, "must be a number, text or a list of them; bind any other with partial"
            )
        reference = plugins.parse(function).with_parameters({name: literal})
        if folded.pop(key) is None:
            del reference.parameters[name]
        folded[owner] = str(reference)
    return folded


def check_folded(keys: Iterable[str]) -> None:
    """Refuse a parameter that is left over once all the layers are together."""
    for key in keys:
        if owner := owner_of(key):
            raise BadSetting(key, f"is a parameter of your own function, but {owner} names none")


def with_functions(values: Mapping[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Return these dotted keys with each value that may be a function passed through `change`,
    which also gets its key. That includes the loss models in a timeline."""
    changed = dict(values)
    for key, value in values.items():
        if general(key) in PLUGGABLE:
            changed[key] = change(key, value)
        elif key.endswith(".timeline") and isinstance(value, list):
            changed[key] = [
                {**step, "model": change(key, step["model"])}
                if isinstance(step, Mapping) and "model" in step
                else step
                for step in value
            ]
    return changed


def from_python(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return these dotted keys with a name for each callable, and Python's numbers for NumPy's."""
    plain = {
        key: value.item() if getattr(value, "shape", None) == () else value
        for key, value in values.items()
    }
    return with_functions(plain, lambda _, v: objects.register(v) if callable(v) else v)


def objects_named(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return each of these dotted keys that names a Python object, with that name."""
    found: list[tuple[str, str]] = []
    with_functions(values, lambda key, value: found.append((key, value)))
    return [(key, v) for key, v in found if isinstance(v, str) and plugins.is_object(v)]


def without_objects(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a file's dotted keys, in which a Python object's name stands for nothing. A result
    then repeats in the same way, whichever process made it."""

    def emptied(_key: str, value: Any) -> Any:
        if not (isinstance(value, str) and plugins.is_object(value)):
            return value
        return str(plugins.parse(value)._replace(fingerprint="0"))

    return with_functions(values, emptied)


def check_objects(values: Mapping[str, Any]) -> None:
    """Refuse a key that names a Python object which this process has not been given."""
    for key, name in objects_named(values):
        if not objects.is_here(reference := plugins.parse(name)):
            raise BadSetting(
                key,
                f"was the Python object {reference.label}, which is never stored; give it again",
            )


def pickles_for(values: Mapping[str, Any]) -> dict[str, bytes]:
    """Return what another process must be given beside these dotted keys."""
    return objects.pickles_of(name for _, name in objects_named(values))

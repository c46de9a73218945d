"""Checking the arguments of public calls against their annotations.

Numbers come out as Python's own, so that no arithmetic happens in a caller's narrow type. Arrays
come out with NaN where they were masked. Anything else that does not fit raises ArgumentError.
"""

import collections.abc
import dataclasses
import difflib
import functools
import inspect
import types
import typing
from collections.abc import Callable, Collection, Iterable
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.arguments import ArgumentError, number_array, real_number, refusal, whole_number

_Function = TypeVar("_Function", bound=Callable[..., Any])
#: From an argument's name and value to the value to use.
_Check = Callable[[str, Any], Any]


def _with_nan_for_masked(name: str, values: Any, kinds: str) -> NDArray[Any]:
    array = number_array(name, values, kinds)
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        return np.ma.filled(array.astype(np.result_type(array, np.float64)), np.nan)
    return np.asarray(array)


def reals(name: str, values: Any) -> NDArray[Any]:
    return _with_nan_for_masked(name, values, "biuf")


def complexes(name: str, values: Any) -> NDArray[Any]:
    return _with_nan_for_masked(name, values, "biufc")


def unmasked(name: str, values: Any) -> NDArray[Any]:
    """Returns real numbers for a use in which none may be missing."""
    array = number_array(name, values)
    if np.ma.is_masked(array):
        raise ValueError(
            f"{name} holds masked entries; fill them, or leave out a node that has nothing to send"
        )
    return np.asarray(array)


RealArray = Annotated[ArrayLike, reals]
ComplexArray = Annotated[ArrayLike, complexes]
UnmaskedArray = Annotated[ArrayLike, unmasked]


def _complex(name: str, value: Any) -> complex:
    if not isinstance(value, str | bytes) and not np.ma.is_masked(value):
        try:
            return complex(value)
        except (TypeError, ValueError, OverflowError):
            pass
    raise refusal(name, "a number", value)


def _flag(name: str, value: Any) -> bool:
    if value is None or isinstance(value, int | float | np.bool_ | np.number):
        return bool(value)
    raise refusal(name, "True or False", value)


_SCALARS: dict[Any, _Check] = {
    int: whole_number,
    float: real_number,
    complex: _complex,
    bool: _flag,
}
_DESCRIPTIONS = {
    "str": "text",
    "ring_code": "a code such as qam(16)",
    "nomographic": "a function made by nomographic()",
    "Scheme": "an Analog, Orthogonal or ChannelComp",
    "Callable": "something that can be called",
    "Generator": "a generator such as numpy.random.default_rng()",
}


def _instance_check(kinds: tuple[type, ...]) -> _Check:
    wanted = " or ".join(_DESCRIPTIONS.get(kind.__name__, f"a {kind.__name__}") for kind in kinds)

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, kinds):
            raise refusal(name, wanted, value)
        return value

    return check


def _sequence_check(item: _Check, length: int | None = None) -> _Check:
    def check(name: str, value: Any) -> list[Any]:
        try:
            items = None if isinstance(value, str | bytes | dict) else list(value)
        except TypeError:
            items = None
        if items is None or length not in (None, len(items)):
            raise refusal(name, "a list" if length is None else f"{length} numbers", value)
        return [item(f"each of {name}", each) for each in items]

    return check


def _union_check(options: list[Any]) -> _Check | None:
    if type(None) in options:
        inner = _union_check([kind for kind in options if kind is not type(None)])
        return inner and (lambda name, value: None if value is None else inner(name, value))
    checks = [check for kind in options if (check := _check_for(kind))]
    if len(checks) < len(options):
        return None
    if len(checks) == 1:
        return checks[0]
    if all(isinstance(kind, type) and kind not in _SCALARS for kind in options):
        return _instance_check(tuple(options))

    def first_that_fits(name: str, value: Any) -> Any:
        for check in checks[1:]:
            try:
                return check(name, value)
            except ArgumentError:
                continue
        return checks[0](name, value)

    return first_that_fits


def _check_for(annotation: Any) -> _Check | None:
    """Returns the check for an annotation, or None if such arguments are not checked."""
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return inner[1]
    if origin in (typing.Union, types.UnionType):
        return _union_check(list(inner))
    if origin is collections.abc.Callable:
        return _instance_check((origin,))
    if origin in (collections.abc.Sequence, tuple) and (item := _check_for(inner[0])):
        return _sequence_check(item, len(inner) if origin is tuple and ... not in inner else None)
    if origin or annotation in (Any, inspect.Parameter.empty) or not isinstance(annotation, type):
        return None
    return _SCALARS.get(annotation) or _instance_check((annotation,))


def checked_as(
    function: Callable[..., Any], signature: inspect.Signature, title: str, is_closed: bool = False
) -> Any:
    """Returns the function with its arguments checked against a signature.

    `is_closed` refuses other keywords even though the function itself would take any.
    """
    parameters = signature.parameters
    checks = {name: check for name, p in parameters.items() if (check := _check_for(p.annotation))}
    names = list(parameters)

    def explain(args: tuple[Any, ...], kwargs: dict[str, Any]) -> ArgumentError:
        listed = ", ".join(name for name in names if name != "self")
        try:
            signature.bind(*args, **kwargs)
        except TypeError as cause:
            return ArgumentError(f"{title}: {cause}; it takes {listed}")
        # The types are right, so an integer does not fit its C++ type.
        given = dict(zip(names, args, strict=False)) | kwargs
        numbers = [name for name, value in given.items() if isinstance(value, int | list)]
        return ArgumentError(f"{title}: {' or '.join(numbers)} is far out of range")

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if is_closed:
            refuse_unknown(title.partition(".")[0], kwargs, names)
        leading = [
            checks[name](name, value) if name in checks else value
            for name, value in zip(names, args, strict=False)
        ]
        args = (*leading, *args[len(leading) :])
        kwargs = {k: checks[k](k, value) if k in checks else value for k, value in kwargs.items()}
        try:
            return function(*args, **kwargs)
        except TypeError as error:
            from_pybind11 = "The following argument types are supported" in str(error)
            never_entered = error.__traceback__ and error.__traceback__.tb_next is None
            if from_pybind11 or never_entered:
                raise explain(args, kwargs) from None
            raise

    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def checked(function: _Function) -> _Function:
    """Decorates a public function or method, so that its arguments are checked."""
    return checked_as(function, inspect.signature(function), function.__qualname__)


def checked_with_options(
    *takers: Callable[..., Any], but: Collection[str] = ()
) -> Callable[[_Function], _Function]:
    """Returns a decorator like checked(), for a method that passes its **options on to others.

    All of their options but the named ones then stand in its signature, where help() shows them.
    """

    def decorate(method: _Function) -> _Function:
        signature = inspect.signature(method)
        *own, _ = signature.parameters.values()
        parameters = {each.name: each for each in own}
        for each in (p for taker in takers for p in inspect.signature(taker).parameters.values()):
            if each.default is not each.empty and each.name not in but:
                parameters.setdefault(each.name, each.replace(kind=each.KEYWORD_ONLY))
        signature = signature.replace(parameters=list(parameters.values()))
        return checked_as(method, signature, method.__qualname__, is_closed=True)

    return decorate


def refuse_unknown(title: str, keywords: Iterable[str], known: list[str]) -> None:
    for keyword in (each for each in keywords if each not in known):
        similar = difflib.get_close_matches(keyword, known, n=1)
        cure = f"did you mean {similar[0]}?" if similar else f"help({title}) lists its options"
        raise ArgumentError(f"{title} has no option {keyword!r}; {cure}")


def check_fields(instance: Any) -> None:
    """Checks the fields of a dataclass, frozen or not, from its __post_init__."""
    for field in dataclasses.fields(instance):
        if check := _check_for(field.type):
            object.__setattr__(
                instance, field.name, check(field.name, getattr(instance, field.name))
            )

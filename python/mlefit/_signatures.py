"""Gives each command the keywords that the library defines for it: in its signature, its help, and what it accepts."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from . import _native

Function = TypeVar("Function", bound=Callable[..., Any])


def _help(command: str, names: Sequence[str]) -> str:
    groups: dict[str, list[str]] = {}
    for heading, flag, text in _native.options_of(command):
        keyword = "lambda_" if flag == "lambda" else flag
        if keyword in names:
            text = re.sub(r"--([a-z0-9-]+)", lambda flag: f"`{flag[1].replace('-', '_')}=`", text)
            line = textwrap.fill(f"{keyword}: {text}", 100, initial_indent="    ", subsequent_indent="        ")
            groups.setdefault(heading, []).append(line)
    sections = ["\n".join([f"{heading}:", *lines]) for heading, lines in groups.items()]
    return "\n\n".join(["Below, a,b stands for a list, a=1,b=2 for a dict, and a range for a pair.", *sections])


def takes(keywords: type, command: str) -> Callable[[Function], Function]:
    """Makes `**keywords` those of a TypedDict: in the signature, in the help, and in what a call accepts."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = [named for named in signature.parameters.values() if named.kind != named.VAR_KEYWORD]
        for name, kind in keywords.__annotations__.items():
            default = False if kind is bool else None
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind))
        names = [parameter.name for parameter in parameters]
        known = frozenset(names)

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            if not known.issuperset(given):
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {min(set(given) - known)!r}")
            return function(*arguments, **given)

        checked.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        checked.__doc__ = f"{inspect.getdoc(function)}\n\n{_help(command, names)}"
        return cast(Function, checked)

    return decorate

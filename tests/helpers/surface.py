"""Lists the public names, arguments and flags of the package. As a script it prints them as JSON."""

import argparse
import inspect
import json

import swpa_petsc as swpa
from swpa_petsc import plots
from swpa_petsc.cli.main import _parser


def arguments(function):
    """`name`, `name=default` and `*`, as in a signature."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    words = []
    for parameter in parameters:
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.name[0] != "_" and parameter.kind not in (
            parameter.VAR_KEYWORD,
            parameter.VAR_POSITIONAL,
        ):
            words.append(
                parameter.name + f"={parameter.default!r}" * (parameter.default is not parameter.empty)
            )
    return words


def surface():
    found = {}
    for prefix, module in (("", swpa), ("plots.", plots)):
        for name in module.__all__:
            found[prefix + name] = arguments(value := getattr(module, name))
            if inspect.isclass(value) and not issubclass(value, BaseException):
                members = (member for member in dir(value) if member[0] != "_")
                found |= {f"{name}.{member}": arguments(getattr(value, member)) for member in members}
    [commands] = [action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction)]
    for name, parser in commands.choices.items():
        found[f"swpa {name}"] = [
            "*",
            *(flag + "=" for action in parser._actions for flag in action.option_strings),
        ]
    return found


if __name__ == "__main__":
    print(
        "{\n"
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(words)}" for key, words in surface().items())
        + "\n}"
    )

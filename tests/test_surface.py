"""The public surface. Each line of surface.txt is a promise: add to it, and never take away."""

import dataclasses
import importlib
import inspect
import pkgutil
from pathlib import Path

import jaxtvp
from jaxtvp._cli.arguments import build_parser

MODULES = ("", ".bayes", ".breaks", ".core", ".simulate", ".sklearn", ".theory")


def call_text(function):
    signature = inspect.signature(function)
    empty = inspect.Parameter.empty
    bare = [each.replace(annotation=empty) for each in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=empty))


def exported():
    for module in (importlib.import_module(f"jaxtvp{name}") for name in MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def surface():
    for name, value in exported():
        made_by_users = not inspect.isclass(value) or name.endswith(
            ("CV", "Bootstrap", "Gradient", "Regressor")
        )
        yield name + (call_text(value) if made_by_users else "")
        if inspect.isclass(value):
            fields = (
                [f.name for f in dataclasses.fields(value)]
                if dataclasses.is_dataclass(value)
                else []
            )
            for member in sorted({*vars(value), *fields, *inspect.get_annotations(value)}):
                if not member.startswith(("_", "set_")):
                    method = getattr(value, member, None)
                    yield f"{name}.{member}" + (
                        call_text(method) if inspect.isfunction(method) else ""
                    )
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield f"jaxtvp {command} " + " ".join(parser._option_string_actions)


def test_the_surface_is_the_promised_one():
    assert list(surface()) == Path(__file__).with_name("surface.txt").read_text().splitlines()
    found = {f".{m.name}" for m in pkgutil.iter_modules(jaxtvp.__path__) if m.name[0] != "_"}
    assert found == set(MODULES[1:])


def test_every_name_is_documented_and_every_function_has_an_example():
    for name, value in exported():
        assert inspect.getdoc(value), name
        assert inspect.isclass(value) or ">>>" in inspect.getdoc(value), name

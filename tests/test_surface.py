"""The public surface. Each line of surface.txt is a promise: add to it, and never take away."""

import dataclasses
import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest

import jaxtvp
from jaxtvp._cli.arguments import build_parser

MODULES = (
    "",
    ".bayes",
    ".breaks",
    ".core",
    ".lp",
    ".panel",
    ".simulate",
    ".sklearn",
    ".theory",
    ".var",
)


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
            ours = [each for each in value.__mro__ if each.__module__.startswith("jaxtvp")]
            members = (name for each in ours or [value] for name in vars(each))
            for member in sorted({*members, *fields, *inspect.get_annotations(value)}):
                if not member.startswith(("_", "set_")):
                    method = getattr(value, member, None)
                    yield f"{name}.{member}" + (
                        call_text(method) if inspect.isfunction(method) else ""
                    )
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield f"jaxtvp {command} " + " ".join(parser._option_string_actions)


def parameters(text):
    """The parameters that follow the opening bracket of a line."""
    if not text:
        return {}
    scope = {}
    exec(f"def function({text}: pass", scope)
    return inspect.signature(scope["function"]).parameters


def keeps(now, promised):
    """Whether every call that the `promised` line allows means the same under the line `now`."""
    if promised.startswith("jaxtvp "):
        return now.split()[:2] == promised.split()[:2] and set(promised.split()) <= set(now.split())
    (name, _, new), (old_name, _, old) = now.partition("("), promised.partition("(")
    if name != old_name or bool(new) != bool(old):
        return False
    new, old = parameters(new), parameters(old)
    positional = [each for each in old.values() if each.kind <= each.VAR_POSITIONAL]
    # An argument that had no default may gain one.
    new = {
        key: each.replace(default=each.empty)
        if key in old and old[key].default is each.empty
        else each
        for key, each in new.items()
    }
    added = [each for key, each in new.items() if key not in old]
    return (
        list(new.values())[: len(positional)] == positional
        and all(new.get(key) == each for key, each in old.items())
        and all(each.default is not each.empty or each.kind == each.VAR_KEYWORD for each in added)
    )


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("f(a, b=1, *, c=2)", True),
        ("f(a, b=1, new=0, *, more=0, c=2)", True),
        ("f(a=0, b=1, *, c=2)", True),
        ("g(a, b=1, *, c=2)", False),
        ("f(a, *, c=2)", False),
        ("f(a, new=0, b=1, *, c=2)", False),
        ("f(a, *, b=1, c=2)", False),
        ("f(a, b=1, *, c=3)", False),
        ("f(a, b=1, *, c=2, required)", False),
        ("f", False),
    ],
)
def test_a_call_may_only_grow(now, kept):
    assert keeps(now, "f(a, b=1, *, c=2)") == kept


def test_a_command_may_only_gain_flags():
    lines = ["jaxtvp fit --a --new --b", "jaxtvp fit --a", "jaxtvp demo --a --b"]
    assert [keeps(now, "jaxtvp fit --a --b") for now in lines] == [True, False, False]


def test_every_promise_is_kept():
    lines = list(surface())
    promises = Path(__file__).with_name("surface.txt").read_text().splitlines()
    assert [line for line in promises if not any(keeps(now, line) for now in lines)] == []


def test_every_public_module_is_listed():
    found = {f".{m.name}" for m in pkgutil.iter_modules(jaxtvp.__path__) if m.name[0] != "_"}
    assert found == set(MODULES[1:])


def test_every_name_is_documented_and_every_function_has_an_example():
    for name, value in exported():
        assert inspect.getdoc(value), name
        assert inspect.isclass(value) or ">>>" in inspect.getdoc(value), name

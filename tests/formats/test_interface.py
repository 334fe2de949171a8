"""Programs written against a release keep working.

release-N-interface.json lists what a release offered. It is never written again.
"""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer

import hepta_dask as hepta
from hepta_dask.cli import make_app
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.run.settings import parse_settings

RELEASES = {
    path.name.removesuffix("-interface.json"): json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("release-*-interface.json"))
}


def released(kind):
    return [
        pytest.param(name, it, id=f"{release} {name}")
        for release, interface in RELEASES.items()
        for name, it in interface[kind].items()
    ]


@pytest.mark.parametrize(("name", "signature"), released("python"))
def test_a_function_takes_its_released_arguments(name, signature):
    function = resolve_name(name)
    if signature is None:
        return
    now, required = inspect.signature(function), {}
    for place, parameter in enumerate(signature.split(", ")):
        kind, _, rest = parameter.partition(" ")
        argument, optional, default = rest.partition("=")
        if kind == "var_keyword":
            continue
        found = now.parameters[argument]
        if kind == "positional_or_keyword":
            assert (list(now.parameters)[place], found.kind.name.lower()) == (argument, kind)
        if optional:
            assert found.default is None or repr(found.default) == default
        else:
            required[argument] = None
    now.bind(**required)


@pytest.mark.parametrize(("name", "words"), released("commands"))
def test_a_command_takes_its_released_flags(name, words):
    parameters = typer.main.get_command(make_app([name])).commands[name].params
    now = [word for it in parameters for word in (*it.opts, *it.secondary_opts)]
    assert set(words.split()) - {"ARGUMENT"} <= set(now)
    assert words.count("ARGUMENT") == sum(not word.startswith("-") for word in now)


@pytest.mark.parametrize("interface", RELEASES.values(), ids=RELEASES)
def test_the_keywords_of_runs_and_selections_are_still_known(interface):
    flags = [it[2:] for it in interface["commands"]["run"].split() if it.startswith("--")]
    own = ("output", "config", "dry-run")
    keywords = [it.replace("-", "_") for it in flags if not it.startswith("no-") and it not in own]
    assert parse_settings(dict.fromkeys(keywords)) == parse_settings({})
    inspect.signature(hepta.track).bind("input", **dict.fromkeys(keywords))
    assert set(interface["criteria"].split()) <= set(Criteria.model_fields)

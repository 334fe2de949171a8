"""Every option that a message about the input suggests runs, and the right one reads rightly."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import hepta_dask.field
from hepta_dask.field import InputSettings, open_columns
from tests.field.advice import CASES
from tests.field.ocean import clean_reading, cube, labels, opened, write

PROSE = "and|as|both|changes|gives?|if|in|is|keeps|or|picks|says|takes|that|to"
VALUE = rf"'[^']+'|(?!(?:{PROSE})\b)[-+\w][-+\w.:=/]*(?<![.:])"
SUGGESTION = re.compile(rf"--region(?: -?[\d.]*\d){{4}}|(?:--(?!no-)[a-z-]+ (?!--)(?:{VALUE}) ?)+")

TESTED_ELSEWHERE = {
    " in all. Choose a part with --region.",  # test_bad_input: it takes a grid of 10^10 nodes.
    " (`hepta extend` adds later snapshots)",  # tests/run/test_moving.py
}
HEARD = {}


def changed(settings, words):
    """The settings after typing these words."""
    settings = dict(settings)
    words = words.replace("hepta axes", "--along depth").replace("{", "").replace("}", "")
    for dropped, name, values in re.findall(r"(no )?--([a-z-]+)((?: (?!--|no --)\S+)*)", words):
        name, values = name.replace("-", "_"), shlex.split(values)
        if dropped:
            del settings[name]
        elif values:
            settings[name] = values if len(values) > 1 else values[0]
        else:
            settings[name.removeprefix("no_")] = not name.startswith("no_")
    return settings


def inputs_of(case):
    if not isinstance(case.inputs, dict):
        return case.inputs
    names = {name: name if "." in name else f"{name}.nc" for name in case.inputs}
    paths = [write(case.inputs[key], name) for key, name in names.items()]
    return [path for path in paths if path.endswith(".nc")]


def said(field):
    return " | ".join(f"{note.text} ({note.option})" for note in field.notes)


def follow(name):
    """The inputs, what is said of them at first, and the field once the advice is followed."""
    case = CASES[name]
    inputs, given = inputs_of(case), changed({}, case.given)
    try:
        message = said(opened(inputs, **given))
    except ValueError as error:
        message = str(error)
    field = opened(inputs, **changed(given, case.advice))
    HEARD[name] = message + said(field)
    return inputs, message, field


@pytest.mark.parametrize("name", CASES)
def test_advice_leads_to_the_right_reading(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case, given = CASES[name], changed({}, CASES[name].given)
    inputs, message, field = follow(name)
    for words in re.split(r" ?\{[^}]*\} ?|no --\S+ (?=-)|no ", case.advice):
        assert words in message
    expected, values = clean_reading(case.expected, **changed({}, case.expected_with))
    assert labels(field) == labels(expected)
    np.testing.assert_array_equal(field.axis.broken, expected.axis.broken)
    np.testing.assert_allclose(field.grid.x, expected.grid.x)
    np.testing.assert_allclose(cube(field), values, atol=1e-12)

    kept = changed(given, " ".join(re.findall(r"no --\S+", case.advice)))
    for other in SUGGESTION.findall(message):
        if changed(given, other) not in (given, changed(given, case.advice)):
            settings = changed(
                kept if "level-index" not in other else {**kept, "level": None}, other
            )
            assert np.isfinite(cube(opened(inputs, **settings))).any(), other
    if "`hepta axes`" in message:
        assert np.isfinite(cube(open_columns(inputs, InputSettings(**given))[1][0])).any()


def test_every_message_that_names_an_option_has_a_case(tmp_path, monkeypatch):
    for name in CASES.keys() - HEARD.keys():
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        follow(name)
    messages = HEARD.values()
    advice = set()
    for path in Path(hepta_dask.field.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = (
            str(it.value) for it in nodes if isinstance(it, ast.Constant) and it not in docstrings
        )
        advice |= {text for text in texts if " " in text and re.search("--[a-z]|`hepta", text)}
    assert len(advice) > 80
    assert {
        it for it in advice if not any(it in message for message in messages)
    } == TESTED_ELSEWHERE

"""Which variables hold the flow."""

from collections.abc import Sequence
from typing import NamedTuple

from hepta_dask.core.wording import file_names, listing
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.describe.dimensions import meaning, refuse_mesh
from hepta_dask.field.describe.names import (
    Component,
    FlowKind,
    Height,
    are_twins,
    component_by_name,
    component_of,
    height_kind_by_name,
    height_of,
    seems_no_flow,
    sign_of,
)
from hepta_dask.field.notes import Evidence, Note, choice
from hepta_dask.field.recipe import SCALAR
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.base import Container, StoredVariable


class VariableChoice(NamedTuple):
    """The variables to read, by role: "u", "v" and "height", or `SCALAR`."""

    variables: dict[str, StoredVariable]
    evidence: Evidence
    passed_over: Sequence[str] = ()
    unpaired: Sequence[str] = ()
    """Lone components, where a height was taken for want of a pair."""
    unused_height: str = ""
    """The name of one that lies beside the velocity."""

    def notes(self) -> list[Note]:
        """Say what is read, and what is not."""
        names = {role: f"'{variable.name}'" for role, variable in self.variables.items()}
        if SCALAR in names:
            return [choice("variable", names[SCALAR], self.evidence, "--variable")]
        if "u" in names:
            text = f"{names['u']} and {names['v']}"
            text += f", with the height {names['height']}" if "height" in names else ""
        else:
            text = f"geostrophic, from the height {names['height']}"
        if self.passed_over:
            text += f"; taken before {listing(self.passed_over)}"
        if self.unpaired:
            text += f"; the other component of {listing(self.unpaired)} is in no input"
        option = "--u" if "u" in names or self.unpaired else "--ssh"
        notes = [Note("velocity", text, bool(self.unpaired), self.evidence, option)]
        if height := self.unused_height:
            text = (
                f"the height '{height}' is not used. For eddies from its contours, give "
                f"--u {self.variables['u'].name} --v {self.variables['v'].name} --ssh {height}"
            )
            notes.append(Note("velocity", text))
        return notes


def choose_variables(samples: Sequence[Container], settings: InputSettings) -> VariableChoice:
    """Take what the user named, or else the best pair of components, or else a height."""
    height = {"height": _named(samples, settings.ssh, "--ssh")} if settings.ssh else {}
    if settings.u and settings.v:
        u = _named(samples, settings.u, "--u")
        v = _named(samples, settings.v, "--v")
        if u.name == v.name:
            raise InputError(f"--u and --v both name '{u.name}'. Give the two components.")
        chosen = VariableChoice({"u": u, "v": v}, Evidence.USER)
    elif height:
        return VariableChoice(height, Evidence.USER)
    else:
        chosen = _best_pair(samples) or _best_height(samples)
    if height:
        return chosen._replace(variables=chosen.variables | height)
    if "u" in chosen.variables and settings.along == "time":
        return _with_height_beside(chosen, samples)
    return chosen


def _maps(samples: Sequence[Container]) -> list[StoredVariable]:
    """List variables of two dimensions or more, each from the first file that has it."""
    found: dict[str, StoredVariable] = {}
    for container in samples:
        for name, variable in container.variables.items():
            if len(variable.sizes) >= 2 and variable.numeric:
                found.setdefault(name, variable)
    return list(found.values())


def _contents(samples: Sequence[Container]) -> str:
    names = listing((variable.name for variable in _maps(samples)), 30)
    return f"The gridded variables are: {names}." if names else "No variable is gridded."


def _refuse_groups(samples: Sequence[Container]) -> None:
    for container in (container for container in samples if container.groups):
        raise ReadError(
            container.source,
            f"what is sought may be in its groups ({listing(container.groups)}), which are not "
            f"read. In Python, pass `xarray.open_datatree(path)['{container.groups[0]}']"
            ".to_dataset()` or the like.",
        )


def choose_scalar(samples: Sequence[Container], name: str | None) -> VariableChoice:
    """Choose the variable of this name, or the only gridded one."""
    if (
        name is None
        and len(maps := [variable for variable in _maps(samples) if not meaning(variable)]) == 1
    ):
        return VariableChoice({SCALAR: maps[0]}, Evidence.NAMES)
    if name is None:
        raise ReadError(samples[0].source, f"name the variable to read. {_contents(samples)}")
    return VariableChoice({SCALAR: _named(samples, name, "--variable")}, Evidence.USER)


def _named(samples: Sequence[Container], name: str, flag: str) -> StoredVariable:
    for container in samples:
        if (variable := container.find(name)) and len(variable.sizes) >= 2 and variable.numeric:
            return variable
    _refuse_groups(samples)
    problem = f"there is no gridded variable '{name}' for {flag}. {_contents(samples)}"
    raise ReadError(samples[0].source, problem)


def _heights(samples: Sequence[Container]) -> list[Height]:
    """List the heights, the best first."""
    return sorted(filter(None, map(height_of, _maps(samples))), key=_rank_of_height)


def _rank_of_height(height: Height) -> tuple[int, ...]:
    variable = height.variable
    undeclared = height.evidence != Evidence.CF
    return height.kind, undeclared, seems_no_flow(variable), height_kind_by_name(variable)


def _rank_of_pair(pair: tuple[Component, Component]) -> tuple[int, ...]:
    """Order flows by their kind. Names only settle what standard names leave equal."""
    u = pair[0]
    named = component_by_name(u.variable)
    is_wind = u.kind == FlowKind.WIND  # Winds at two heights are equally good, however described.
    return (
        u.kind,
        sum("baroclinic" in component.variable.standard_name for component in pair),
        -sign_of(u.variable)[0],
        not is_wind and u.evidence != Evidence.CF,
        not is_wind and not u.spelled_out,
        any(seems_no_flow(component.variable) for component in pair),
        max(u.kind, named.kind) if named else u.kind,
    )


def _pairs(components: list[Component]) -> list[tuple[Component, Component]]:
    """Join each u to the v of its kind that is named like it, or else to any that may fit."""
    pairs = []
    for u in (component for component in components if component.role == "u"):
        alike = [v for v in components if v.role == "v" and v.kind == u.kind]
        spelled = [v for v in alike if u.spelled_out and v.spelled_out]
        twins = [v for v in spelled or alike if are_twins(u.variable.name, v.variable.name)]
        partners = twins or spelled or (alike if u.last_resort else [])
        pairs += [(u, v) for v in partners]
    return pairs


def _best_pair(samples: Sequence[Container]) -> VariableChoice | None:
    """Choose the likeliest two components of velocity, if there are any. A tie is refused."""
    every = list(filter(None, map(component_of, _maps(samples))))
    heights = _heights(samples)
    found = [component for component in every if not component.last_resort] or (
        [] if heights else every
    )
    pairs = sorted(_pairs(found), key=_rank_of_pair)
    if found and not pairs and not heights:
        lone = found[0].variable
        raise ReadError(
            lone.source,
            f"'{lone.name}' is one component of velocity, and no input holds the other. Add the "
            f"files that do, or name both with --u and --v. {_contents(samples)}",
        )
    if not pairs:
        return None
    u, v = pairs[0]
    tied = [pair for pair in pairs if _rank_of_pair(pair) == _rank_of_pair(pairs[0])]
    if len(tied) > 1:
        options = " or ".join(f"--u {a.variable.name} --v {b.variable.name}" for a, b in tied)
        problem = f"{len(tied)} pairs of velocity are equally likely. Choose one with {options}."
        raise ReadError(u.variable.source, problem)
    others = [f"{a.variable.name}/{b.variable.name}" for a, b in pairs[1:]]
    return VariableChoice({"u": u.variable, "v": v.variable}, u.evidence, others)


def _best_height(samples: Sequence[Container]) -> VariableChoice:
    """Choose the likeliest height. A tie is refused, and so is an input with none."""
    if not (heights := _heights(samples)):
        for container in samples:
            widest = sorted(_maps([container]), key=lambda variable: -len(variable.sizes))
            for variable in (widest or [*filter(component_of, container.variables.values())])[:1]:
                refuse_mesh(container, variable)
        _refuse_groups(samples)
        raise InputError(
            f"{file_names(container.source for container in samples)}: no velocity or sea surface "
            f"height was recognised. Name them with --u and --v, or --ssh. {_contents(samples)}"
        )
    best = heights[0]
    tied = [
        height.variable for height in heights if _rank_of_height(height) == _rank_of_height(best)
    ]
    if len(tied) > 1:
        options = " or ".join(f"--ssh {height.name}" for height in tied)
        raise ReadError(tied[0].source, f"several heights are equally likely. Choose {options}.")
    components = filter(None, map(component_of, _maps(samples)))
    lone = [f"'{component.variable.name}'" for component in components if not component.last_resort]
    others = [height.variable.name for height in heights[1:]]
    return VariableChoice({"height": best.variable}, best.evidence, others, lone)


def _with_height_beside(chosen: VariableChoice, samples: Sequence[Container]) -> VariableChoice:
    """Add the height from which a geostrophic velocity was derived, or note an unused one."""
    u = chosen.variables["u"]
    known = component_of(u)
    kind = known.kind if known else FlowKind.TOTAL
    source_kind = {FlowKind.GEOSTROPHIC: FlowKind.TOTAL, FlowKind.ANOMALY: FlowKind.ANOMALY}
    heights = _heights(samples)
    matching = [
        height.variable
        for height in heights
        if height.kind == source_kind.get(kind) and height.variable.sizes == u.sizes
    ]
    if len(matching) == 1:
        return chosen._replace(variables=chosen.variables | {"height": matching[0]})
    if heights and kind != FlowKind.WIND:
        return chosen._replace(unused_height=heights[0].variable.name)
    return chosen

"""Which variables hold the flow."""

from collections.abc import Sequence
from typing import NamedTuple

from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.dimensions import meaning
from hepta_dask.field.conventions.meshes import refuse_mesh
from hepta_dask.field.conventions.names import (
    Component,
    FlowKind,
    are_twins,
    component_of,
    height_kind,
    sign_of,
)
from hepta_dask.field.recipe import SCALAR
from hepta_dask.field.settings import InputSettings
from hepta_dask.wording import file_names, listing


class VariableChoice(NamedTuple):
    """The variables to read, by role: "u", "v" and "height"."""

    variables: dict[str, StoredVariable]
    kind: FlowKind
    passed_over: Sequence[str] = ()
    unpaired: Sequence[str] = ()
    """Lone components, where a height was taken for want of a pair."""


def choose_variables(samples: Sequence[Container], settings: InputSettings) -> VariableChoice:
    """Take what the user named, or else the best pair of components, or else a height."""
    height = {"height": _named(samples, settings.ssh, "--ssh")} if settings.ssh else {}
    if settings.u and settings.v:
        u, v = _named(samples, settings.u, "--u"), _named(samples, settings.v, "--v")
        if u.name == v.name:
            raise InputError(f"--u and --v both name '{u.name}'. Give the two components.")
        known = component_of(u)
        choice = VariableChoice({"u": u, "v": v}, known.kind if known else FlowKind.TOTAL)
    elif height:
        return VariableChoice(height, FlowKind.GEOSTROPHIC)
    else:
        choice = _best_pair(samples) or _best_height(samples)
    return choice._replace(variables=choice.variables | (height or _height_beside(choice, samples)))


def _maps(samples: Sequence[Container]) -> list[StoredVariable]:
    """Variables of two dimensions or more, each from the first file that has it."""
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
    for container in (it for it in samples if it.groups):
        raise ReadError(
            container.source,
            f"what is sought may be in its groups ({listing(container.groups)}), which are not "
            f"read. In Python, pass `xarray.open_datatree(path)['{container.groups[0]}']"
            ".to_dataset()` or the like.",
        )


def choose_scalar(samples: Sequence[Container], name: str | None) -> VariableChoice:
    """The variable of this name, or the only gridded one."""
    if name is None and len(maps := [it for it in _maps(samples) if not meaning(it)]) == 1:
        return VariableChoice({SCALAR: maps[0]}, FlowKind.TOTAL)
    if name is None:
        raise ReadError(samples[0].source, f"name the variable to read. {_contents(samples)}")
    return VariableChoice({SCALAR: _named(samples, name, "--variable")}, FlowKind.TOTAL)


def _named(samples: Sequence[Container], name: str, flag: str) -> StoredVariable:
    for container in samples:
        if (variable := container.find(name)) and len(variable.sizes) >= 2 and variable.numeric:
            return variable
    _refuse_groups(samples)
    problem = f"there is no gridded variable '{name}' for {flag}. {_contents(samples)}"
    raise ReadError(samples[0].source, problem)


def _best_pair(samples: Sequence[Container]) -> VariableChoice | None:
    found = list(filter(None, map(component_of, _maps(samples))))
    described = [it for it in found if not it.named]
    found = [it for it in found if it.named]
    if not found and not any(map(height_kind, _maps(samples))):
        found = described
    pairs = []
    for u in (component for component in found if component.role == "u"):
        alike = [v for v in found if v.role == "v" and v.kind == u.kind]
        twins = [v for v in alike if are_twins(u.variable.name, v.variable.name)]
        pairs += [
            (u, v)
            for v in twins or [v for v in alike if (u.standard and v.standard) or not u.named]
        ]
    if found and not pairs and not any(map(height_kind, _maps(samples))):
        lone = found[0].variable
        raise ReadError(
            lone.source,
            f"'{lone.name}' is one component of velocity, and no input holds the other. Add the "
            f"files that do, or name both with --u and --v. {_contents(samples)}",
        )
    if not pairs:
        return None

    def rank(u: Component) -> tuple[FlowKind, int, bool]:
        return u.kind, -sign_of(u.variable), u.kind != FlowKind.WIND and not u.standard

    pairs.sort(key=lambda pair: rank(pair[0]))
    u, v = pairs[0]
    tied = [(a.variable.name, b.variable.name) for a, b in pairs if rank(a) == rank(u)]
    if len(tied) > 1:
        options = " or ".join(f"--u {a} --v {b}" for a, b in tied)
        problem = f"{len(tied)} pairs of velocity are equally likely. Choose one with {options}."
        raise ReadError(u.variable.source, problem)
    others = [f"{a.variable.name}/{b.variable.name}" for a, b in pairs[1:]]
    return VariableChoice({"u": u.variable, "v": v.variable}, u.kind, others)


def _best_height(samples: Sequence[Container]) -> VariableChoice:
    heights = sorted(filter(height_kind, _maps(samples)), key=height_kind)
    if not heights:
        for container in samples:
            widest = sorted(_maps([container]), key=lambda it: -len(it.sizes))
            for variable in (widest or [*filter(component_of, container.variables.values())])[:1]:
                refuse_mesh(container, variable)
        _refuse_groups(samples)
        raise InputError(
            f"{file_names(container.source for container in samples)}: no velocity or sea surface "
            f"height was recognised. Name them with --u and --v, or --ssh. {_contents(samples)}"
        )
    tied = [height for height in heights if height_kind(height) == height_kind(heights[0])]
    if len(tied) > 1:
        options = " or ".join(f"--ssh {height.name}" for height in tied)
        raise ReadError(tied[0].source, f"several heights are equally likely. Choose {options}.")
    lone = [
        f"'{variable.name}'"
        for variable in _maps(samples)
        if (it := component_of(variable)) and it.named
    ]
    return VariableChoice(
        {"height": heights[0]}, FlowKind.GEOSTROPHIC, [it.name for it in heights[1:]], lone
    )


def _height_beside(
    choice: VariableChoice, samples: Sequence[Container]
) -> dict[str, StoredVariable]:
    """The height from which a producer derived the chosen geostrophic velocity."""
    wanted = {FlowKind.GEOSTROPHIC: FlowKind.TOTAL, FlowKind.ANOMALY: FlowKind.ANOMALY}.get(
        choice.kind
    )
    u = choice.variables.get("u")
    matching = [
        variable
        for variable in _maps(samples)
        if u and height_kind(variable) == [wanted] and variable.sizes == u.sizes
    ]
    return {"height": matching[0]} if len(matching) == 1 else {}

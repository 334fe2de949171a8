"""Help that puts first what most people need, and only names the rest."""

from typing import Any

from typer.core import TyperCommand

COMMON = "Most used"
"""The panel of the options that are described in a long command's `--help`."""
_LONG = 30


class BriefCommand(TyperCommand):
    """The command for `--help`. With `--help-all`, a plain one is used instead."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        panels = [getattr(option, "rich_help_panel", None) for option in self.params]
        others: dict[str, list[str]] = {}
        if len(panels) > _LONG and COMMON in panels:
            for parameter, panel in zip(self.params, panels, strict=True):
                if panel and panel != COMMON:
                    parameter.hidden = True  # type: ignore[attr-defined]
                    others.setdefault(panel, []).append(parameter.opts[0])
            lines = (f"{panel}: {' '.join(flags)}" for panel, flags in others.items())
            self.epilog = "\n\n".join(["More options, which --help-all describes:", *lines])
        super().format_help(ctx, formatter)

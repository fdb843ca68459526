"""CASE.par and CASE.rei, laid out as PEST writes them and pyemu reads them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

from calibrant.config.pest_control import ControlFile, side_of

# pyemu takes the first line that has "name" in it for the header.
_TITLE = " MODEL OUTPUTS AT THE BEST PARAMETERS FOUND BY CALIBRANT:-"


def write_results(
    case: ControlFile, parameters: Mapping[str, float], modelled: Mapping[str, float]
) -> list[str]:
    """Beside the control file. Returns remarks for the user."""
    values = [
        (name, parameters[name], each.scale, each.offset) for name, each in case.parameters.items()
    ]
    every = {**modelled, **{name: each.at(parameters) for name, each in case.equations.items()}}
    residuals = []
    for name, each in (case.observations | case.equations).items():
        # pyemu tells the side of an equation by the sign that PEST++ gives its residual.
        sign = -1 if name in case.equations and side_of(each.group) else 1
        residual = sign * (each.value - every[name])
        residuals.append((name, each.group, each.value, every[name], residual, each.weight))
    header = "Name", "Group", "Measured", "Modelled", "Residual", "Weight"
    texts = {
        case.path.with_suffix(".par"): ["single point", *_aligned(values)],
        case.path.with_suffix(".rei"): [_TITLE, "", "", *_aligned([header, *residuals])],
    }
    remarks = [f"The parameters and residuals are in {' and '.join(map(str, texts))}."]
    for path, lines in texts.items():
        if backup := _replace(path, "".join(f"{line}\n" for line in lines).encode()):
            remarks.append(f"The earlier {path.name} is kept as {backup.name}.")
    if (older := case.path.with_suffix(".res")).exists():
        remarks.append(f"{older} is not from this fit, and pyemu reads it first. Move it away.")
    return remarks


def _aligned(rows: Sequence[Sequence[str | float]]) -> Iterator[str]:
    texts = [[c if isinstance(c, str) else repr(float(c)) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        yield " " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _replace(path: Path, content: bytes) -> Path | None:
    """The new file is whole before the old one is moved. Returns where that went, if it did."""
    if path.is_file() and path.read_bytes() == content:
        return None
    draft, backup = path.with_name(f".{path.name}.new"), None
    draft.write_bytes(content)
    if path.exists():
        names = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
        path.rename(backup := next(name for name in names if not name.exists()))
    draft.replace(path)
    return backup

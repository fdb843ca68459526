"""Laying out a run's folder: what is copied, what is linked, and what is written from templates."""

import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from calibrant.errors import invalid
from calibrant.model_io.output import output_files
from calibrant.model_io.templates import Template
from calibrant.spec.model import Model
from calibrant.spec.placeholders import names_in
from calibrant.spec.validation import expanded


def sources(model: Model, key: str) -> list[Path]:
    """What `copy_in` or `link_in` names, with each * expanded and "." as the folder's contents."""
    directory, found = Path(model.directory or "."), []
    for given in getattr(model, key) or ():
        path = directory / ("*" if given.rstrip("/") == "." else expanded(given))
        matches = (
            sorted(path.parent.glob(re.sub(r"\*+", "*", path.name))) if "*" in path.name else [path]
        )
        if not matches or not matches[0].exists():
            cure = f"Paths start from {directory}."
            raise invalid(f"model.{key}", "unknown_name", f"there is no {path}.", cure)
        found += matches
    return found


def templates_of(model: Model) -> dict[str, Template]:
    directory = Path(model.directory or ".")
    return {name: Template(directory / source) for name, source in (model.templates or {}).items()}


def mentions_directory(model: Model) -> bool:
    """Whether a word of its command or a variable holds {model_dir}."""
    return any(names_in(word, ["model_dir"]) for words in model.words.values() for word in words)


def uses_directory(model: Model) -> bool:
    """The same, or a template does."""
    return mentions_directory(model) or any(
        template.mentions("model_dir") for template in templates_of(model).values()
    )


def lay_out(
    model: Model, folder: Path, values: Mapping[str, object], afresh: bool, home: Path
) -> None:
    """Safe to repeat. Unless `afresh`, copies stay as the model left them, for it to carry on."""
    folder.mkdir(parents=True, exist_ok=True)
    if afresh:
        copy_inputs(model, folder, home)
    for source in sources(model, "link_in"):
        if not (link := folder / source.name).exists():
            link.unlink(missing_ok=True)
            link.symlink_to(source.resolve())
    write_templates(model, folder, values)


def copy_inputs(model: Model, folder: Path, home: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources(model, "copy_in"):
        _copy(source, folder / source.name, home.resolve())
    for stale in output_files(model, folder):
        stale.unlink()  # a result of the user's own, copied along with the inputs


def write_templates(model: Model, folder: Path, values: Mapping[str, object]) -> None:
    for name, template in templates_of(model).items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # it may be a read-only copy
        path.write_bytes(template.render(values))
        path.chmod(template.path.stat().st_mode & 0o777 | 0o600)


def _copy(source: Path, target: Path, home: Path) -> None:
    if source.resolve() in (home, home / "campaigns", home / "checks"):
        return  # it holds this very run
    if source.name == ".calibrant":
        return  # another home, with every run of its campaigns
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for inner in source.iterdir():
            _copy(inner, target / inner.name, home)
    elif source.is_file():
        target.unlink(missing_ok=True)
        shutil.copy2(source, target)

"""The model of a PEST case: its command, and which files each run gets a copy of."""

import os
import re
import shlex
from pathlib import Path
from typing import Any

from calibrant.answers.number_format import listed
from calibrant.config.pest_control import ControlFile, FilePair
from calibrant.config.pest_sections import Line, located
from calibrant.model_io.templates import Template
from calibrant.readers.formats.pest import read_instructions

_WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s"'<>|&;()]+""")
_WINDOWS_PATH = re.compile(r"[\w.=-]+(\\[\w.-]+)+\\?")
_INTERPRETERS = {".sh": "sh ", ".py": "python3 "}
_MOST_UP = 2  # folders
_SIMPLE = re.compile(r"[\w./=:,@%+ -]+")


def model_of(case: ControlFile, metrics: dict[str, list[str]], notes: list[str]) -> dict[str, Any]:
    """`metrics` has, for each observation, the targets and forecasts that need it."""
    folder = case.path.parent.resolve()
    inputs, outputs = (
        [_model_file(pair, folder) for pair in pairs] for pairs in (case.inputs, case.outputs)
    )
    # A model beside the case's folder is copied along with it, and keeps its place.
    paths = [Path(os.path.normpath(folder / path)) for path in (*inputs, *outputs)]
    root = Path(os.path.commonpath([folder, *(path.parent for path in paths)]))
    tops = {path.relative_to(root).parts[0] for path in (folder, *paths) if path != root}
    copied = [root] if root == folder else [root / top for top in sorted(tops)]
    copied = [path for path in copied if path.exists()]
    if root != folder:
        notes.append(f"Each run gets a copy of {listed(map(str, copied))}.")
    commands = [_command(line, folder, copied, notes) for line in _lines_to_run(case, notes)]

    def from_root(path: Path) -> str:
        return os.path.relpath(folder / path, root)

    templates: dict[str, str] = {}
    for pair, written in zip(case.inputs, inputs, strict=True):
        if not Template(folder / (source := _pest_file(pair, folder))).is_pest:
            raise pair.line.fault(f'{source} is listed as a template, but does not begin "ptf ~".')
        if templates.setdefault(from_root(written), from_root(source)) != from_root(source):
            raise pair.line.fault(f"two templates write {written}. Keep one.")
    delimiters = case.settings.get("additional_ins_delimiters")
    reading = {"delimiters": delimiters.text} if delimiters and delimiters.text else {}
    read = zip(case.outputs, outputs, _metrics_by_file(case, folder, metrics, notes), strict=True)
    return {
        "command": _joined(commands, from_root(Path())),
        "directory": str(root),
        "copy_in": [str(path.relative_to(root)) for path in copied],
        "continuation": "none",
        "deterministic": True,
        "iteration_column": False,
        "templates": templates,
        "output": [
            {"file": from_root(file), "instructions": from_root(_pest_file(pair, folder))}
            | {"metrics": names, **reading}
            for pair, file, names in read
            if names
        ],
    }


def _lines_to_run(case: ControlFile, notes: list[str]) -> list[Line]:
    lines = case.sections["model command line"]
    if len(lines) > 1 and any(each.command > 1 for each in case.parameters.values()):
        notes.append("Only the first command line is run. DERCOM keeps the rest for derivatives.")
        return lines[:1]
    if len(lines) > 1:
        notes.append(f"Each run is all {len(lines)} command lines in order, as in PEST++.")
    return lines


def _command(line: Line, folder: Path, copied: list[Path], notes: list[str]) -> str:
    """With paths as this system writes them. A file that is not `copied` gets its full path."""
    text = line.text
    if line.fields != [text] and len(line.fields) == 1:  # the whole of it is in quotes
        text = text if os.path.lexists(folder / located(folder, line.fields[0])) else line.fields[0]

    def converted(word: re.Match[str]) -> str:
        given = word[0].strip("\"'")
        path, is_program = located(folder, given), not word.start()
        if is_program and path.suffix.lower() == ".exe" and not os.path.lexists(folder / path):
            path = located(folder, given[: -len(".exe")])
        if not (given.strip("./") and os.path.lexists(folder / path)):
            if is_program and given.lower().endswith((".exe", ".bat", ".cmd")):
                notes.append(f"There is no {given}. Put a program for this system in its place.")
            if not _WINDOWS_PATH.fullmatch(word[0]):
                return word[0]
            option, equals, rest = given.rpartition("=")
            return f"{option}{equals}{'./' * is_program}{located(folder, rest)}"
        if not any(map((whole := Path(os.path.normpath(folder / path))).is_relative_to, copied)):
            path = whole
        if is_program and (folder / path).is_file():
            if not os.access(folder / path, os.X_OK) and path.suffix in _INTERPRETERS:
                return _INTERPRETERS[path.suffix] + shlex.quote(str(path))
            return shlex.quote(str(path) if path.is_absolute() else f"./{path}")
        # A word such as RUN may be an argument, though a folder is called run.
        is_path = "\\" in given or (not is_program and re.search(r"\w[./]\w", given))
        return shlex.quote(str(path) + "/" * given.endswith(("/", "\\"))) if is_path else word[0]

    return _WORD.sub(converted, text)


def _joined(commands: list[str], start: str) -> list[str]:
    if len(commands) == 1 and start == "." and _SIMPLE.fullmatch(commands[0]):
        words = commands[0].split()
        if "=" not in words[0]:
            return words
    steps = [f"( {command} )" if commands[1:] or start != "." else command for command in commands]
    script = " && ".join([f"cd {shlex.quote(start)}"] * (start != ".") + steps)
    return ["sh", "-c", script.replace("{", "{{").replace("}", "}}")]


def _model_file(pair: FilePair, folder: Path) -> Path:
    path = located(folder, pair.model_file)
    if path.is_absolute() or re.match(r"\w:/", str(path)) or path.parts.count("..") > _MOST_UP:
        raise pair.line.fault(
            f"{pair.model_file} is not in or beside the control file's folder, of which each run "
            "gets a copy. Make the model use a path from that folder, and give that."
        )
    return path


def _pest_file(pair: FilePair, folder: Path) -> Path:
    if not os.path.lexists(folder / (path := located(folder, pair.pest_file))):
        raise pair.line.fault(f"there is no file {pair.pest_file}. Paths start from {folder}.")
    return path


def _metrics_by_file(
    case: ControlFile, folder: Path, metrics: dict[str, list[str]], notes: list[str]
) -> list[list[str]]:
    read_by: dict[str, FilePair] = {}
    found = []
    for pair in case.outputs:
        instructions = read_instructions(folder / _pest_file(pair, folder))
        names = [name.lower() for name in instructions.observations]
        for name in names:
            if (other := read_by.setdefault(name, pair)) is not pair:
                raise pair.line.fault(f'{other.pest_file} and {pair.pest_file} both read "{name}".')
        found.append(list(dict.fromkeys(each for name in names for each in metrics.get(name, ()))))
    if unread := [name for name in case.observations if name not in read_by]:
        problem = f"no instruction file reads {listed(unread)}"
        raise case.observations[unread[0]].line.fault(f"{problem}. Add or remove what is missing.")
    if unlisted := [name for name in read_by if name not in case.observations]:
        notes.append(f"Read by instructions, but not observed, and so ignored: {listed(unlisted)}.")
    return found

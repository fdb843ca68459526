"""A check of a model or a site, and what it found."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from calibrant.schemas.base import Shape

CheckState = Literal["waiting", "running", "passed", "failed", "cancelled"]


class OutputColumn(Shape):
    """A column that a model wrote."""

    name: str = Field(description="As a target's `column` or `key` would name it.")
    source: str = Field(description="The output file or stream that has it.")
    is_numeric: bool = Field(description="A column of text or dates can only be a series' key.")
    rows: int = Field(description="The number of rows in that output.")
    first: str = Field(description="Its value in the first row.")
    last: str = Field(description="Its value in the last row.")


class FilledLine(Shape):
    number: int = Field(description="The line's number, from 1.")
    text: str = Field(description="The line as the model reads it, cut to 200 characters.")


class FilledTemplate(Shape):
    name: str = Field(description="The file that was written, in the run's folder.")
    lines: list[FilledLine] = Field(description="The first lines that differ from the template.")
    more_lines: int = Field(description="The number of further lines that differ.")


class CheckCall(Shape):
    """One call of the model's command."""

    first_iteration: int = Field(description="The first iteration that was asked for.")
    last_iteration: int = Field(description="The last iteration that was asked for.")
    folder: str = Field(description="The folder that the command runs in.")
    copy_of: str | None = Field(description="In a warm start, the folder that was copied.")
    command: str = Field(description="The command and its variables, with placeholders filled in.")
    parameters: str | None = Field(
        default=None, description="In the first call, the JSON that CALIBRANT_PARAMETERS names."
    )
    templates: list[FilledTemplate] = Field(
        default_factory=list, description="In the first call, the first ten filled templates."
    )
    more_templates: int = Field(default=0, description="The number of further templates.")
    state: Literal["queued", "running", "ended"] = Field(
        default="queued", description="The state of its job when it was last seen."
    )
    remark: str | None = Field(default=None, description="Why it is queued, or cannot be seen.")
    exit_code: int | None = Field(default=None, description="Null unless the command has exited.")
    seconds: float | None = Field(default=None, description="How long it ran, once it has ended.")
    stdout: str = Field(default="", description="The end of its standard output.")
    stderr: str = Field(default="", description="The end of its error output.")
    files: list[str] = Field(
        default_factory=list, description="The first files in its folder, once it has ended."
    )

    @property
    def iterations(self) -> str:
        first, last = self.first_iteration, self.last_iteration
        return f"Iteration {first}" if first == last else f"Iterations {first} to {last}"


class CheckNote(Shape):
    level: Literal["ok", "note", "warning"] = Field(description="`ok` for a test that passed.")
    text: str = Field(description="What was found.")


class CheckReading(Shape):
    """How one output was read."""

    source: str = Field(description="The output file or stream.")
    lines: list[str] = Field(description="Its format, its columns, and its first and last rows.")


class CheckTable(Shape):
    """Values that were read, as text."""

    header: list[str] = Field(description="The names of the columns.")
    rows: list[list[str]] = Field(description="One row for each target or forecast.")


class CheckReport(Shape):
    calls: list[CheckCall] = Field(default_factory=list, description="The calls so far, in order.")
    notes: list[CheckNote] = Field(default_factory=list, description="Findings and warnings.")
    readings: list[CheckReading] = Field(
        default_factory=list, description="How the first call's outputs were read."
    )
    tables: list[CheckTable] = Field(
        default_factory=list, description="The values that were read, beside their targets."
    )
    failure: str | None = Field(default=None, description="Why the check failed.")


class Check(Shape):
    id: str = Field(description="Its id.")
    model: str | None = Field(description="The model that is checked. Null in a check of a site.")
    site: str = Field(description="The site that it runs on.")
    state: CheckState = Field(description="It is `waiting` until a worker begins it.")
    reread_of: str | None = Field(
        description="The earlier check whose output this one read, without running the model."
    )
    created_by: str | None = Field(description="The name of the token that started it.")
    created_at: datetime = Field(description="When it was started.")
    ended_at: datetime | None = Field(description="Null until it has ended.")
    report: CheckReport = Field(description="What it has found so far.")
    columns: list[OutputColumn] = Field(description="The columns that the model wrote.")

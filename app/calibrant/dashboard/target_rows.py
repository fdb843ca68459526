"""What the forms for a campaign and for a model do alike: their rows' buttons, and their tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from starlette.datastructures import FormData

from calibrant.answers.number_format import counted
from calibrant.dashboard.campaign_form import COLUMNS, CampaignForm
from calibrant.dashboard.forms import FormErrors
from calibrant.dashboard.uploads import SeriesUpload, TargetUpload, names_in
from calibrant.errors import InvalidInput
from calibrant.readers.records import canonical
from calibrant.schemas.checks import OutputColumn
from calibrant.spec.validation import suggest


@dataclass
class Tables:
    """The tables that came with a form. One with a fault is kept, to be sent back."""

    targets: TargetUpload = field(default_factory=TargetUpload)
    series: SeriesUpload = field(default_factory=SeriesUpload)
    targets_notice: str | None = None
    series_notice: str | None = None

    @classmethod
    def posted(cls, form: FormData) -> Self:
        return cls(TargetUpload.posted(form), SeriesUpload.posted(form))

    def read_into(self, form: CampaignForm, action: str, faults: FormErrors) -> None:
        """Whichever button was pressed, so that no table is lost."""
        if self.targets:
            self._read_targets(form, faults)
        elif action == "read":
            faults.add("table", "Paste a table, or choose a file.")
        if (self.series or action == "series") and not self.series.options["column"]:
            faults.add("measured_column", "Choose the output to compare the measurements with.")
        elif self.series:
            self._read_series(form, faults)
        if action == "series" and not (self.series or self.series_notice):
            faults.add("measured_table", "Paste a table, or choose a file.")

    def _read_targets(self, form: CampaignForm, faults: FormErrors) -> None:
        try:
            form.set_targets(targets := self.targets.targets())
        except InvalidInput as error:
            faults.place(error, otherwise="table")
            return
        self.targets_notice = f"{self.targets.source} gave {counted(len(targets), 'target')}."
        self.targets = TargetUpload()

    def _read_series(self, form: CampaignForm, faults: FormErrors) -> None:
        said: list[str] = []
        try:
            for name, (target, notes) in (found := self.series.targets()).items():
                about = form.add_series(name, target)
                to = f" {name}" * (len(found) > 1)
                said += [f"{self.series.source} gave{to} {about}.", *notes]
        except InvalidInput as error:
            faults.add("measured_table", str(error))
            return
        self.series_notice = " ".join(dict.fromkeys(said))
        self.series = SeriesUpload()


def edit_rows(form: CampaignForm, action: str, subject: str) -> str | None:
    """Do what a row's button asks. Return the element that should then have focus."""
    table, _, place = subject.partition(":")
    if action == "add" and table in ("parameter", "target"):
        form.add_row(table)
        return f"{table}-{len(form.rows[table]) - 1}-name"
    if action == "remove" and table in COLUMNS:
        form.rows[table] = [row for i, row in enumerate(form.rows[table]) if str(i) != place]
        return f"add-{table}"
    if action == "pick":
        form.rows["target"] = list(form.filled_rows("target").values())
        form.add_row("target")
        form.rows["target"][-1]["name"] = subject
        return f"target-{len(form.rows['target']) - 1}-value"
    return None


def unwritten(form: CampaignForm, columns: Sequence[OutputColumn]) -> dict[str, str]:
    """By field, each name that is not among the columns of the model's latest check."""
    every = {canonical(column.name): column for column in columns}
    asked: list[tuple[str, str, bool]] = []  # the field, the name, and whether it must be numeric
    for prefix, row in form.filled_rows("target").items():
        key = "column" if row["column"] else "name"
        asked.append((f"{prefix}-{key}", row[key], True))
    for prefix, row in form.filled_rows("series").items():
        # An output with a column for each key has neither of these names.
        names = [row["column"] or row["name"], *names_in(row["key"])]
        if any(canonical(name) in every for name in names):
            asked.append((f"{prefix}-column", names[0], True))
            asked += [(f"{prefix}-key", name, False) for name in names[1:]]
    found = {}
    for place, name, is_value in asked if every else ():
        if name and (column := every.get(canonical(name))) is None:
            cure = suggest(name, [each.name for each in columns][:40])
            found[place] = f'The model did not write "{name}" in its latest check. {cure}'
        elif name and is_value and column and not column.is_numeric:
            found[place] = f'The column "{name}" holds text, not numbers.'
    return found

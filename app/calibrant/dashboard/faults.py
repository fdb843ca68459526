"""What is wrong with a form, sorted by the field that each fault should appear beside."""

import re
from dataclasses import dataclass, field

from calibrant.dashboard.posts import number_in
from calibrant.errors import InvalidInput

# The use cases write for a campaign file. A form has labels where that has keys.
_IN_A_FORMS_WORDS = {
    'remove scale = "log"': "choose a linear scale",
    "must be below high": "must be below the upper end",
    "Give low and high": "Give both ends",
    "low, high, step or integer": "a range or a step",
    "at most high - low": "no wider",
    "search.batch_iterations": "the iterations a batch",
    "search.burn_in": "the burn-in",
    'a model with continuation = "none"': "this model",
    'policy = "paper" matches': "the paper policy matches",
    'set continuation = "none"': "say so under Continuation",
    'Set targets.decimal to "," or "."': "Choose the decimal mark below",
    "set targets.sheet to": "set Sheet, below, to",
}


@dataclass
class Faults:
    beside: dict[str, str] = field(default_factory=dict)
    elsewhere: list[str] = field(default_factory=list)
    _fields: dict[str, str] = field(default_factory=dict)  # by the campaign's key

    def __len__(self) -> int:
        return len(self.beside) + len(self.elsewhere)

    def add(self, field_name: str, message: str) -> None:
        """A field's first fault is kept, since any later one follows from it."""
        for phrase, ours in _IN_A_FORMS_WORDS.items():
            message = message.replace(phrase, ours)
        self.beside.setdefault(field_name, message)

    def expect(self, key: str, field_name: str) -> None:
        """Faults of this key of the campaign, and of keys within it, belong to this field."""
        self._fields[key] = field_name

    def number(self, field_name: str, text: str) -> float | str:
        """The text itself if it is no number, so that the rest can still be checked."""
        try:
            return number_in(text)
        except InvalidInput as error:
            self.add(field_name, str(error))
            return text

    def place(self, error: InvalidInput, otherwise: str | None = None) -> None:
        """Each line of the error is `key: what is wrong`."""
        for line in str(error).splitlines():
            keys = (key for key in self._fields if line.startswith((f"{key}:", f"{key}.")))
            if key := max(keys, key=len, default=None):
                message = re.sub(
                    r"^(is|must|should) ", r"It \1 ", line[len(key) :].split(": ", 1)[-1]
                )
                self.add(self._fields[key], message[:1].upper() + message[1:])
            elif otherwise:
                self.add(otherwise, str(error))
            else:
                self.elsewhere.append(line)

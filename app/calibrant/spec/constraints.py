"""Parameters that depend on each other: constraints between them, and values derived from them."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from calibrant.errors import InvalidInput, Keys, invalid, under
from calibrant.spec.expressions import Array, Expression, Values
from calibrant.spec.parameters import Parameter
from calibrant.spec.validation import suggest

MOST_CONSTRAINTS = 200
MOST_DERIVED = 5000


class Constraints:
    """A derived value that may be undefined, such as a logarithm, is a constraint too."""

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        conditions: Sequence[str] = (),
        derived: Mapping[str, str] | None = None,
    ) -> None:
        self._known = dict.fromkeys([*parameters, *(derived or {})])
        self.derived = {n: self._parsed(("derived", n), t) for n, t in (derived or {}).items()}
        self._order = self._in_order_of_need()
        self.whole = {name for name, parameter in parameters.items() if parameter.is_whole}
        for name in self._order:
            self.whole |= {name} if self.derived[name].is_whole(self.whole) else set()
        # By what messages call them.
        self.rules = {f'"{t}"': self._condition(i, t) for i, t in enumerate(conditions)}
        self.rules |= {
            f'a finite value of {name} = "{expression.text}"': expression
            for name, expression in self.derived.items()
            if expression.may_be_undefined
        }

    def derive(self, values: Mapping[str, float]) -> dict[str, float]:
        """To 15 digits, so that 1 - 0.7 is 0.3."""
        rounded = {name: float(f"{v:.15g}") + 0.0 for name, v in self.derive_many(values).items()}
        return {n: int(v) if n in self.whole and abs(v) < 2**53 else v for n, v in rounded.items()}

    def derive_many(self, values: Values) -> dict[str, Array]:
        every = self._completed(values, self._order)
        return {name: np.asarray(every[name]) for name in self.derived}

    def sources_of(self, names: Iterable[str]) -> set[str]:
        """These names, and all from which they are derived."""
        found, pending = set[str](), list(names)
        while pending:
            if (name := pending.pop()) in self.derived and name not in found:
                pending += self.derived[name].names
            found.add(name)
        return found

    def parameters_in(self, rules: Iterable[str]) -> set[str]:
        return self._needed(rules) - self.derived.keys()

    def margins(self, values: Values, rules: Sequence[str]) -> list[tuple[str, Array]]:
        """For each comparison, its rule and a number that is 0 or more where it holds."""
        needed = self._needed(rules)
        every = self._completed(values, [name for name in self._order if name in needed])
        found: list[tuple[str, Array]] = []
        for rule in rules:
            if rule.startswith('"'):
                found += [(rule, margin) for margin in self.rules[rule].margins(every)]
            else:
                found.append((rule, 1 + 0 * self.rules[rule].evaluate(every)))
        return found

    def broken(self, values: Mapping[str, float]) -> str | None:
        """The first rule that a vector does not meet."""
        margins = self.margins(values, list(self.rules))
        return next((rule for rule, margin in margins if not np.all(margin >= 0)), None)

    def _completed(self, values: Values, names: Iterable[str]) -> dict[str, float | Array]:
        every = dict(values)
        for name in names:
            every[name] = self.derived[name].evaluate(every)
        return every

    def _needed(self, rules: Iterable[str]) -> set[str]:
        return self.sources_of(name for rule in rules for name in self.rules[rule].names)

    def _parsed(self, path: Keys, text: str) -> Expression:
        try:
            expression = Expression(text)
        except InvalidInput as error:
            raise under(path, error) from None
        if expression.has_pi and "pi" in self._known:
            problem = "pi could mean the number, or your own value named pi."
            raise invalid(path, "invalid_value", problem, "Write `pi` for yours, or 3.14159.")
        for name in expression.names:
            if name not in self._known:
                problem = f'"{name}" is neither a parameter nor a derived value.'
                raise invalid(path, "unknown_name", problem, suggest(name, self._known))
        return expression

    def _condition(self, index: int, text: str) -> Expression:
        expression = self._parsed(path := ("constraints", str(index)), text)
        if not expression.is_condition:
            problem = f'"{text}" is not a comparison.'
            raise invalid(path, "invalid_value", problem, 'Write one such as "a + b <= 1".')
        if expression.is_equation:
            cure = 'Move one of its parameters to [derived], as in c = "1 - a - b".'
            raise invalid(
                path,
                "invalid_value",
                f'"{text}" is an equation, so it leaves no room to search.',
                cure,
            )
        return expression

    def _in_order_of_need(self) -> list[str]:
        needs = {n: [x for x in e.names if x in self.derived] for n, e in self.derived.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1]
            problem = f"depends on itself: {' needs '.join(reversed(circle))}."
            raise invalid(("derived", circle[0]), "incompatible", problem) from None

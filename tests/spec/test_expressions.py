import math
import pickle
import warnings

import numpy as np
import pytest

from calibrant.errors import InvalidInput
from calibrant.spec.expressions import Expression, quoted


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - a - b", -4),
        ("a - (b - 1) * -2", 6),
        ("-a ** 2", -4),
        ("2 * a ^ 2 + 1", 9),
        ("a / b * 1.5e1", 10),
        ("7 // a + 7 % a", 4),
        ("max(a, b, 1) + min(a, b) + abs(-a)", 7),
        ("log10(100) + log(exp(a)) + sqrt(hypot(b, 4) - 1)", 6),
        ("pi * a ** 2", 4 * math.pi),
        ("a if a > b else b", 3),
        ("10 * (a < b)", 10),
        ("\n a +\n b", 5),
        ("007 + a", 9),
    ],
)
def test_arithmetic_is_as_on_paper(text, expected):
    expression = Expression(text)
    assert not expression.is_condition
    assert expression.evaluate({"a": 2, "b": 3}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a < 2", [1, 0, 0]),
        ("a ≤ 2", [1, 1, 0]),
        ("1 < a <= 2", [0, 1, 0]),
        ("a == 2", [0, 1, 0]),
        ("a != 2", [1, 0, 1]),
        ("a < 2 or a > 2", [1, 0, 1]),
        ("a >= 2 and a > 1", [0, 1, 1]),
        ("not a < 2", [0, 1, 1]),
        ("not a <= 2", [0, 0, 1]),
    ],
)
def test_a_condition_holds_where_its_margins_are_not_negative(text, expected):
    condition, values = Expression(text), {"a": np.array([1.0, 2.0, 3.0])}
    assert condition.is_condition
    assert condition.evaluate(values).tolist() == expected
    assert (np.min(condition.margins(values), axis=0) >= 0).tolist() == expected


def test_any_name_can_be_used():
    names = ("Cd(f)", "lambda", "µ", "link 3.flow", "max", "if", "pi", "_0")
    expression = Expression(" + ".join(map(quoted, names)))
    assert expression.names == names
    assert expression.evaluate(dict.fromkeys(names, 2)) == 16


def test_rounding_does_not_decide_a_comparison_or_a_sign():
    assert Expression("a + b <= 0.3").evaluate({"a": 0.1, "b": 0.2}) == 1
    assert Expression("a + b > 0.3").evaluate({"a": 0.1, "b": 0.2}) == 0
    assert Expression("1 - a - b").evaluate({"a": 0.999, "b": 0.001}) == 0
    assert Expression("a + b <= 0.3").evaluate({"a": 0.1, "b": 0.2 + 1e-14}) == 0


@pytest.mark.parametrize(
    "text",
    ["1 / a", "log(a)", "sqrt(a - 1)", "9**9**9", "(a - 8) ** 0.5", "1 / (1 / a)", "gap ** 0",
     "max(gap, 1)", "gap < 1", "1 if gap < 1 else 2", "1 % a"],
)  # fmt: skip
def test_what_is_undefined_is_nan_with_no_warning(text):
    with warnings.catch_warnings(action="error"):
        assert np.isnan(Expression(text).evaluate({"a": 0, "gap": math.nan}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "must be an expression"),
        ("__import__(a)", "not a function"),
        ("a.real", "'.'"),
        ("a[0]", r"'\['"),
        ("'text'", "no meaning"),
        ("lambda: 1", "':'"),
        ("a = 1", "Compare with"),
        ("2a", r"write \* for each product"),
        ("0,5 * a", "Write 1.5, not 1,5"),
        ("(a)(b)", "not an expression"),
        ("max(*a, b)", "not an expression"),
        ("pow(a, **b)", "not an expression"),
        ("(a + b", "brackets"),
        ("Cd(f)", "backticks"),
        ("sqrt(a, b)", "takes one value"),
        ("a and b", "needs a comparison"),
        ("1e999", "too large"),
        ("a" * 10_001, "too long"),
        ("a+" * 600 + "a", "too long"),
        ("abs(" * 50 + "a" + ")" * 50, "nested"),
        ("not " * 50 + "a < 1", "nested"),
        ("(" * 400 + "a" + ")" * 400, "not an expression"),
    ],
    ids=lambda given: given[:20],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        Expression(text)


def test_a_sum_may_have_a_term_for_each_of_200_parameters():
    names = [f"p{index}" for index in range(200)]
    expression = Expression(" + ".join(f"2 * {name}" for name in names))
    assert pickle.loads(pickle.dumps(expression)).evaluate(dict.fromkeys(names, 1)) == 400

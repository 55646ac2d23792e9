"""The functions that expressions can call: what each takes and gives. `pipeline` works out their values."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from detectors.language import operands, tree
from detectors.language.tokens import LanguageError, Token

Parameter: TypeAlias = Literal["number", "text", "time", "part"]
"""A part is text, or a list of texts."""


class Signature(NamedTuple):
    parameters: tuple[Parameter, ...]
    gives: type[tree.NumberCall | tree.TextCall | tree.ConditionCall]
    example: str
    values: range | None = None
    """All that it can give, if those are few."""


FUNCTIONS = {
    "hour": Signature(("time",), tree.NumberCall, "hour(time) < 6", range(24)),
    "weekday": Signature(("time",), tree.NumberCall, "weekday(time) >= 6", range(1, 8)),
    "days_between": Signature(("time", "time"), tree.NumberCall, "days_between(target.opened, time) < 30"),
    "contains": Signature(("text", "part"), tree.ConditionCall, 'contains(memo, "loan")'),
    "starts_with": Signature(("text", "part"), tree.ConditionCall, 'starts_with(target.id, "DE")'),
    "ends_with": Signature(("text", "part"), tree.ConditionCall, 'ends_with(target.name, ["Ltd", "LLC"])'),
    "lower": Signature(("text",), tree.TextCall, 'lower(kind) == "cash"'),
    "abs": Signature(("number",), tree.NumberCall, "abs(amount) > 1000"),
}

_OTHER_NAMES = {
    "weekday": "dayofweek day_of_week dow isoweekday",
    "days_between": "datediff date_diff days age",
    "contains": "like includes matches match instr find",
    "starts_with": "startswith begins_with left",
    "ends_with": "endswith right",
    "lower": "tolower tolowercase lowercase lcase casefold upper",
}
MEANT = {name: name for name in FUNCTIONS}
MEANT |= {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
"""For each name that an analyst may know from elsewhere, the function that does the job here."""

_FOLDING = (
    "fold over a match as in `accumulate: [{name: total, sum: amount, at_least: 100}]`, where `sum: 1` "
    "counts, or over an account's past as in `history: {usual: {per: source.id, window: 30d, mean: amount}}`"
)

_TIME_ROLE = tree.Field("transaction", "time")


def signature_of(name: Token) -> Signature:
    if signature := FUNCTIONS.get(name.text.lower()):
        return signature
    if name.text.lower() in ("sum", "count", "min", "max", "mean", "avg"):
        raise LanguageError(f"an expression sees one transaction; {_FOLDING}", name.position)
    if meant := MEANT.get(name.text.lower().rpartition(".")[2]):
        raise LanguageError(
            f"there is no function {name}; write it as in `{FUNCTIONS[meant].example}`", name.position
        )
    raise LanguageError(f"there is no function {name}; there are: {', '.join(FUNCTIONS)}", name.position)


def call(name: Token, arguments: Sequence[operands.Operand]) -> tree.Node:
    """Give each argument the type that the function takes. Raises LanguageError."""
    parameters, gives, example, _values = signature_of(name)
    if len(arguments) != len(parameters):
        count = "one argument" if len(parameters) == 1 else "two arguments"
        raise LanguageError(f"{name} takes {count}, as in `{example}`", name.position)
    pairs = zip(parameters, arguments, strict=True)
    return gives(name.text.lower(), tuple(_as_argument(kind, operand, example) for kind, operand in pairs))


def _as_argument(kind: Parameter, operand: operands.Operand, example: str) -> tree.Node:
    value = operand.value.text if isinstance(operand.value, operands.Numeral) else operand.value
    if kind == "number":
        return operands.as_number(operand)
    if kind == "time" and isinstance(value, tree.Field | str):
        return tree.Time(None if value == _TIME_ROLE else value)
    if kind == "part" and isinstance(value, tree.Texts | str):
        return tree.Texts(frozenset({value})) if isinstance(value, str) else value
    if kind != "time" and isinstance(value, tree.Textual | str):
        return tree.Quoted(value) if isinstance(value, str) else value
    needed = "a time" if kind == "time" else "text"
    raise LanguageError(f"{needed} is needed here, as in `{example}`", operand.position)

"""How the matches of each shape appear in alerts, and by what their cooldowns know them."""

from detectors.rules.shapes import ALONE
from pipeline.alerts.forms.groups import Groups
from pipeline.alerts.forms.interface import Form
from pipeline.alerts.forms.paths import Chains, Cycles
from pipeline.alerts.forms.single import SingleTransactions

FORMS: dict[str, Form] = {
    "cycles": Cycles(),
    "chains": Chains(),
    "fans": Groups(),
    "scatter_gather": Groups(),
    ALONE: SingleTransactions(),
}
"""The form of what each search finds. A `Shape` names its search."""

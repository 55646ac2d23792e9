"""A configuration together with the account attributes that its rules read."""

from dataclasses import dataclass
from functools import cached_property

from pipeline.decoding.accounts import Accounts
from pipeline.engine.change import Basis
from pipeline.service.reloading.account_feed import AccountFeed
from pipeline.settings.config import Config


@dataclass(frozen=True)
class LoadedRules:
    config: Config
    basis: Basis
    accounts: Accounts
    feed: AccountFeed | None

    @property
    def name(self) -> str:
        """What commits call these rules. Under equal names, equal records begin equal cooldowns.

        If a rule with a cooldown reads the accounts topic, the name changes with each record of that topic.
        """
        if self.feed and self._cooldowns_depend_on_attributes:
            return f"{self.basis.rules}+{self.feed.version}"
        return self.basis.rules

    def is_the_configuration_of(self, name: str | None) -> bool:
        """Return whether a name is of these rules, whatever the accounts topic had at the time."""
        return name is not None and name.partition("+")[0] == self.basis.rules

    @cached_property
    def _cooldowns_depend_on_attributes(self) -> bool:
        cooling = (rule for rule in self.config.settings.rules if rule.cooldown_us)
        return any(map(self.config.filters_by_attributes, cooling))

"""Joining subjects into cases that are small enough to be worked.

Joining all alerts that share an account would make one case of most of them. So a shared hub is not enough,
and a case stops growing at a limit. An account can therefore be in several cases, and the page links those.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property, partial

from pipeline.cases.collection import ListedMatch, Subject
from pipeline.cases.ledger import Entry

HUB_THRESHOLD = 5
"""A hub is in more subjects than this, and has more counterparties."""
MAX_GROWTH = 12
"""How many more accounts a case may have than its largest subject."""
_CASES_TRIED = 8
"""Only the latest cases of an account are tried, which keeps the time linear in a dense graph."""


@dataclass(eq=False)
class Case:
    """Its cached properties are for use once `form_cases` has returned it."""

    subjects: list[Subject]
    accounts: dict[str, None]
    core: set[str]
    max_accounts: int
    merged_into: "Case | None" = field(default=None, repr=False)

    @cached_property
    def transactions(self) -> list[Entry]:
        """Each once, in time order."""
        entries = set[Entry]().union(*(subject.transactions for subject in self.subjects))
        return sorted(entries, key=Entry.time_order)

    @cached_property
    def matches(self) -> dict[int, list[ListedMatch]]:
        """What each alert lists in this case, by the alert's position in the collection, in that order."""
        matches = defaultdict[int, list[ListedMatch]](list)
        for subject in self.subjects:
            for position, listed in subject.matches.items():
                matches[position] += listed
        return dict(sorted(matches.items()))

    def current(self) -> "Case":
        """Return the case that this one has become part of, or itself."""
        case = self
        while case.merged_into:
            case = case.merged_into
        return case

    def has_room_for(self, other: "Case") -> bool:
        added = sum(account not in self.accounts for account in other.accounts)
        return len(self.accounts) + added <= max(self.max_accounts, other.max_accounts)

    def absorb(self, other: "Case") -> None:
        self.subjects += other.subjects
        self.accounts |= other.accounts
        self.core |= other.core
        self.max_accounts = max(self.max_accounts, other.max_accounts)
        other.merged_into = self


def find_hubs(subjects: Sequence[Subject]) -> set[str]:
    """Return the accounts, such as merchants and exchanges, that turn up in many unlike alerts."""
    appearances = Counter(account for subject in subjects for account in subject.accounts)
    counterparties = defaultdict[str, set[str]](set)
    for subject in subjects:
        for entry in subject.transactions:
            counterparties[entry.source].add(entry.target)
            counterparties[entry.target].add(entry.source)
    return {
        account
        for account, others in counterparties.items()
        if min(appearances[account], len(others)) > HUB_THRESHOLD
    }


def form_cases(subjects: Iterable[Subject], hubs: Set[str]) -> list[Case]:
    """Put each subject into one case. The largest go first, so that their parts find them."""
    cases = []
    cases_of = defaultdict[str, deque[Case]](partial(deque, maxlen=_CASES_TRIED))
    for subject in sorted(subjects, key=lambda subject: -len(subject.accounts)):
        case = Case([subject], dict(subject.accounts), set(subject.core), len(subject.accounts) + MAX_GROWTH)
        cases.append(case)
        links = _linking_accounts(subject, hubs)
        for related in _related_cases(subject, {account: cases_of[account] for account in links}, hubs):
            if related.has_room_for(case):
                related.absorb(case)
                case = related
        for account in links:
            if not any(earlier.current() is case for earlier in cases_of[account]):
                cases_of[account].append(case)
    return [case for case in cases if not case.merged_into]


def _linking_accounts(subject: Subject, hubs: Set[str]) -> list[str]:
    """Return the accounts through which a subject may join others.

    In a tight gang every account can be a hub. So a core of hubs alone links to other such cores. A subject
    that is no account, such as a customer, is a case of its own.
    """
    if subject.name:
        return []
    ordinary = [account for account in subject.accounts if account not in hubs]
    return [*subject.core, *ordinary] if all(account in hubs for account in subject.core) else ordinary


def _related_cases(subject: Subject, cases_of: dict[str, deque[Case]], hubs: Set[str]) -> list[Case]:
    """Return the cases that a subject belongs with, those that share most accounts first."""
    shared = defaultdict[Case, list[str]](list)
    for account, cases in cases_of.items():
        for case in dict.fromkeys(case.current() for case in cases):
            shared[case].append(account)
    related = [case for case, accounts in shared.items() if _belongs_with(subject, case, accounts, hubs)]
    return sorted(related, key=lambda case: -len(shared[case]))


def _belongs_with(subject: Subject, case: Case, shared: list[str], hubs: Set[str]) -> bool:
    """Return whether both cores have one ordinary account or two hubs, or most accounts are the same.

    It is not enough that a core account of one is a member of the other: a ring does not belong with a shop
    because one of its accounts bought something there.
    """
    in_both_cores = [account for account in shared if account in subject.core and account in case.core]
    if len(in_both_cores) >= 2 or any(account not in hubs for account in in_both_cores):
        return True
    return 2 * len(shared) > max(len(subject.accounts), len(case.accounts))

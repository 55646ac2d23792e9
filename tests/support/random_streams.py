"""Seeded streams and rules, small and dense enough to hit every corner."""

from detectors.pathenum.strategy import Method, Strategy
from tests.support.streams import Transfer


def random_stream(random, size=45, hubs=0):
    """Has ties, parallel edges, late arrivals, leaps in time, transfers to oneself and redeliveries.

    Each of the `hubs` is at one end of about as many transfers as five other accounts together.
    """
    accounts = [f"a{number}" for number in range(random.randint(3, 9) + 4 * hubs)]
    accounts += accounts[:hubs] * 4
    tied, late = random.choice([0, 0.4, 0.9]), random.choice([0, 0.1, 0.5])
    transfers, now = [], 100
    for number in range(size):
        if transfers and random.random() < 0.05:
            transfers.append(random.choice(transfers))
            continue
        now += 0 if random.random() < tied else random.choice([1] * 20 + [2, 3, 40])
        time = now - (random.randint(1, random.choice([3, 25])) if random.random() < late else 0)
        transfers.append(Transfer(f"t{number}", random.choice(accounts), random.choice(accounts), time))
    return transfers


def random_rule(random):
    max_hops = random.randint(2, 6)
    return {
        "max_hops": max_hops,
        "min_hops": random.choice([2, 2, random.randint(2, max_hops)]),
        "window": f"{random.choice([0, 2, 6, 12, 25])}s",
        "order": random.choice(["any", "forward", "strict"]),
        "distinct": random.choice(["accounts", "transactions"]),
        "max_cycles": random.choice([0, 1, 3, "unlimited", "unlimited"]),
    }


def random_shape_rule(random, shape):
    """A rule of a shape other than the cycle."""
    rule = {"shape": shape, "window": f"{random.choice([0, 3, 6, 12, 25, 25])}s"}
    rule["max_matches"] = random.choice([0, 1, "unlimited", "unlimited"])
    if shape == "chain":
        hops = {"max_hops": (most := random.randint(2, 5)), "min_hops": random.randint(2, most)}
        distinct = random.choice(["accounts", "transactions"])
        return rule | hops | {"order": random.choice(["forward", "strict"]), "distinct": distinct}
    rule["min_accounts"] = fewest = random.choice([1, 2, 2, 3])
    rule["max_transactions"] = random.choice([0, 3, "unlimited", "unlimited"])
    if random.random() < 0.4:
        rule["max_accounts"] = fewest + random.randint(0, 1)
    if shape == "gather_scatter" and random.random() < 0.5:
        rule["min_accounts"] = {random.choice(["in", "out"]): fewest}
    return rule | ({} if "fan" in shape else {"order": random.choice(["any", "forward", "strict"])})


def random_strategy(random):
    """Forces each method on or off. With a threshold of 0 the optimizer weighs its plans wherever it can."""
    return Strategy(
        method=random.choice(list(Method)),
        cut=random.randint(0, 4),
        chunk=random.choice([1, 3, 1024]),
        threshold=0,
        limits=random.random() < 0.8,
        lookup_ratio=random.choice([0, 32, 10**6]),
        hub_edges=random.choice([1, 4096]),
        detour_ratio=random.choice([0.5, 3, 10**6]),
        glance_cells=random.choice([0, 1, 3, 512]),
        screen_ratio=random.choice([0, 10**6]),
        survey_steps=random.choice([0, 0, 3, 256]),
    )

# yaml-language-server: $schema=schema.json
#
# The rules of `ringwatch demo`, one for each shape.
# Its stream has the columns id, time, source, target and amount, which are the default names,
# so there is no `input` section.
history:
  usual: {per: source.id, window: 30d, mean: amount}
  payments: {per: source.id, window: 30d, count: 1}

rules:
  - name: round-trip
    min_hops: 3       # a refund or a repaid debt has 2
    max_hops: 6
    window: 4h        # from the first payment of a ring to its last
    order: strict     # each payment comes after the one that funds it

  - name: layering
    shape: chain
    min_hops: 5
    max_hops: 8
    window: 2d
    where: amount >= 5000
    gap: {at_least: 1h}
    carry: {at_least: 0.9, at_most: 1.0}    # each account passes on 90 to 100% of what it got

  - name: structuring
    shape: fan_in
    min_accounts: 8
    window: 3d
    where: 9000 <= amount < 10000           # just under a limit for reporting
    accumulate: [{name: total, sum: amount}]

  - name: dispersal
    shape: fan_out
    min_accounts: 8
    window: 3d
    where: amount >= 8000                   # or every payroll run would be one
    accumulate: [{name: total, sum: amount}]

  - name: mule
    shape: gather_scatter
    min_accounts: {in: 5, out: 2}
    window: 2d
    where: amount >= 2000
    carry: {at_least: 0.8, at_most: 1.0}    # of all that came in, 80 to 100% went out

  - name: smurfing
    shape: scatter_gather
    min_accounts: 4
    window: 3d
    where: amount >= 5000
    carry: {at_least: 0.9, at_most: 1.0}

  - name: far-above-usual
    shape: transaction
    # An account's first few payments are no habit yet.
    where: amount >= 65000 and amount > 100 * history.usual and history.payments >= 5

# yaml-language-server: $schema=../schema.json
#
# Structuring, or smurfing: a large sum is moved in parts that each stay under a limit for reporting.
#
# Needs an amount, in one currency (see input.rates). The limit here is 10,000; put your own in its place.
rules:
  - name: just-under-the-limit
    shape: fan_in
    severity: medium
    description: An account was paid several times just under the limit.
    tags: [aml, structuring]
    min_accounts: 1                         # one payer is enough, since the payments are counted
    window: 7d
    where: 8000 <= amount < 10000
    accumulate:
      - {name: payments, sum: 1, at_least: 3}
      - {name: total, sum: amount}
    cooldown: 7d

  - name: smurfing
    shape: scatter_gather
    severity: high
    description: A sum went from one account to another in small parts, through several others.
    tags: [aml, structuring]
    min_accounts: 3
    window: 14d
    where: amount < 10000
    carry: {at_least: 0.8, at_most: 1.0}    # each go-between passes on 80 to 100% of its part
    cooldown: 14d

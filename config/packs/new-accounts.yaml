# yaml-language-server: $schema=../schema.json
#
# A ring through accounts that were only just opened, as those made for the purpose are.
#
# Needs the attribute `opened`, a date. An account without one does not count as new.
accounts: {file: accounts.csv, key: id}     # an example; put your own file here

rules:
  - name: new-accounts
    severity: medium
    description: Money went round through at least two accounts that were under 30 days old.
    tags: [aml, mules]
    min_hops: 3
    max_hops: 6
    window: 14d
    order: forward
    accumulate:
      # A condition counts as 1 or 0, and each account is the target of exactly one transaction.
      - name: new_accounts
        sum: 0 <= days_between(target.opened, time) < 30
        at_least: 2
    include: [target.opened]

# yaml-language-server: $schema=../schema.json
#
# Money mules: accounts that take in money from several others and soon pass it on, and the accounts
# that pay out to many of them.
#
# Needs an amount, in one currency (see input.rates). Shops, payrolls and exchanges have these shapes
# too, so list yours under `businesses`.
lists:
  businesses: [example-shop, example-payroll]     # or {file: businesses.txt}

rules:
  - name: mule
    shape: gather_scatter
    severity: high
    description: An account took in money from several others, and passed most of it on.
    tags: [aml, mules]
    min_accounts: {in: 3, out: 1}
    window: 7d
    where: &private source.id not in businesses and target.id not in businesses
    carry: {at_least: 0.8, at_most: 1.0}    # of all that came in, 80 to 100% went out
    cooldown: 7d

  - name: collector
    shape: fan_in
    severity: low
    description: Many accounts paid one that is no known business.
    tags: [aml, mules]
    min_accounts: 5
    window: 7d
    where: *private
    accumulate:
      - {name: total, sum: amount, at_least: 2000}      # or every shared meal would be one
    cooldown: 7d

  - name: distributor
    shape: fan_out
    severity: low
    description: An account that is no known business paid many others.
    tags: [aml, mules]
    min_accounts: 5
    window: 7d
    where: *private
    accumulate:
      - {name: total, sum: amount, at_least: 2000}      # or every week's shopping would be one
    cooldown: 7d

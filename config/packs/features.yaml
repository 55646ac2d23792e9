# yaml-language-server: $schema=../schema.json
#
# Features for a model: what both parties have lately sent and received, how this payment compares with that,
# and the shapes that it completes. It raises no alert. `ringwatch train` makes a model of it.
#
# Needs an amount. There is no threshold in it, so any currency will do.
history:
  payer_sent_1d:            {per: source.id, window: 1d, count: 1}
  payer_sent_3d:            {per: source.id, window: 3d, count: 1}
  payer_sent_7d:            {per: source.id, window: 7d, count: 1}
  payer_sent_30d:           {per: source.id, window: 30d, count: 1}
  payer_sent_sum_1d:        {per: source.id, window: 1d, sum: amount}
  payer_sent_sum_7d:        {per: source.id, window: 7d, sum: amount}
  payer_sent_mean:          {per: source.id, window: 30d, mean: amount}
  payees_of_payer:          {per: source.id, window: 30d, distinct: target.id}
  payer_last_sent:          {per: source.id, window: 90d, last: time}

  payer_received_3d:        {per: target.id, for: source.id, window: 3d, count: 1}
  payer_received_7d:        {per: target.id, for: source.id, window: 7d, count: 1}
  payer_received_30d:       {per: target.id, for: source.id, window: 30d, count: 1}
  payer_received_sum_7d:    {per: target.id, for: source.id, window: 7d, sum: amount}
  payer_received_max_7d:    {per: target.id, for: source.id, window: 7d, max: amount}
  payer_received_mean:      {per: target.id, for: source.id, window: 30d, mean: amount}
  payers_of_payer:          {per: target.id, for: source.id, window: 30d, distinct: source.id}
  payer_last_received:      {per: target.id, for: source.id, window: 90d, last: time}

  payee_sent_3d:            {per: source.id, for: target.id, window: 3d, count: 1}
  payee_sent_7d:            {per: source.id, for: target.id, window: 7d, count: 1}
  payee_sent_30d:           {per: source.id, for: target.id, window: 30d, count: 1}
  payee_sent_mean:          {per: source.id, for: target.id, window: 30d, mean: amount}
  payees_of_payee:          {per: source.id, for: target.id, window: 30d, distinct: target.id}

  payee_received_1d:        {per: target.id, window: 1d, count: 1}
  payee_received_3d:        {per: target.id, window: 3d, count: 1}
  payee_received_7d:        {per: target.id, window: 7d, count: 1}
  payee_received_30d:       {per: target.id, window: 30d, count: 1}
  payee_received_sum_7d:    {per: target.id, window: 7d, sum: amount}
  payee_received_mean:      {per: target.id, window: 30d, mean: amount}
  payers_of_payee:          {per: target.id, window: 30d, distinct: source.id}
  payee_last_received:      {per: target.id, window: 90d, last: time}

  to_payee:                 {per: [source.id, target.id], window: 90d, count: 1}
  latest_to_payee:          {per: [source.id, target.id], window: 90d, max: time}
  from_payee:               {per: [source.id, target.id], for: [target.id, source.id], window: 90d, count: 1}

features:
  days_since_payer_sent:     days_between(history.payer_last_sent, time)
  days_since_payer_received: days_between(history.payer_last_received, time)
  days_since_payee_received: days_between(history.payee_last_received, time)
  days_since_to_payee:       days_between(history.latest_to_payee, time)
  over_payer_sent_mean:      amount / history.payer_sent_mean
  over_payer_sent_7d:        amount / history.payer_sent_sum_7d
  over_payer_received_mean:  amount / history.payer_received_mean
  over_payer_received_7d:    amount / history.payer_received_sum_7d
  over_payer_received_max:   amount / history.payer_received_max_7d
  over_payee_sent_mean:      amount / history.payee_sent_mean
  over_payee_received_mean:  amount / history.payee_received_mean
  payers_a_payment_of_payer: history.payers_of_payer / history.payer_received_30d
  payers_a_payment_of_payee: history.payers_of_payee / history.payee_received_30d
  payees_a_payment_of_payer: history.payees_of_payer / history.payer_sent_30d
  payees_a_payment_of_payee: history.payees_of_payee / history.payee_sent_30d

# These raise no alert. A model reads how many matches each transaction completes.
rules:
  - name: passed-on
    shape: chain
    max_hops: 3
    window: 3d
    carry: {at_least: 0.8, at_most: 1.0}
    shadow: true
    max_matches: 0

  - name: came-back
    max_hops: 4
    window: 7d
    order: forward
    carry: {at_least: 0.7, at_most: 1.05}
    shadow: true
    max_cycles: 0

  - name: chain-of-strangers
    shape: chain
    max_hops: 2
    window: 14d
    # A first payment, from an account that seldom pays. Busy accounts have these shapes all the time.
    where: &strangers history.to_payee == 0 and history.payer_sent_30d < 10
    shadow: true
    max_matches: 0

  - name: split-among-strangers
    shape: scatter_gather
    min_accounts: 2
    window: 14d
    where: *strangers
    shadow: true
    max_matches: 0

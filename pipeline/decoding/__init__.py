"""From named fields to batches of transactions, and the values that the rules compute from them."""

"""The features of transactions, and the scores and reasons that a model gives them."""

"""The coupled Markov chain: rating moves that depend on hidden good or bad periods.

`parameters` defines the model and its terms, `tendency` the distribution of good and bad periods,
`scenarios` what the engines use, and `fit` the estimators.
"""

"""The ordered probit behind the factor and macro probit models, and its estimation.

An obligor's next rating is the interval into which a normal latent variable falls: McKelvey and
Zavoina (1975), "A statistical model for the analysis of ordinal level dependent variables".
Throughout, M is the number of non-default ratings, and a grade is a rating or default.
"""

"""The credit risk models, one folder for each kind. `interface` defines what they all provide, and
`probit` holds the code that the factor and macro probit models share.
"""

"""The ordered probit behind the factor and macro probit models, and its estimation."""

"""The multivariate Markov chain of Ching, Siu, Li, Li and Li (2007), "A parsimonious multivariate
Markov chain model for credit risk".

A few rating series move together: given the grades y of all of them, series j takes its next grade
independently of the others, from the law

    Σ_k [λ⁺_jk e(y_k) + λ⁻_jk (1 − e(y_k)) / (m − 1)] Δ_jk,

where e(y) is the unit row of grade y, Δ_jj is the series' own transition matrix, and Δ_jk is the
identity, or in the earlier model of Siu et al. a matrix of its own. The series depend on each
other's grades rather than on a hidden scenario, so the model has a loss law of its own.
"""

"""CreditRisk+: Poisson defaults, whose intensities move with independent gamma sector factors.

An obligor defaults at the intensity PD × (w₀ + Σ w_k G_k), where each G_k has mean 1 and variance
v_k, and w₀ = 1 − Σ w_k. With E_k(z) = Σ PD × w_k × (z^loss − 1) over the obligors, the generating
function of the portfolio's loss is

    exp(E₀(z)) × Π (1 − v_k E_k(z))^(−1 / v_k).

The specific risk w₀ is handled throughout as one more sector, the last, whose variance is 0.
"""

"""Rating transitions as competing risks, with covariates and dynamic gamma frailty.

After Delloye, Fermanian and Sbai, "Dynamic frailties and credit portfolio modelling". An obligor
moves from rating h to j with the yearly intensity

    baseline[h, j] × exp(β · z) × γ,

where z holds macro covariates, the obligor's own, and whether it moved up or down within the last
twelve months. Groups of transitions share β, and other groups share the unobserved γ.
"""

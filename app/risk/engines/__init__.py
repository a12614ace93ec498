"""Engines turn a model's scenarios and a portfolio's loss table into a loss distribution.

They know no particular model. `choice.estimate` runs one on an `EngineInput`. Their terms come from
`LossTable`: an *event* is a default in some span of time, or a move to some rating, of an obligor
in one cell; an *entry* is one obligor's loss in one event; a *row* is an obligor, or several
identical ones. An entry's *Euler weight* is its contribution to a risk measure, divided by its
loss.
"""

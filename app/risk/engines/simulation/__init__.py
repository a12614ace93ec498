"""`monte_carlo` and `conditional_multinomial`: losses drawn path by path.

`engine` runs the paths, and `layout` divides the obligors into `members`, which are drawn one by
one, and `pools`, for which only a count is drawn. For the members, `jumps` says who defaults,
`loans` when and at what loss, and `rating_moves` where the others end. Those that differ from their
cell are drawn `apart`. `euler_weights` divides the tail among the obligors.
"""

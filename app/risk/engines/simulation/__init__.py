"""`monte_carlo` and `conditional_multinomial`: losses drawn path by path."""

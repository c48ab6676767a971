"""X as the solver reads it: products and Gram matrices, dense or sparse."""

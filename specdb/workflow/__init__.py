"""Whole jobs that join the store, the predictors, the decoys and the search, none of which knows the others."""

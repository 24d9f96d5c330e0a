"""Putting the retention times of every source on the iRT scale."""

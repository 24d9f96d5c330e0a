"""specdb and its peers as whole, timed processes whose matches are judged by one rule.

The files named `*_main.py` are programs for the peers' own Python, and import nothing of specdb.
"""

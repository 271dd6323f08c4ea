"""Every patch to a sorter and every private call into one lies here, in one file for each library.

The patches change libraries in place, so they are only for the child process that does nothing but
sort. tests/analysis/sorting/test_adapters.py fails when a library no longer fits them.
"""

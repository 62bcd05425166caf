"""The experiments of `reproduce_papers.py`, a module for each paper or figure."""

"""This package fits, scores and compares models, all by the same code on the same events."""

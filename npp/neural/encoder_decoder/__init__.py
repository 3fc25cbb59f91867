"""This package joins any encoder to any decoder, for a catalog and for many sequences.

`model` has the options, `parts` the choices, and `named` the models of the papers. A fit to a
catalog builds the network of `on_catalogs`, and a fit to sequences that of `on_sequences`.
"""

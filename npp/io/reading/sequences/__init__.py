"""Reads data sets of many sequences: long tables, and EasyTPP's JSON and pickles."""

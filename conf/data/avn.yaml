# The 2016-17 Amatrice-Visso-Norcia sequence.
_target_: npp.io.download.zenodo.read_avn
path: null  # default: the catalog of Tan et al. (2021), fetched from Zenodo once
magnitude_column: null

m_cut: 2.0
m_target: 3.0
magnitude_step: null

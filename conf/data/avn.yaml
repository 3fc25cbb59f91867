# The 2016-17 Amatrice-Visso-Norcia sequence. Without a path, the catalog of Tan et al. (2021) is
# fetched from Zenodo once.
_target_: npp.io.download.zenodo.read_avn

m_cut: 2.0
m_target: 3.0
magnitude_step: null

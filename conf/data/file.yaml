_target_: npp.read_catalog
path: ???
time_column: null
magnitude_column: null
time_unit: null
timezone: null
day_first: null
encoding: null

m_cut: null  # default: the smallest magnitude
m_target: null  # default: m_cut
magnitude_step: null  # default: detected

_target_: npp.read_catalog
path: ???

# These are passed to npp.CatalogTask.of, and not to the reader.
m_cut: null  # default: the smallest magnitude, or with no thresholds one that is complete
m_target: null  # default: m_cut
magnitude_step: null  # default: detected
region: null  # a polygon's file, a CSEP region or a box; default: drawn around the fitted events
location_step: null  # to which coordinates are rounded; default: detected
covariates: null  # a file, a column of the catalog, or a mapping of npp.read_covariates' options

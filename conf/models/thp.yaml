thp:
  _target_: npp.TransformerHawkes

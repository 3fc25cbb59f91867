renewal:
  _target_: baselines.Renewal
  intervals: lognormal  # or brownian_passage_time, weibull, gamma, exponential
  horizon: null  # default: 30 years, or 1 of any other unit

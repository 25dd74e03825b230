# An array like NANOGrav's in ten more years, and how its sensitivity grows until then.
# ptamap run --configfile examples/forecast.yaml
paper: {enabled: false}
engine: builtin
arrays:
  future:
    catalogue: ng15_forecast   # or [your array's forecast_catalogue.csv, a table of new pulsars]
    observation: {span_yr: 26, astrometry: true}   # counted from the earliest first_mjd
    injected_background: {amplitude: 6.2e-15, gamma: 3.28}
    sources: []
    products: [sensitivity]
sweeps:
  years:
    array: future
    measure: sensitivity
    grid:
      observation.span_yr: [16, 21, 26, 36]

"""From pulsars to amplitudes. Simulated and real data meet at the residuals."""

stage("catalogue", "Positions and distances of an array's pulsars.", nc="arrays/{array}/catalogue.nc")
stage("residuals", "Timing residuals, simulated or read from a data release.", nc="arrays/{array}/residuals.nc")
stage("amplitudes", "Complex amplitudes at the config's frequencies.", nc="arrays/{array}/amplitudes.nc")
stage("partim", "A simulation as par and tim files.", folder="arrays/{array}/partim")
stage(
    "pulsar_table",
    "Each pulsar's reduced chi-squared, and all warnings about the array.",
    shown="notes",
    category="Arrays",
    csv="arrays/{array}/pulsars.csv",
    notes="arrays/{array}/notes.txt",
)

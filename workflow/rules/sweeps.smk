"""Sweeps. The three rounds of jobs fill results/cache, and leave a count of what each computed."""

BATCHES = "sweeps/{sweep}/batches"

stage("sweep_catalogues", "The distinct catalogues of a sweep.", nc=f"{BATCHES}/catalogues_{{job}}.nc")
stage("sweep_inputs", "A share of its residuals, amplitudes and design matrices.", nc=f"{BATCHES}/inputs_{{job}}.nc")
stage("sweep_points", "A share of its SVDs, estimates and searches.", nc=f"{BATCHES}/points_{{job}}.nc")
stage("sweep_summary", "All points, with the swept keys as dimensions.", nc="sweeps/{sweep}/sweep.nc")
stage("sweep_table", "One row for each point.", "csv", "Sweeps", csv="sweeps/{sweep}/sweep.csv")

figure("sweep_figure", "A sweep's results against its first key.", "Sweeps")

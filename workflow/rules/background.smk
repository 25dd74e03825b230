"""Stochastic backgrounds."""

BACKGROUND = "arrays/{array}/background"

stage("overlaps", "Overlap functions of an isotropic background.", nc="paper/overlaps.nc")
stage("background_amplitudes", "Amplitudes at the harmonics of the span.", nc=f"{BACKGROUND}/amplitudes.nc")
stage("background_nulls", "A share of the skies simulated for the p-values.", nc=f"{BACKGROUND}/nulls/{{job}}.nc")
stage("background", "Maximum-likelihood fits and p-values.", nc=f"{BACKGROUND}/fit.nc")
stage("background_table", "Their headline numbers.", "csv", "Backgrounds", csv=f"{BACKGROUND}/fit.csv")

stage("nested_sampling", "One model's evidence and posterior.", nc=f"{BACKGROUND}/samples/{{hypothesis}}.nc")
stage("bayes_factors", "The models' evidences side by side.", nc=f"{BACKGROUND}/evidence.nc")
stage("evidence_table", "Their headline numbers.", "csv", "Backgrounds", csv=f"{BACKGROUND}/evidence.csv")

stage("calibration_skies", "A share of the skies that test the test.", nc=f"{BACKGROUND}/skies/{{job}}.nc")
stage("calibration_summary", "Uniformity and detection rates.", nc=f"{BACKGROUND}/calibration.nc")

figure("overlap_figure", "Overlap functions.", "Backgrounds")
figure("background_figure", "Power maps, C_L and the anisotropy test.", "Backgrounds")
figure("evidence_figure", "Posteriors and Bayes factors.", "Backgrounds")
figure("calibration_figure", "P-values of isotropic skies, and the detection rate.", "Backgrounds")

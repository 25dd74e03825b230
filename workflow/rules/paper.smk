"""The figures and numbers of Andrianov & Kopeikin that are not maps of an array."""

stage("regimes", "f_l and its limiting forms.", nc="paper/regimes.nc")
stage("transition", "Pulsars needed against multipole.", nc="paper/transition.nc")
stage("meerkat_catalogue", "The MeerKAT PTA's pulsars.", nc="paper/meerkat.nc")
stage("psf", "Point-spread functions, ideal and MeerKAT's.", nc="paper/psf.nc")
stage("claims", "The paper's statements against this run.", nc="paper/claims.nc")
stage("claims_table", "Those claims as tables.", "html", "Paper", csv="claims.csv", md="claims.md", html="claims.html")
stage("estimators", "The truncated SVD against the Wiener estimator.", nc="arrays/{array}/estimators.nc")

figure("regimes_figure", "The four regimes of the sensitivity.", "Paper")
figure("transition_figure", "N_trans against multipole.", "Paper")
figure("psf_figure", "A point-spread function.", "Paper")
figure("mode_sensitivity_figure", "MeerKAT's sensitivity to each mode.", "Paper")
figure("spectra_figure", "Singular values of the long and short arrays.", "Paper")
figure("estimators_figure", "The error of both estimators against multipole.", "Maps")

"""From amplitudes to maps, for each array, frequency and response model."""

AT_FREQUENCY = "arrays/{array}/{frequency}"
WITH_MODEL = AT_FREQUENCY + "/{model}"

stage("design_matrix", "The response of each pulsar to each mode.", nc=f"{WITH_MODEL}/design.nc")
stage("svd", "The SVD of the whitened design matrix.", nc=f"{WITH_MODEL}/svd.nc")
stage("fisher", "Rank, condition number and cosines.", nc=f"{WITH_MODEL}/fisher.nc")
stage("reconstruction", "The sky's coefficients and their covariance.", nc=f"{WITH_MODEL}/reconstruction.nc")
stage("maps", "Strain, uncertainty and signal-to-noise maps.", nc=f"{WITH_MODEL}/maps.nc")
stage("fits", "Those maps as HEALPix FITS.", fits=f"{WITH_MODEL}/maps.fits")
stage("placement", "The information that one more pulsar would add.", nc=f"{AT_FREQUENCY}/placement.nc")
stage("candidate_table", "Candidate pulsars, best first.", "csv", "Arrays", csv=f"{AT_FREQUENCY}/candidates.csv")

figure("map_figure", "A reconstruction and its coefficients.", "Maps")
figure("snr_figure", "Uncertainty and signal-to-noise maps.", "Maps")
figure("fisher_figure", "The singular values and Fisher diagnostics of an array.", "Arrays")
figure("placement_figure", "Where one more pulsar would help most.", "Arrays")

"""Which files each of an array's `products`, and each target, asks for."""

from ptamap.pipeline.planning import background, combination, maps, noise, notes, paper, sources


class Files:
    """Outputs of rules, for each scope that the look-up `over` lists, if the look-up `when` holds."""

    def __init__(self, *outputs, over=lambda scope: [scope], when=lambda scope: True):
        self.patterns = flatten(outputs)
        self.over = over
        self.when = when

    def paths(self, scope):
        scopes = self.over(scope) if self.when(scope) else []
        return [filled(pattern, inner) for inner in scopes for pattern in self.patterns]


def arrays_with(product, when=lambda array: True):
    """A look-up of the arrays that list this product."""
    return lambda root: [array for array in root.arrays() if product in array.pulsars.products and when(array)]


PRODUCTS = {
    "maps": [
        Files(RECONSTRUCTION, rules.fits.output, rules.map_figure.output, rules.snr_figure.output, over=Scope.maps),
        Files(rules.fisher_figure.output, over=Scope.frequencies, when=maps.is_dense),
    ],
    "placement": [
        Files(rules.placement.output, rules.placement_figure.output, over=Scope.frequencies, when=maps.is_dense),
        Files(rules.candidate_table.output, over=Scope.frequencies, when=maps.ranks_candidates),
    ],
    "sources": [
        Files(rules.sources.output, rules.source_table.output, rules.source_figure.output),
        Files("<results>/arrays/{array}/sources_maps"),
        Files("<results>/arrays/{array}/sources_hosts.csv", when=sources.has_hosts),
    ],
    "noise": [
        Files(rules.noise_fit.output, rules.noise_tables.output.csv),
        Files(rules.common_figure.output, rules.correlation_figure.output, rules.pulsar_noise_figure.output),
        Files(rules.correlation_check.output, rules.correlation_tables.output),
        Files(rules.significance_figure.output, rules.dropout_figure.output),
        Files(rules.free_spectrum.output, rules.spectrum_tables.output.csv, when=noise.has_spectrum),
        Files(rules.spectrum_figure.output, when=noise.has_spectrum),
        Files(rules.fixed_index_fit.output, rules.published_table.output, when=noise.has_published),
    ],
    "background": [
        Files(rules.background.output, rules.background_table.output, rules.background_figure.output),
    ],
    "binaries": [
        Files(rules.binaries.output, rules.binary_tables.output),
        Files(rules.binary_figure.output, rules.binary_posterior_figure.output, rules.strain_limit_figure.output),
        Files("<results>/arrays/{array}/binaries_maps"),
        Files("<results>/arrays/{array}/binaries_hosts.csv", when=sources.has_hosts),
    ],
    "targets": [Files(rules.targets.output, rules.target_figure.output)],
    "sky": [
        Files(rules.sky_maps.output, rules.sky_figure.output, rules.coverage_figure.output, over=Scope.polarisations),
    ],
    "explanations": [Files(rules.explanations.output)],
    "partim": [Files(rules.partim.output)],
}

# The target `all` is made of the first three, and of every array's products.
TARGETS = {
    "paper": [
        Files(rules.regimes_figure.output, rules.transition_figure.output, when=paper.is_enabled),
        Files(rules.mode_sensitivity_figure.output, rules.claims_table.output, when=paper.is_enabled),
        Files(expand(rules.psf_figure.output, beam=["ideal", "mpta"]), when=paper.is_enabled),
        Files(rules.map_figure.output, over=paper.mapped_models),
        Files(rules.fisher_figure.output, rules.spectra_figure.output, over=paper.cases),
    ],
    "sweeps": [Files(rules.sweep_table.output, rules.sweep_figure.output, over=Scope.sweeps)],
    "all": [
        Files(rules.array_summary.output, over=notes.summarised_arrays),
        Files(rules.pulsar_table.output, over=notes.analysed_arrays),
        Files(rules.outlier_table.output, over=noise.fitted_arrays),
        Files(rules.agreement_table.output, rules.agreement_figure.output, over=combination.combined_arrays),
        Files(rules.estimators_figure.output, over=paper.comparable_cases),
        Files(rules.hellings_downs_figure.output, rules.short_arm_overlap_figure.output, when=paper.is_enabled),
        Files(rules.polarisations_figure.output, when=paper.is_enabled),
    ],
    "evidence": [Files(rules.evidence_table.output, rules.evidence_figure.output, over=arrays_with("background"))],
    "calibration": [Files(rules.calibration_figure.output, over=arrays_with("background", background.can_calibrate))],
    "galaxy": [Files(rules.galaxy_table.output, rules.galaxy_figure.output)],
}


def product_files(array):
    """The files of one array's products."""
    listed = (rows for product, rows in PRODUCTS.items() if product in array.pulsars.products)
    return [path for rows in listed for files in rows for path in files.paths(array)]


def target_files(*names):
    """The files of these targets."""
    paths = [path for name in names for files in TARGETS[name] for path in files.paths(ROOT)]
    if "all" in names:
        paths += [path for array in ROOT.arrays() for path in product_files(array)]
    return list(dict.fromkeys(paths))


def wanted(*names, otherwise):
    """The input of a target's rule. If the config gives it nothing, `otherwise` says why."""

    def files(scope):
        await_downloads()
        if not (found := target_files(*names)):
            raise InputError(otherwise)
        return found

    return look_up(files)

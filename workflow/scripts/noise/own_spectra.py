"""A spectrum from its entry in the config."""

from pathlib import Path
from typing import Any

from ptamap.errors import InputError
from ptamap.files import read_text
from ptamap.noise.background_spectra import Spectrum


def _prior(given: Any) -> Any:
    """A distribution such as {"norm": {"loc": 0, "scale": 1}}, frozen. Any other prior is returned as it is."""
    if not isinstance(given, dict):
        return given
    import scipy.stats

    try:
        ((name, arguments),) = given.items()
        return getattr(scipy.stats, name)(**arguments)
    except (ValueError, AttributeError, TypeError):
        raise InputError(
            f"{given} is no distribution of scipy.stats. Write one as {{norm: {{loc: 0, scale: 1}}}}."
        ) from None


def spectrum_of(entry: str | dict[str, Any]) -> str | Spectrum:
    """The name of a built-in spectrum as it is, or the function `name` of the Python `file` with its `priors`."""
    if isinstance(entry, str):
        return entry
    name, file = entry["name"], entry["file"]
    defined: dict[str, Any] = {"__file__": str(path := Path(file).expanduser()), "__name__": path.stem}
    text = read_text(path)
    try:
        exec(compile(text, file, "exec"), defined)
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} stops with {type(error).__name__}: {error}. Correct it.") from None
    if not callable(defined.get(name)):
        raise InputError(f"{file} defines no function {name}(frequency_hz, …). Name the entry as the function.")
    spectrum = Spectrum(defined[name], **{key: _prior(prior) for key, prior in entry["priors"].items()})
    spectrum.name = name
    return spectrum

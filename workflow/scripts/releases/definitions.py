"""Public data releases by name. Each is a YAML file that says where its data are and how to analyse them."""

import functools
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from ptamap.errors import InputError, listing
from workflow.scripts.common.config.loading import merge, read_yaml, validate
from workflow.scripts.common.config.values import Block, Count, Name, Number, Positive, Several

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("built_in").glob("*.yaml"))}
# Another name that `noise_fit.published` takes.
_ALIASES = {"epta_dr2": "epta_dr2new"}
# The keys whose paths may begin with a repository's name in braces.
_PATH_KEYS = ("timing", "par_dir", "noise_file", "clock_dir", "catalogue")


class Repository(Block):
    """Some paths of a git repository at one commit. They may hold the wildcard *."""

    url: Annotated[str, Field(pattern=r"^[^-\s]")]
    commit: Annotated[str, Field(pattern=r"^[0-9a-f]{40}$")]
    paths: Several[Annotated[str, Field(pattern=r"^[^/!#.\n][^\n]*$")]]


class PublishedValue(Block):
    """A number from the release's papers. It is `second_hand` if we took it from someone who quotes them."""

    quantity: str
    claim: str
    value: Number
    tolerance: Positive
    source: str
    second_hand: bool = False


class Release(Block):
    """One release's file. `array` holds the keys of an entry of `arrays`."""

    citation: str = ""
    pulsar_count: Count | None = None
    repositories: dict[Name, Repository] = Field(default={})
    array: dict[str, Any]
    published: list[PublishedValue] = Field(default=[])


class Download(NamedTuple):
    """A repository, the folder below `releases_dir` that is to hold its files, and that folder's whole path."""

    folder: str
    path: Path
    repository: Repository


@functools.cache
def _read(path: Path, _changed_ns: int) -> Release:
    content = read_yaml(path)
    try:
        return validate(Release, content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_release(name_or_path: str, key: str) -> Release:
    """A release that comes with ptamap, or a user's file in the same form. An error names this config key."""
    path = BUILT_IN.get(_ALIASES.get(name_or_path, name_or_path), Path(name_or_path).expanduser())
    if not path.is_file():
        raise InputError(f"{key}: there is no release {name_or_path}. Give one of {listing(BUILT_IN)}, or a YAML file.")
    return _read(path, path.stat().st_mtime_ns)


def with_release(entry: dict[str, Any], releases_dir: str, where: str) -> tuple[dict[str, Any], list[Download]]:
    """An array's entry laid over the keys of its release, if it names one, and the downloads that those keys need."""
    if not entry.get("release"):
        return entry, []
    name = str(entry["release"])
    release, needed = read_release(name, f"{where}.release"), {}

    def located(path: Any) -> Any:
        if isinstance(path, list):
            return [located(each) for each in path]
        for label, repository in release.repositories.items():
            if isinstance(path, str) and path.startswith(f"{{{label}}}"):
                folder = f"{Path(name).stem}/{label}-{repository.commit[:7]}"
                needed[label] = Download(folder, Path(releases_dir, folder).expanduser(), repository)
                return f"{releases_dir}/{folder}{path.removeprefix(f'{{{label}}}')}"
        return path

    whole = merge(release.array, entry)
    if not whole.get("timing"):
        raise InputError(f"{where}.release: {name} does not say where its data are. Give its `array` a `timing`.")
    fit = whole.get("noise_fit") or {}
    # The comparison needs a free index.
    if release.published and isinstance(fit, dict) and fit.get("gamma") is None:
        whole["noise_fit"] = {"published": name} | fit
    return whole | {key: located(whole[key]) for key in _PATH_KEYS if key in whole}, list(needed.values())

"""Public studies, fetched once from a pinned commit and checked by hash."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pooch

from raterlens.common.notices import InputError

_HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Source:
    """A file in the `data` folder of an R package's mirror on GitHub."""

    package: str
    commit: str
    file: str
    sha256: str

    @property
    def url(self) -> str:
        return f"{_HOST}/cran/{self.package}/{self.commit}/data/{self.file}"


_RANDOM_LCA = "randomLCA", "10de31e3d52b314c63f20d1396cb9070de9b8b19"

SOURCES = {
    "holmquist": Source(
        "magree",
        "3f1ba26f8f2600e2a306417c8e84a2cf59569ef2",
        "landis.rda",
        "07c73d2aee3fec153077304406ac5a47d52a47023caccf72ee974cf2294960b0",
    ),
    "dentistry": Source(
        *_RANDOM_LCA,
        "dentistry.rda",
        "37034dea5be715d453e7ac25e90a7d09cf630b3ac36e3d24083760d60e495bbc",
    ),
    "myocardial": Source(
        *_RANDOM_LCA,
        "myocardial.rda",
        "4614f6fdaff50985b29da0bbb5651244626a337e3d86ffd9c681fd438a09827e",
    ),
    "anesthesia": Source(
        "rater",
        "8a282ee3f6394895d2cfb8b471b642b131692024",
        "anesthesia.rda",
        "7524a796897330577674789daf6df0dd6a91c90090e2c8532c34a6b99939a7d7",
    ),
    "vandyke": Source(
        "MRMCaov",
        "8d139e2cec2bad9bcbc56e2205b5cad30824f10b",
        "VanDyke.RData",
        "b115ac6e9f2e93439a61c1c0498f51a1d8fc77ebf92e8821e6a3f9f8b6ad5ca6",
    ),
}


def local_copy(source: Source) -> Path | None:
    """The file in `RATERLENS_DATA` or in the cache, if it is there. Never uses the network."""
    folder = os.environ.get("RATERLENS_DATA")
    if folder and (path := Path(folder) / source.file).is_file():
        if pooch.file_hash(path) != source.sha256:
            raise InputError(
                f"{path} is not the published file: its SHA-256 differs. "
                f"Delete it, or replace it from {source.url}."
            )
        return path
    path = _cache() / source.file
    return path if path.is_file() and pooch.file_hash(path) == source.sha256 else None


def fetch(source: Source) -> Path:
    if path := local_copy(source):
        return path
    try:
        return Path(pooch.retrieve(source.url, f"sha256:{source.sha256}", source.file, _cache()))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Could not get {source.file} from {source.url} ({error}). Try again when online, or "
            "put the file in a folder and name that folder in RATERLENS_DATA."
        ) from None


def fetch_all() -> None:
    for source in SOURCES.values():
        fetch(source)


def read_study(name: str) -> Any:
    """The one object in a study's R file."""
    import rdata

    with warnings.catch_warnings(), fetch(SOURCES[name]).open("rb") as file:
        warnings.filterwarnings("ignore", "Unknown encoding")  # they are ASCII
        (study,) = rdata.read_rda(file).values()
    return study


def _cache() -> Path:
    return Path(pooch.os_cache("raterlens"))

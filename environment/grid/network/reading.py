"""The network that `[dso.network]` names."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

from environment.data.sources import Source, paths_of
from environment.data.tables.cells import quoted
from environment.data.tables.files import decode
from environment.grid.network.grid_model import from_json
from environment.grid.network.matpower import read_function, read_mat_file, read_tables
from environment.grid.network.network import STIFF_SOURCE_VA, Network, rows_of
from environment.grid.network.pandapower import from_pandapower, from_simbench
from environment.grid.network.settings import NetworkSettings
from environment.schema.errors import InputError, blaming

MOST_BYTES = 20_000_000


_BUSBAR, _VOLTAGE_V = 1, 400.0


def network_of(settings: NetworkSettings) -> Network:
    """With the transformer and the source's voltage that the keys ask for."""
    if settings.file:
        network = read_network(settings.file)
    elif settings.preset:
        network = preset_network(settings.preset)
    else:
        network = bare_transformer(settings.transformer_kva or 0.0)
    if settings.transformer_kva:
        network = network.with_transformer(settings.transformer_kva)
    return network.with_source_voltage(settings.source_voltage_pu) if settings.source_voltage_pu else network


def read_network(source: Source) -> Network:
    """In the format of MATPOWER, power-grid-model, pandapower or SimBench, told apart by what the files hold."""
    paths = paths_of(source)
    with blaming(source.label):
        is_simbench = any(path.stem.casefold() == "node" for path in paths)
        network = from_simbench(paths, source) if is_simbench else _from_files(paths, source)
        network = network.energised()
        if not len(network.by_branch("id")):
            raise InputError("it has no branch in service. For a transformer alone, set only `transformer_kva`.")
    unrated = np.flatnonzero(np.isinf(network.rating_kva) & np.isfinite(network.by_branch("r1"))).tolist()
    if not unrated:
        return network
    notice = f"no overload is found on branches that have no rating: {quoted(map(network.branch_name, unrated), 5)}."
    return replace(network, notices=(*network.notices, notice))


def _from_files(paths: list[Path], source: Source) -> Network:
    if len(paths) > 1:
        return read_tables(paths, source).network()
    (path,) = paths
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"it is past the limit of {MOST_BYTES // 10**6} MB for a network. Give one transformer's.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    if content.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return read_mat_file(path).network()
    text = decode(content)
    if text.lstrip().startswith("{"):
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"broken JSON ({error}). Write it anew.") from None
        return from_pandapower(document) if document.get("_class") == "pandapowerNet" else from_json(document)
    is_case = path.suffix.lower() == ".m" or ".bus" in text
    return (read_function(content) if is_case else read_tables([path], source)).network()


def bare_transformer(size_kva: float) -> Network:
    """A transformer with all homes at its busbar."""
    return _busbar(1, [_BUSBAR]).with_transformer(size_kva)


def preset_network(name: str) -> Network:
    """Its buses are numbered outwards along each main, from the feeding grid's 0 and the busbar's 1."""
    tables = tomllib.loads(Path(__file__).with_name("presets.toml").read_text(encoding="utf-8"))
    layout, cables = tables[name], tables["cables"]
    service = layout["service"]
    spans: list[tuple[int, str, float]] = []
    """For each bus after the busbar: the bus that feeds it, the cable and its length."""
    home_ids: list[int] = []
    for main in layout["mains"]:
        stop = _BUSBAR
        for _ in range(main["stops"]):
            spans.append((stop, main["cable"], main["span_m"]))
            stop = _BUSBAR + len(spans)
            for _ in range(service["buildings"]):
                spans.append((stop, service["cable"], service["length_m"]))
                home_ids += [_BUSBAR + len(spans)] * service["homes"]
    network = _busbar(1 + len(spans), home_ids)
    feeding, kinds, lengths_m = zip(*spans, strict=True)
    lines = rows_of(
        "line",
        len(spans),
        id=network.components["source"]["id"] + 1 + np.arange(len(spans)),
        from_node=feeding,
        to_node=network.bus_ids[1:],
        r1=np.multiply([cables[kind]["ohm_per_km"] for kind in kinds], lengths_m) / 1000,
        x1=np.multiply([cables[kind]["reactance_ohm_per_km"] for kind in kinds], lengths_m) / 1000,
        c1=0.0,
        tan1=0.0,
        i_n=[cables[kind]["rating_a"] for kind in kinds],
    )
    lengths = dict(zip(lines["id"].tolist(), lengths_m, strict=True))
    network = replace(network, components=network.components | {"line": lines}, lengths_m=lengths)
    return network.with_transformer(layout["transformer_kva"])


def _busbar(buses: int, home_ids: list[int]) -> Network:
    """So many buses, of which the first is fed, and no branches yet."""
    nodes = rows_of("node", buses, id=_BUSBAR + np.arange(buses), u_rated=_VOLTAGE_V)
    source = rows_of("source", 1, id=_BUSBAR + buses, node=_BUSBAR, u_ref=1.0, sk=STIFF_SOURCE_VA)
    return Network({"node": nodes, "source": source}, np.array(home_ids))

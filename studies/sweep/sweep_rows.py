"""The rows of a stored sweep: from results.csv, or from its finished runs if it was killed."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import permutations, product
from pathlib import Path
from typing import Any

from ...common.errors import BadInput
from ...common.scenario_files import inputs, reading
from ...common.settings.layers import changed, flatten, overlay, resolve
from ...reports import folder, ownership

Row = dict[str, Any]

# The keys without a default, which a report leaves out, by the format that brought them.
_UNSET_SINCE = {
    1: """source.frames source.size source.fps sender.codec sender.wire_kbps sender.peak_kbps
        sender.qp sender.refresh_frames sender.cut_bytes sender.slice_bytes parity.share
        parity.block_frames parity.symbol_bytes mark.every ecdh.band ecdh.alpha ecdh.alpha2
        ecdh.alpha3 ecdh.colour ecdh.dither qim.step digest.expected_loss channel.loss channel.burst
        channel.loss_sd channel.good_to_bad channel.bad_to_good channel.p13 channel.p31
        channel.pattern channel.blocks channel.ber channel.snr_db channel.rate_kbps channel.trace
        receiver.fill""",
    2: """source.seconds sender.default_gop channel.burst_ms channel.queue_ms channel.trace_columns
        channel.trace_step_ms rival.gop rival.kbps rival.settle_s rival.options rival.send
        rival.receive rival.version rival.folder""",
    3: "sender.references sender.qp_pattern channel.queue_bytes receiver.decode_ms rival.tuning",
}


def read(home: Path, report: Mapping[str, Any]) -> tuple[list[str], list[Row]]:
    """Return the varied keys, and a row for each run."""
    keys = list(report["sweep"]["vary"])
    if report["stopped"] != folder.UNFINISHED:
        return keys, folder.read_csv(home / folder.RESULTS)
    files = [path for path in ownership.own_files(home) if path.parent != home]
    runs = {path.stem: json.loads(path.read_bytes()) for path in sorted(files)}
    by_name = dict(_values_by_name(home, report)) if report["format"] <= 3 else {}
    rows = []
    for number, (name, run) in enumerate(runs.items()):
        # A run whose input file has gone cannot be recognised. Its name stands for its values.
        unknown = dict.fromkeys(keys, f"run {name[:8]}") | {"seed": -1 - number}
        rows.append(unknown | (run.get("values") or by_name.get(name, {})) | run | {"error": ""})
    return keys, sorted(rows, key=lambda row: _place(row, report["sweep"]["vary"]))


def _place(row: Row, vary: Mapping[str, list[str]]) -> list[int]:
    """Return what sorts a row as results.csv would have it."""
    places = (each.index(row[key]) if row[key] in each else len(each) for key, each in vary.items())
    return [*places, row["seed"]]


def _values_by_name(home: Path, report: Mapping[str, Any]) -> Iterator[tuple[str, Row]]:
    """Yield the name of each run that the sweep would have had, with its varied values.

    Up to format 3, a run's file has only its figures. Its name is a hash of its keys and input
    files, so these names tell which run is which.
    """
    vary, stored = report["sweep"]["vary"], flatten(report["scenario"])
    seeds = range(stored["seed"], stored["seed"] + report["sweep"]["seeds"])
    manners = [f"live {report['driver'] == 'live'}, vmaf {vmaf}" for vmaf in (False, True)]
    digests = dict[str, str]()
    for combination in product(*vary.values()):
        varied = dict(zip(vary, combination, strict=True))
        with suppress(BadInput):
            keys = _keys_then(home, report, varied)
            paths = inputs.files_named(keys)
            digests |= {path: inputs.digest(path) for path in paths if path not in digests}
            for seed, order, manner in product(seeds, permutations(paths), manners):
                content = [keys | {"seed": seed}, [digests[path] for path in order], manner]
                name = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
                yield name[:24], varied | {"seed": seed}


def _keys_then(home: Path, report: Mapping[str, Any], varied: Mapping[str, str]) -> Row:
    """Return every key of that format: as stored, but for those that the varied ones change."""
    base = resolve(overlay({}, reading.read(str(home / folder.REPORT))))  # which runs no function
    typed = inputs.with_absolute_paths({k: v or None for k, v in varied.items()}, Path.cwd())
    before, after = flatten(base.model_dump()), flatten(changed(base, typed).model_dump())
    unset = " ".join(_UNSET_SINCE[since] for since in range(1, report["format"] + 1)).split()
    unset += [key.replace("channel.", "reply.") for key in unset]
    keys = dict.fromkeys(unset) | {"reply.delay_ms": before["reply.delay_ms"]}
    keys |= flatten(report["scenario"])
    # In format 1 these two followed neither the scheme nor the channel.
    fixed = {"sender.feedback", "reply.delay_ms"} - varied.keys() if report["format"] == 1 else ()
    return keys | {
        key: after[key]
        for key in keys.keys() & after.keys()
        if after[key] != before[key] and key not in fixed
    }

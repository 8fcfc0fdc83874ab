"""Dates, durations and paths, which label the cases of a study, as kinds and fields."""

from __future__ import annotations

import datetime as dt
import pathlib
from collections.abc import Callable, Mapping
from typing import Any

Fields = Mapping[str, Any]
PURE_PATHS = {"posix": pathlib.PurePosixPath, "windows": pathlib.PureWindowsPath}


def describe(item: Any) -> tuple[str, Fields] | None:
    """The kind and the fields of such a value; None for anything else."""
    if isinstance(item, pathlib.PurePath):
        system = "windows" if isinstance(item, pathlib.PureWindowsPath) else "posix"
        pure = None if isinstance(item, pathlib.Path) else system
        return "path", {"text": item.as_posix(), "pure": pure}
    if type(item).__module__.startswith("pandas") and type(item).__name__ in OF_PANDAS:
        if isinstance(item, dt.timedelta):
            return "pandas timedelta", {"value": item.to_timedelta64()}  # type: ignore[attr-defined]
        return "pandas timestamp", _moment(item) | {"unit": item.unit}
    if type(item) in (dt.datetime, dt.time):
        return type(item).__name__, _moment(item)
    if type(item) is dt.date:
        return "date", {"text": item.isoformat()}
    if type(item) is dt.timedelta:
        return "timedelta", {key: getattr(item, key) for key in ("days", "seconds", "microseconds")}
    return None


def _moment(item: Any) -> dict[str, Any]:
    return {"text": item.isoformat(), "zone": getattr(item.tzinfo, "key", None), "fold": item.fold}


def _zone(fields: Fields) -> dt.tzinfo | None:
    """The named time zone, if this machine knows it. The text holds the offset in any case."""
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(fields["zone"]) if fields["zone"] else None
    except zoneinfo.ZoneInfoNotFoundError:
        return None


def _build_moment(kind: Any, fields: Fields) -> Any:
    moment = kind.fromisoformat(fields["text"])
    return moment.replace(tzinfo=_zone(fields) or moment.tzinfo, fold=fields["fold"])


def _build_timestamp(fields: Fields) -> Any:
    import pandas as pd

    moment: Any = pd.Timestamp(fields["text"]).as_unit(fields["unit"])
    return moment.tz_convert(zone) if (zone := _zone(fields)) else moment


def _build_duration(fields: Fields) -> Any:
    import pandas as pd

    return pd.Timedelta(fields["value"])


OF_PANDAS = "Timestamp", "Timedelta"
BUILDERS: dict[str, Callable[[Fields], Any]] = {
    "path": lambda fields: PURE_PATHS.get(fields["pure"], pathlib.Path)(fields["text"]),
    "date": lambda fields: dt.date.fromisoformat(fields["text"]),
    "time": lambda fields: _build_moment(dt.time, fields),
    "datetime": lambda fields: _build_moment(dt.datetime, fields),
    "timedelta": lambda fields: dt.timedelta(**fields),
    "pandas timestamp": _build_timestamp,
    "pandas timedelta": _build_duration,
}

"""The words by which tables name their parts, in the commonest languages."""

from __future__ import annotations

import re


def _any(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\W*{pattern}\W*\Z", re.IGNORECASE)


_DATE = _any("date datum fecha dato päivämäärä tarih дата 日付 日期 날짜 日時 일시")
_TIME = _any(
    "times? zeit uhrzeit temps heure tiempo hora tempo ora tijd tid aika czas čas idő zaman "
    "время час 時間 時刻 时间 时刻 시간 elapsed x_value datetime epoch runtime uptime laufzeit "
    r"time[\W_]?stamp zeitstempel horodatage"
)
_QUALIFIER = _any(r"elapsed relative rel abs run test process log sample local utc unix data ip ts")
_CLOCK = f"(?:{_DATE}|{_TIME})"

DATE = re.compile(rf"(?<![a-z]){_DATE}", re.IGNORECASE)
TIME = _whole(rf"(?:{_QUALIFIER}[\W_]*)?(?:{_CLOCK}[\W_]*){{1,2}}{_QUALIFIER}?[\d_]*")
ABOUT_TIME = re.compile(rf"(?<![^\W_]){_CLOCK}(?![^\W_\d])|(?-i:(?<=[a-z])Time)", re.IGNORECASE)
TAG = _whole(
    r"(?:(?:tag|point|variable|signal|sensor|channel|item|parameter|attribute|var|pi[ _]?point)"
    r"[ _]?(?:name|id|path)?|name|_field|messstelle|metric)"
)
VALUE = _whole(
    r"(?:(?:ip_trend_|ip_|var|tag|_)?value|val|reading|result|wert|messwert|valeur|valore?|waarde)"
)
UNITS = _whole(
    r"(?:(?:eng(?:ineering)?\W?_?|y_)?units?(?:_label| of measure)?|uom|eu|einheit(?:en)?|unités?"
    r"|unidad(?:es)?|単位|单位)"
)
QUALITY = re.compile(r"quality|status|qualität|qualité", re.IGNORECASE)
SUMMARY = _whole(
    _any(
        r"(?:grand\s|sub)?totals? sum summe gesamt mean average avg mittelwert moyenne median "
        r"min(?:imum)? max(?:imum)? std\.?\s?(?:dev)? count"
    )
)
STATES = {
    **dict.fromkeys("true on open yes running wahr vrai verdadero ein".split(), 1.0),  # noqa: SIM905
    **dict.fromkeys("false off closed no stopped falsch faux falso aus".split(), 0.0),  # noqa: SIM905
}

_SPANS = {
    "ns": "ns nanos nanoseconds",
    "us": "us µs μs micros microseconds",
    "ms": "ms msec msecs millis millisec millisecond milliseconds millitm мс",
    "s": "s sec secs second seconds sek sekunden seg segundos secondes secondi с сек 秒 초",
    "min": "min mins minute minutes minuten minutos minuti mn мин 分 分钟 분",
    "h": "h hr hrs hour hours std stunden heures horas ore uur ч 小时",
    "d": "d day days tage jours días dias giorni сут 天",
}
SPANS = {word: measure for measure, words in _SPANS.items() for word in words.split()}

# How the names begin. The longest beginning that fits decides.
_MONTHS = (
    "jan ene gen jän sty янв oca tammi",
    "feb fev fév lut фев şub helmi",
    "mar mär mrz mrt maa мар",
    "apr avr abr kwi апр nis huhti",
    "may mai mag mei maj май мая touko",
    "jun juin giu cze июн haz kesä",
    "jul juil lug lip июл tem heinä",
    "aug aoû aou ago sie авг ağu elo",
    "sep set wrz сен eyl syys",
    "oct okt ott out paź окт eki loka",
    "nov lis ноя kas marras",
    "dec dez déc dic des gru дек ara joulu",
)
MONTHS = {start: k for k, starts in enumerate(_MONTHS, 1) for start in starts.split()}

# Hours east of Greenwich. Only their differences within one file matter.
ZONES = {
    **dict.fromkeys(["Z", "UTC", "GMT", "WET"], 0),
    **dict.fromkeys(["BST", "WEST", "CET", "MEZ"], 1),
    **dict.fromkeys(["CEST", "MESZ", "EET"], 2),
    "EEST": 3,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "AST": -4,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "IST": 5.5,
    "JST": 9,
    "KST": 9,
    "SGT": 8,
    "HKT": 8,
    "MSK": 3,
    "AWST": 8,
    "SAST": 2,
}

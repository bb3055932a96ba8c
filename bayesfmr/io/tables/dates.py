"""The dates, times and durations of SPSS, Stata and SAS, which are numbers with a display format.

pyreadstat converts only some formats, wraps durations at 24 hours and overflows on a far code.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesfmr.io.tables.cells import as_text

_DAY = 86_400
_ISO = "(B|E|IS)8601"
# What the numbers count, under each format. The first match holds, and "" has no calendar.
_UNITS = {
    "SPSS": {
        "[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS": "second",
        "[DM]?TIME": "seconds elapsed",
        "WKDAY|MONTH": "",
    },
    "SAS": {
        f"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|{_ISO}(D[NTXZ]|LX)|NLDATM.*"
        "|EURDFDT": "second",
        f"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|{_ISO}(T[MXZ]|LZ)|NLTIM.*": "seconds elapsed",
        "DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(DOW|MON)NAME|JUL(DAY|IAN)|MONTH"
        "|MONYY|QTRR?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|YEAR|YYMON|NENGO|MINGUO|H(EB)?DATE"
        f"|PDJUL[GI]|{_ISO}DA|NLDATE.*|EURDF.*": "day",
    },
    "Stata": {
        "%-?t[cC][HhMmSsAaPp:._]+": "milliseconds elapsed",
        "%-?t[cC].*": "millisecond",
        "%-?t?d.*": "day",
        "%-?tw.*": "week",
        "%-?tm.*": "month",
        "%-?tq.*": "quarter",
        "%-?th.*": "half-year",
        "%-?ty.*": "year",
        "%-?t[bg].*": "",
    },
}
_SECONDS = {"millisecond": 1e-3, "second": 1, "day": _DAY}
_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4, "half-year": 2, "year": 1}
_FIRST, _LAST = np.array(["0001-01-01", "9999-12-31T23:59:59"], "M8[s]").astype(float)


def time_unit(program: str, display: str | None) -> str | None:
    """None if the format is that of a plain number."""
    formats = _UNITS[program].items()
    width, flags = r"\d*\.?\d*", re.NOFLAG if program == "Stata" else re.IGNORECASE
    return next(
        (u for f, u in formats if re.fullmatch(f"({f}){width}", display or "", flags)), None
    )


def as_times(numbers: pa.Array, program: str, unit: str) -> pa.Array:
    """Dates, timestamps or durations. A number beyond the calendar stays, and makes them text."""
    if not unit:
        return numbers
    values = numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    unit, elapsed, _ = unit.partition("s elapsed")
    if unit in _IN_A_YEAR:
        seconds = _period_start(values, unit)
    else:
        origin = np.datetime64("1582-10-14" if program == "SPSS" else "1960-01-01", "s")
        seconds = values * _SECONDS[unit] + (0 if elapsed else origin.astype(float))
    valid = (seconds >= _FIRST) & (seconds <= _LAST)
    # A double holds the seconds since 1582 to five decimals.
    ticks = np.rint(np.where(valid, seconds, 0) * 1e5).astype(np.int64) * 10
    times = pa.array(ticks, pa.duration("us") if elapsed else pa.timestamp("us"), mask=~valid)
    if not elapsed and not (seconds[valid] % _DAY).any():
        times = times.cast(pa.date32())
    if times.null_count == numbers.null_count:
        return times
    return pc.if_else(valid, as_text(pa.chunked_array([times])), numbers.cast(pa.string()))


def _period_start(periods: np.ndarray, unit: str) -> np.ndarray:
    """In seconds since 1970. Stata counts periods from 1960, but years from 0."""
    # The bounds lie beyond the calendar, and keep the integers from overflowing.
    bounded = np.floor(np.nan_to_num(periods, nan=1e7).clip(-1e7, 1e7)).astype(np.int64)
    years, part = np.divmod(bounded, _IN_A_YEAR[unit])
    start = (years - (1970 if unit == "year" else 10)).astype("M8[Y]")
    step = np.timedelta64(7, "D") if unit == "week" else np.timedelta64(12 // _IN_A_YEAR[unit], "M")
    return np.asarray((start + part * step).astype("M8[s]"), float)

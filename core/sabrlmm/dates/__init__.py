"""Calendars, day counts, indices and schedules. `sabrlmm.market` exports what is public."""

from sabrlmm.dates.calendars import Calendar as Calendar, DayCount as DayCount, Roll as Roll
from sabrlmm.dates.conventions import (
    ConventionsName as ConventionsName,
    conventions_name as conventions_name,
)
from sabrlmm.dates.schedule import MAX_PERIODS as MAX_PERIODS
from sabrlmm.dates.timeline import Timeline as Timeline
from sabrlmm.dates.times import (
    ambiguous_days as ambiguous_days,
    bare_day_notices as bare_day_notices,
    parse_time as parse_time,
)
